"""The dashboards. `python -m grafana.generate` writes them to dashboards/.

Queries about lines take the best of all instances, so a standby pair shows each line and each fault once.
"""

import json
from pathlib import Path

from grafana.faults import IDENTITY, in_unit, labelled, last_distance, recent
from grafana.panels import (
    SIBLINGS,
    SOURCE,
    Json,
    colours,
    graph,
    label_variable,
    laid_out,
    named_values,
    setting_variable,
    stat,
    table,
)

FOLDER = Path(__file__).with_name("dashboards")

_LINE = '{line="$line"}'
_STREAM = '{stream=~"$stream"}'
_DISPLAY = "streamlocator_display_info"
_STATES = named_values(("Blind", "red"), ("Not ready", "orange"), ("Ready", "green"))
_COLOURED_TEXT = {"custom.cellOptions": {"type": "color-text"}}
_WORST = 20  # series in a graph, however many streams there are
_DISTANCE = {  # Grafana takes no variable as a unit, so the unit is in the heading
    "unit": "none",
    "decimals": 2,
    "noValue": "none",
    "mappings": [{"type": "special", "options": {"match": "null+nan", "result": {"text": "none"}}}],
}


def overview() -> Json:
    state = _state("")
    line_states = table(
        "Lines",
        "Worst first. A line that is not ready is still watched. The service's page /lines says why.",
        [state],
        {"line": _line_column(), "Value": {"displayName": "State", **_STATES, **_COLOURED_TEXT}},
        {"displayName": "State"},
    )
    history = {name: f"sum({state} == bool {value})" for value, name in enumerate(("Blind", "Not ready"))}
    latency = "histogram_quantile({}, sum by (le) (streamlocator_detection_to_publish_seconds_bucket))"
    trouble = colours("green", "red")
    summary = [
        stat("Lines watched", "A fault on these would be seen.", f"sum({state} > bool 0)"),
        stat(
            "Not ready",
            "Watched, but an end is missing or miswired.",
            history["Not ready"],
            **colours("green", "orange"),
        ),
        stat("Blind", "A fault on these would be missed.", history["Blind"], **trouble),
        _fault_count(""),
        stat(
            "Unacknowledged",
            "Incidents that no dispatcher has acknowledged, at the instance that has most.",
            "max(streamlocator_incidents_unacknowledged)",
            noValue="not counted",
            **trouble,
        ),
        stat("Streams down", "Counted for each instance.", "sum(1 - streamlocator_stream_up)", **trouble),
        stat(
            "Undelivered",
            "Revisions that the broker has yet to take.",
            "sum(streamlocator_events_undelivered)",
            **trouble,
        ),
    ]
    graphs = [
        graph("Lines in trouble", "With each fault marked.", history, "none", min=0, decimals=0),
        graph(
            "Detection to publishing",
            "Until the broker took the first answer, over all faults since the service started.",
            {"Median": latency.format(0.5), "99th percentile": latency.format(0.99)},
            "s",
            min=0,
        ),
    ]
    rows = [(4, summary), (9, [_faults("")]), (10, [line_states, *graphs])]
    return _dashboard("overview", "Overview", laid_out(rows))


def line() -> Json:
    def learned(name: str) -> str:
        return f"avg(streamlocator_line_{name}{_LINE})"

    def against_first(what: str, unit: str, ending: str) -> Json:
        queries = {"VT": learned(f"voltage_{ending}"), "CT": learned(f"current_{ending}")}
        return graph(f"Instrument {what}", "Second terminal against first, from load data.", queries, unit)

    last_time = f"streamlocator_line_last_fault_timestamp_seconds{_LINE}"
    summary = [
        stat("State", "The service's page /lines says why a line is not ready.", _state(_LINE), **_STATES),
        _fault_count(_LINE),
        stat(
            "Last fault", "When it began.", f"1000 * max({last_time})", unit="dateTimeFromNow", noValue="none"
        ),
        stat(
            "Last distance, ${unit}",
            "The branch is the leg of a tapped line, or a feeder's span.",
            in_unit(last_distance(_LINE)),
            "From {{way}}",
            **_DISTANCE,
        ),
    ]
    health = [
        graph(
            "Readiness", "With each fault marked.", {"State": _state(_LINE)}, "none", min=0, max=2, **_STATES
        ),
        graph(
            "Clock error",
            "Second terminal against first. It is allowed for, but should be corrected.",
            {"Offset": learned("clock_offset_seconds")},
            "s",
        ),
    ]
    values = {
        "R1, Ω": learned("r1_ohms"),
        "X1, Ω": learned("x1_ohms"),
        "B1, µS": f"1e6 * {learned('b1_siemens')}",
    }
    constants = [
        against_first("ratio", "none", "ratio"),
        against_first("angle", "radian", "angle_radians"),
        table(
            "Line constants",
            "Of the whole line. Each appears once load data pin it closer than its stated tolerance.",
            [" or ".join(labelled(query, "constant", name) for name, query in values.items())],
            {"constant": {"displayName": "Constant"}, "Value": {"displayName": "Learned", "decimals": 2}},
            {"displayName": "Constant"},
        ),
    ]
    rows = [(4, summary), (7, [_faults(_LINE)]), (7, health), (7, constants)]
    return _dashboard(
        "line", "Line", laid_out(rows), label_variable("line", "streamlocator_line_ready"), _LINE
    )


def streams() -> Json:
    def each(expression: str) -> str:
        return f"max by (instance, stream) ({expression})"

    def rate(name: str) -> str:
        return f"rate(streamlocator_stream_{name}_total{_STREAM}[$__rate_interval])"

    delay = f"streamlocator_stream_delay_seconds{_STREAM}"
    up = f"streamlocator_stream_state{_STREAM} * ignoring (state) group_left () streamlocator_stream_up"
    states = table(
        "Streams",
        "Dead ones first. The service's log has the last error of each.",
        [f"max by (instance, stream, state) ({up})"],
        {
            "stream": {"displayName": "Stream"},
            "instance": {"displayName": "Instance"},
            "state": {"displayName": "State"},
            "Value": {
                "displayName": "Data",
                **named_values(("None", "red"), ("Arriving", "green")),
                **_COLOURED_TEXT,
            },
        },
        {"displayName": "Data"},
    )
    name = "{{stream}} at {{instance}}"
    flow = [
        graph(
            "Frames",
            f"The {_WORST} slowest streams.",
            {name: f"bottomk({_WORST}, {each(rate('frames'))})"},
            "suffix: /s",
            min=0,
        ),
        graph(
            "Delay",
            f"Arrival less time stamp, so it includes clock error. The {_WORST} largest, of either sign.",
            {name: f"{each(delay)} and topk({_WORST}, {each(f'abs({delay})')})"},
            "s",
        ),
    ]
    errors = [
        graph(
            "Damaged or irregular data",
            "By kind, over the chosen streams.",
            {"{{kind}}": f"sum by (kind) ({rate('errors')})"},
            "suffix: /s",
            min=0,
        ),
        graph(
            "Reconnections",
            f"The {_WORST} most frequent.",
            {name: f"topk({_WORST}, {each('60 * ' + rate('reconnects'))})"},
            "suffix: /min",
            min=0,
        ),
    ]
    service = "and on (job, instance) streamlocator_build_info"
    load = [
        graph(
            "Processor",
            "Of one core.",
            {"{{instance}}": f"rate(process_cpu_seconds_total[$__rate_interval]) {service}"},
            "percentunit",
            min=0,
        ),
        graph(
            "Memory",
            "Resident.",
            {"{{instance}}": f"process_resident_memory_bytes {service}"},
            "bytes",
            min=0,
        ),
        graph(
            "Queues",
            "How full each is.",
            {"{{queue}}": "max by (queue) (streamlocator_queue_length / streamlocator_queue_capacity)"},
            "percentunit",
            min=0,
            max=1,
        ),
    ]
    everything = {
        "multi": True,
        "includeAll": True,
        "allValue": ".*",
        "current": {"text": "All", "value": "$__all"},
    }
    choice = label_variable("stream", "streamlocator_stream_up") | everything
    return _dashboard(
        "streams", "Streams", laid_out([(7, [states]), (8, flow), (8, errors), (7, load)]), choice
    )


def files() -> dict[Path, str]:
    """What each file should hold."""
    return {
        FOLDER / f"{make.__name__}.json": json.dumps(make(), indent=2, ensure_ascii=False) + "\n"
        for make in (overview, line, streams)
    }


def _state(selector: str) -> str:
    return f"max by (line) (streamlocator_line_watched{selector} + streamlocator_line_ready{selector})"


def _fault_count(selector: str) -> Json:
    """Counted by id. A counter's increase is extrapolated, and misses a fault before the first scrape."""
    seen = f"max_over_time(streamlocator_fault_timestamp_seconds{selector}[$__range])"
    query = f"count(count by (id) (1000 * {seen} >= $__from)) or vector(0)"
    return stat("Faults", "In the chosen time range.", query)


def _faults(selector: str) -> Json:
    report = {
        "title": "Open the report",
        "url": "${pages:raw}/events/${__value.raw:percentencode}",
        "targetBlank": True,
    }
    distances = ("distance_km", "interval_low_km", "interval_high_km")
    columns = {
        "Value #A": {"displayName": "Inception", "unit": "time:YYYY-MM-DD HH:mm:ss.SSS", "custom.width": 190},
        "line": _line_column(),
        "fault_type": {"displayName": "Type"},
        "Value #B": {"displayName": "Distance, ${unit}", **_DISTANCE},
        "terminal": {"displayName": "From"},
        "branch": {"displayName": "Branch"},
        "places": {"displayName": "Places"},
        "Value #C": {"displayName": "Low, ${unit}", **_DISTANCE},
        "Value #D": {"displayName": "High, ${unit}", **_DISTANCE},
        "tower": {"displayName": "Tower"},
        "patrol_from": {"displayName": "Patrol from"},
        "patrol_to": {"displayName": "Patrol to"},
        "status": {"displayName": "Status"},
        "id": {"displayName": "Report", "links": [report]},
    }
    for name in ("terminal", "branch", "tower", "patrol_from", "patrol_to", "line", "id"):
        columns[name]["unit"] = "string"  # or a tower named 012 or 12.10 would be shown as a number
    return table(
        "Recent faults",
        "Of the latest 100 that the service knew at the end of the time range. Branch is the leg of a tapped "
        "line, or a feeder's span. Places is how many fit equally, if several do. Low and High bound the "
        "95 % interval.",
        [
            f"1000 * {recent('timestamp_seconds', selector)}",
            *(in_unit(recent(name, selector)) for name in distances),
        ],
        {name: {"custom.minWidth": 90, **settings} for name, settings in columns.items()},
        {"displayName": "Inception", "desc": True},
    )


def _line_column() -> Json:
    kept = "${datasource:queryparam}&${pages:queryparam}&${__url_time_range}"
    url = "/d/streamlocator-line?var-line=${__value.raw:percentencode}&" + kept
    return {"displayName": "Line", "links": [{"title": "Show this line", "url": url}]}


def _dashboard(
    name: str, title: str, panels: list[Json], choice: Json | None = None, selector: str = ""
) -> Json:
    variables = [
        {"type": "datasource", "name": "datasource", "label": "Data source", "query": "prometheus"},
        setting_variable("pages", "Service's pages", _DISPLAY, "pages_url", "http://127.0.0.1:9488"),
        setting_variable("unit", "Distance unit", _DISPLAY, "distance_unit", "km") | {"hide": 2},
    ]
    faults = {
        "name": "Faults",
        "datasource": SOURCE,
        "enable": True,
        "iconColor": "red",
        "expr": f"1000 * max by ({IDENTITY}) (streamlocator_fault_timestamp_seconds{selector}) >= $__from",
        "step": "15s",
        "useValueForTime": True,
        "titleFormat": "{{line}}",
        "textFormat": "{{fault_type}} fault, {{status}}",
    }
    return {
        "uid": f"streamlocator-{name}",
        "title": f"streamlocator: {title}",
        "tags": ["streamlocator"],
        "schemaVersion": 39,
        "timezone": "utc",
        "time": {"from": "now-6h", "to": "now"},
        "refresh": "30s",
        "graphTooltip": 1,
        "links": [SIBLINGS],
        "templating": {"list": [*variables, choice] if choice else variables},
        "annotations": {"list": [faults]},
        "panels": panels,
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
