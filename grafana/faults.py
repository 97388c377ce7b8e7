"""PromQL for where faults are: distances joined to their legs and towers, in the dashboard's unit.

An info series is always the "many" side of its join. Two revisions of it can overlap after Prometheus
restarts, and on the other side they would fail the whole query. Faults that have no info series, as those
recorded from an older release, are shown without its labels.
"""

from streamlocator.config.units import KM_PER_MILE

IDENTITY = "line, id, status, fault_type, terminal"
_SHOWN = "branch, places, tower, patrol_from, patrol_to"


def labelled(query: str, label: str, text: str) -> str:
    """The query with a fixed label added."""
    return f'label_replace({query}, "{label}", "{text}", "", "")'


def in_unit(kilometres: str) -> str:
    """Converted by the variable that also heads the column, so that the two cannot disagree."""
    mile = labelled(f"vector({KM_PER_MILE})", "unit", "mi")
    chosen = labelled("vector(1)", "unit", "$unit")
    return f"({kilometres}) / scalar(({mile} and {chosen}) or on () vector(1))"


def recent(name: str, selector: str) -> str:
    """One figure of each recent fault. Of instances that agree on the leg, the narrowest interval speaks."""

    def series(ending: str) -> str:
        return f"streamlocator_fault_{ending}{selector}"

    with_info = f"{series('info')} * ignoring ({_SHOWN}, incident) group_left ()"
    width = f"{series('interval_high_km')} - {series('interval_low_km')}"
    best = f"bottomk by ({IDENTITY}, branch) (1, {with_info} ({width}))"
    joined = f"max by ({IDENTITY}, {_SHOWN}) ({with_info} {series(name)} and {best})"
    return f"({joined} or on ({IDENTITY}) max by ({IDENTITY}) ({series(name)}))"


def last_distance(selector: str) -> str:
    """The distance of a line's newest fault. Its label `way` reads like "Alder, branch Cedar"."""
    distance, time, info = (
        f"streamlocator_line_last_fault_{name}{selector}"
        for name in ("distance_km", "timestamp_seconds", "info")
    )
    newest = f"({distance} and topk(1, {time}))"
    query = f"{info} * ignoring (terminal, branch, places) group_left () {newest}"
    for label, words in (("branch", ", branch $1"), ("places", ", one of $1 possible places")):
        query = f'label_replace({query}, "{label}", "{words}", "{label}", "(?s)(.+)")'
    joined = f'label_join({query}, "way", "", "terminal", "branch", "places")'
    return f"max by (way) ({joined} or on () {labelled(newest, 'way', 'the first terminal')})"
