# Prometheus alert rules. Test them with `promtool test rules grafana/alerts.test.yml`.
# Alerts about lines take the best of all instances, so a standby pair raises each of them once.
groups:
  - name: streamlocator-lines
    rules:
      # A fault is recent by its time stamp, which also catches one from before the first scrape, or by its
      # line's counter, which also catches one that a wrong clock has stamped.
      # The leg comes from the info series, and a fault that has none fires without it. The tower is left out,
      # because each revision that moved it would raise the alert anew.
      - alert: StreamlocatorFault
        expr: |
          max by (line, id, status, fault_type, terminal, branch, places) (
            (
              streamlocator_fault_info
                * ignoring (branch, places, tower, patrol_from, patrol_to, incident) group_left ()
                streamlocator_fault_distance_km
              or on (line, id, status, fault_type, terminal) streamlocator_fault_distance_km
            )
            and on (line, id) (
              abs(time() - streamlocator_fault_timestamp_seconds) < 600
              or
              (
                streamlocator_fault_timestamp_seconds
                  == on (job, instance, line) group_left () streamlocator_line_last_fault_timestamp_seconds
                and on (job, instance, line) increase(streamlocator_line_faults_total[10m]) > 0
              )
            )
          )
        labels:
          severity: critical
        annotations:
          summary: A line has had a fault.
          description: >-
            {{ $labels.fault_type }} fault on {{ $labels.line }},
            {{ if eq $labels.status "located" }}{{ printf "%.2f" $value }} km from {{ $labels.terminal }}
            {{- with $labels.branch }}, branch {{ . }}{{ end }}
            {{- with $labels.places }}, one of {{ . }} possible places{{ end }}
            {{- else }}not located{{ end }}.
          action: Read the interval and the warnings at /events/{{ $labels.id }} before sending a crew.

      - alert: StreamlocatorLineBlind
        expr: max by (line) (streamlocator_line_watched) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A line is not watched.
          description: No end of {{ $labels.line }} gives valid data, so a fault on it would be missed.
          action: >-
            The service's page /lines gives the reason. Restore any dead stream first, then look for a renamed
            station or a PMU that marks its data invalid. Until then, use the relays' records with `locate`.

      - alert: StreamlocatorLineNotReady
        expr: max by (line) (streamlocator_line_ready) == 0 and max by (line) (streamlocator_line_watched) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A line is watched, but not ready.
          description: An end of {{ $labels.line }} is missing or miswired, so a fault would be located less well.
          action: >-
            The service's page /lines gives the reason. For wiring, `streamlocator check` on live data names the
            setting that corrects it.

      # 200 µs is 4.3° at 60 Hz, which is more than the angle errors of the instruments explain.
      - alert: StreamlocatorClockError
        expr: max by (line) (abs(streamlocator_line_clock_offset_seconds)) > 200e-6
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The clocks at a line's ends disagree.
          description: The ends of {{ $labels.line }} are {{ $value | humanize }}s apart.
          action: >-
            Have the satellite clocks and time links at both ends checked. The service allows for a steady
            error meanwhile. If it is known and permanent, set the terminal's clock_offset_ms.

  - name: streamlocator-streams
    rules:
      - alert: StreamlocatorStreamDead
        expr: streamlocator_stream_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A stream gives no data.
          description: "{{ $labels.instance }} has no frames from {{ $labels.stream }}."
          action: >-
            The service's log has the last error, and the service keeps reconnecting. Check the concentrator,
            the network and the id code. `streamlocator inspect URL` tries the stream by hand.

      - alert: StreamlocatorStreamOffTime
        expr: abs(streamlocator_stream_delay_seconds) > 2 and streamlocator_stream_up == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A stream's time stamps are far from the present.
          description: Frames from {{ $labels.stream }} are {{ $value | humanizeDuration }} from the clock of {{ $labels.instance }}.
          action: >-
            If all streams are affected, correct this machine's clock. Otherwise check the source's clock, and
            whether the link or the concentrator has a backlog.

      - alert: StreamlocatorStreamsDisagree
        expr: streamlocator_stations_unmerged > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Redundant streams disagree about a station.
          description: "{{ $labels.instance }} takes {{ $value }} stations from one stream only, which may be the wrong one."
          action: >-
            /healthz names the streams, the station and what differs. Compare them with `streamlocator inspect`, and
            correct the concentrator that is wrong. Meanwhile a terminal's stream setting picks the right one.

  - name: streamlocator-service
    rules:
      - alert: StreamlocatorDown
        expr: up{job="streamlocator"} == 0 or absent(up{job="streamlocator"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The service does not answer.
          description: Prometheus cannot scrape {{ or $labels.instance "any instance" }}, so its other alerts are silent.
          action: >-
            Run `systemctl status streamlocator` and `journalctl -u streamlocator`. If it is running, compare
            [http] listen with Prometheus's target. Stored events are delivered when it starts again.

      - alert: StreamlocatorEventsUndelivered
        expr: streamlocator_events_undelivered > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Events are not reaching the broker.
          description: "{{ $labels.instance }} holds {{ $value }} revisions that the broker has not taken."
          action: >-
            Pass on the faults listed at /events by hand. /healthz has the cause. The events are kept, and go
            out in order once the broker takes them.

      - alert: StreamlocatorEventsRefused
        expr: streamlocator_events_refused > 0
        labels:
          severity: critical
        annotations:
          summary: The broker refuses events.
          description: "{{ $labels.instance }} holds {{ $value }} revisions that the broker has refused."
          action: >-
            Pass on the faults listed at /events by hand. /healthz has the topic, the size and the broker's reason.
            Mend its access list or size limit, and the events go out by themselves.

      - alert: StreamlocatorBrokerUnreachable
        expr: streamlocator_mqtt_connected == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The service is not connected to the broker.
          description: The next event from {{ $labels.instance }} would have to wait.
          action: The service's log has the cause. Check the broker, the certificates and the credentials.

      - alert: StreamlocatorStoreFailing
        expr: streamlocator_store_ok == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Events cannot be stored.
          description: "{{ $labels.instance }} still publishes, but a restart would lose any undelivered events."
          action: >-
            The service's log has the cause. Free the disk or make it writable, or move a damaged store aside.
            The service tries again by itself, so do not restart it.

      - alert: StreamlocatorStoreDisturbed
        expr: increase(streamlocator_store_failures_total[15m]) > 0 and streamlocator_store_ok == 1
        labels:
          severity: warning
        annotations:
          summary: The store has failed, or was deleted or replaced.
          description: "{{ $labels.instance }} stores events again, but some reports or older events may be gone."
          action: The service's log says what happened. If the store was deleted, restore older events from a backup.

      - alert: StreamlocatorReloadRefused
        expr: streamlocator_config_reload_ok == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The configuration file has problems.
          description: "{{ $labels.instance }} runs on its old configuration, and could not start again."
          action: Run `streamlocator check -c FILE`, correct what it lists, and reload.
