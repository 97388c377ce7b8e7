# Time starts at 0 and there is a sample each minute.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a line's first fault fires once for a standby pair, and ends after ten minutes
    interval: 1m
    input_series:
      - series: streamlocator_fault_timestamp_seconds{instance="a", line="L", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: _ _ 100x20
      - series: streamlocator_fault_distance_km{instance="a", line="L", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: _ _ 37.254x20
      - series: streamlocator_fault_distance_km{instance="b", line="L", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: _ _ 37.254x20
      - series: streamlocator_line_faults_total{instance="a", line="L"}
        values: _ _ 1x20 # born at 1: the fault came before the first scrape
    alert_rule_test:
      - { alertname: StreamlocatorFault, eval_time: 1m }
      - alertname: StreamlocatorFault
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, line: L, id: x, status: located, fault_type: AG, terminal: Alder }
            exp_annotations:
              summary: A line has had a fault.
              description: AG fault on L, 37.25 km from Alder.
              action: Read the interval and the warnings at /events/x before sending a crew.
      - { alertname: StreamlocatorFault, eval_time: 12m }

  - name: an unlocated fault fires though its clock is an hour slow, and an old one from the store does not
    interval: 1m
    input_series:
      - series: streamlocator_fault_timestamp_seconds{instance="a", line="L", id="old", status="located", fault_type="AG", terminal="Alder"}
        values: -9000x20
      - series: streamlocator_fault_distance_km{instance="a", line="L", id="old", status="located", fault_type="AG", terminal="Alder"}
        values: 5x20
      - series: streamlocator_fault_timestamp_seconds{instance="a", line="L", id="new", status="unlocated", fault_type="BC", terminal="Alder"}
        values: _ _ -3500x18
      - series: streamlocator_fault_distance_km{instance="a", line="L", id="new", status="unlocated", fault_type="BC", terminal="Alder"}
        values: _ _ NaN NaN NaN
      - series: streamlocator_line_last_fault_timestamp_seconds{instance="a", line="L"}
        values: -9000 -9000 -3500x18
      - series: streamlocator_line_faults_total{instance="a", line="L"}
        values: 0 0 1x18
    alert_rule_test:
      - { alertname: StreamlocatorFault, eval_time: 1m }
      - alertname: StreamlocatorFault
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, line: L, id: new, status: unlocated, fault_type: BC, terminal: Alder }
            exp_annotations:
              summary: A line has had a fault.
              description: BC fault on L, not located.
              action: Read the interval and the warnings at /events/new before sending a crew.

  - name: faults at one distance are told apart by their legs, and fire once whatever the tower
    interval: 1m
    input_series:
      - series: streamlocator_fault_timestamp_seconds{instance="a", line="T", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: 0x3
      - series: streamlocator_fault_distance_km{instance="a", line="T", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: 45x3
      - series: streamlocator_fault_info{instance="a", line="T", id="x", status="located", fault_type="AG", terminal="Alder", branch="Birch", tower="111"}
        values: 1 _ _ _ # a revision that was never marked stale
      - series: streamlocator_fault_info{instance="a", line="T", id="x", status="located", fault_type="AG", terminal="Alder", branch="Birch", tower="112", patrol_from="110", patrol_to="114", incident="x"}
        values: _ 1x2
      - series: streamlocator_fault_distance_km{instance="older", line="T", id="x", status="located", fault_type="AG", terminal="Alder"}
        values: 45x3
      - series: streamlocator_fault_timestamp_seconds{instance="a", line="T", id="y", status="located", fault_type="AG", terminal="Alder"}
        values: 0x3
      - series: streamlocator_fault_distance_km{instance="a", line="T", id="y", status="located", fault_type="AG", terminal="Alder"}
        values: 45x3
      - series: streamlocator_fault_info{instance="a", line="T", id="y", status="located", fault_type="AG", terminal="Alder", branch="Cedar", places="2"}
        values: 1x3
    alert_rule_test:
      - alertname: StreamlocatorFault
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, line: T, id: x, status: located, fault_type: AG, terminal: Alder, branch: Birch }
            exp_annotations:
              summary: A line has had a fault.
              description: AG fault on T, 45.00 km from Alder, branch Birch.
              action: Read the interval and the warnings at /events/x before sending a crew.
          - exp_labels: { severity: critical, line: T, id: y, status: located, fault_type: AG, terminal: Alder, branch: Cedar, places: "2" }
            exp_annotations:
              summary: A line has had a fault.
              description: AG fault on T, 45.00 km from Alder, branch Cedar, one of 2 possible places.
              action: Read the interval and the warnings at /events/y before sending a crew.

  - name: lines
    interval: 1m
    input_series:
      - { series: 'streamlocator_line_watched{instance="a", line="blind"}', values: 0x12 }
      - { series: 'streamlocator_line_ready{instance="a", line="blind"}', values: 0x12 }
      - { series: 'streamlocator_line_watched{instance="a", line="covered"}', values: 0x12 }
      - { series: 'streamlocator_line_watched{instance="b", line="covered"}', values: 1x12 }
      - { series: 'streamlocator_line_watched{instance="a", line="one end"}', values: 1x12 }
      - { series: 'streamlocator_line_ready{instance="a", line="one end"}', values: 0x12 }
      - { series: 'streamlocator_line_clock_offset_seconds{instance="a", line="slow"}', values: -0.0003x12 }
      - { series: 'streamlocator_line_clock_offset_seconds{instance="a", line="good"}', values: 0.00005x12 }
    promql_expr_test:
      - expr: &firing_lines count by (alertname, line) (ALERTS{alertstate="firing", line!=""})
        eval_time: 0m
      - expr: *firing_lines
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="StreamlocatorLineBlind", line="blind"}', value: 1 }
          - { labels: '{alertname="StreamlocatorLineNotReady", line="one end"}', value: 1 }
          - { labels: '{alertname="StreamlocatorClockError", line="slow"}', value: 1 }

  - name: streams
    interval: 1m
    input_series:
      - { series: 'streamlocator_stream_up{stream="dead"}', values: 0x6 }
      - { series: 'streamlocator_stream_delay_seconds{stream="dead"}', values: 30x6 }
      - { series: 'streamlocator_stream_up{stream="blip"}', values: 1 1 1 1 1 0 1 }
      - { series: 'streamlocator_stream_delay_seconds{stream="blip"}', values: 0.05x6 }
      - { series: 'streamlocator_stream_up{stream="ahead"}', values: 1x6 }
      - { series: 'streamlocator_stream_delay_seconds{stream="ahead"}', values: -1800x6 }
    promql_expr_test:
      - expr: count by (alertname, stream) (ALERTS{alertstate="firing", stream!=""})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="StreamlocatorStreamDead", stream="dead"}', value: 1 }
          - { labels: '{alertname="StreamlocatorStreamOffTime", stream="ahead"}', value: 1 }

  - name: the service
    interval: 1m
    input_series:
      - { series: 'up{job="streamlocator", instance="down"}', values: 1 0x5 }
      - { series: 'up{job="streamlocator", instance="well"}', values: 1x6 }
      - { series: 'up{job="other", instance="other"}', values: 0x6 }
      - { series: 'streamlocator_events_undelivered{instance="well"}', values: 0 0 0 0 0 2 0 }
      - { series: 'streamlocator_mqtt_connected{instance="well"}', values: 1 1 1 1 0 0 1 }
      - { series: 'streamlocator_store_ok{instance="well"}', values: 1x6 }
      - { series: 'streamlocator_config_reload_ok{instance="well"}', values: 1x6 }
      - { series: 'streamlocator_events_undelivered{instance="ill"}', values: 3x6 }
      - { series: 'streamlocator_mqtt_connected{instance="ill"}', values: 0x6 }
      - { series: 'streamlocator_store_ok{instance="ill"}', values: 0x6 }
      - { series: 'streamlocator_config_reload_ok{instance="ill"}', values: 0x6 }
    promql_expr_test:
      - expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="StreamlocatorDown", instance="down"}', value: 1 }
          - { labels: '{alertname="StreamlocatorEventsUndelivered", instance="ill"}', value: 1 }
          - { labels: '{alertname="StreamlocatorBrokerUnreachable", instance="ill"}', value: 1 }
          - { labels: '{alertname="StreamlocatorStoreFailing", instance="ill"}', value: 1 }
          - { labels: '{alertname="StreamlocatorReloadRefused", instance="ill"}', value: 1 }

  - name: a refusal fires at once, and so does a store that was replaced
    interval: 1m
    input_series:
      - { series: 'up{job="streamlocator", instance="well"}', values: 1x3 }
      - { series: 'streamlocator_events_refused{instance="well"}', values: 0 1 0 0 }
      - { series: 'streamlocator_stations_unmerged{instance="well"}', values: 0 0 0 1 }
      - { series: 'streamlocator_store_failures_total{instance="well"}', values: 2x3 }
      - { series: 'streamlocator_store_ok{instance="well"}', values: 1x3 }
      - { series: 'streamlocator_events_refused{instance="ill"}', values: 0 0 0 2 }
      - { series: 'streamlocator_stations_unmerged{instance="ill"}', values: 1x3 }
      - { series: 'streamlocator_store_failures_total{instance="ill"}', values: 0 0 1 1 }
      - { series: 'streamlocator_store_ok{instance="ill"}', values: 1x3 }
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="StreamlocatorEventsRefused", instance="ill"}', value: 1 }
          - { labels: '{alertname="StreamlocatorStreamsDisagree", instance="ill"}', value: 1 }
          - { labels: '{alertname="StreamlocatorStoreDisturbed", instance="ill"}', value: 1 }

  - name: a service that Prometheus was never told of is down too
    interval: 1m
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="StreamlocatorDown"}', value: 1 }
