"""Where to drive: the parts that an incident's page and an event's report share."""

from collections.abc import Iterator

from streamlocator.dispatch.incident import Incident
from streamlocator.display import Display
from streamlocator.outputs.pages.drawings.diagram import line_diagram, tower_diagram
from streamlocator.outputs.pages.drawings.route_map import route_maps
from streamlocator.outputs.pages.markup import Content, Html, badge, note, section, table, tag
from streamlocator.outputs.wording import advice, answer

_CHANGED = "The line's configuration has changed since this event, so its towers and sections are not drawn."


def heading(incident: Incident, display: Display, *remarks: Content) -> Html:
    first = incident.first
    provisional = None if incident.final else badge("Provisional: a better answer may follow", "warn")
    when = note(display.clock(first.time_s, milliseconds=True), " ", remarks, " ", provisional)
    where_to_look = advice(incident, display)
    hint = where_to_look and tag("p", where_to_look, class_="advice")
    return tag(
        "header", tag("h1", first.line), when, tag("p", answer(incident, display), class_="answer"), hint
    )


def warnings(incident: Incident, display: Display) -> Content:
    items = [tag("li", display.sentence(warning)) for warning in incident.warnings]
    return section("Warnings", tag("ul", items, class_="warnings")) if items else None


def drawings(incident: Incident, display: Display, *below_maps: Content) -> Content:
    changed = note(_CHANGED) if incident.configured and not incident.line else None
    schematic = (
        line_diagram(incident, display),
        changed,
        tower_diagram(incident),
        _candidates(incident, display),
    )
    maps = route_maps(incident, display)
    return section("On the line", schematic), section("On the ground", maps, below_maps) if maps else None


def place_facts(incident: Incident, display: Display) -> Iterator[tuple[str, Content]]:
    for name, distance_km in incident.ends:
        yield f"From {name}", display.distance(distance_km)
    tower = incident.tower
    if tower and tower.latitude is None:
        yield "Tower", tower.name
    elif tower:
        latitude, longitude = f"{tower.latitude:.5f}", f"{tower.longitude:.5f}"
        yield f"Tower {tower.name}", tag("a", f"{latitude}, {longitude}", href=f"geo:{latitude},{longitude}")


def _candidates(incident: Incident, display: Display) -> Content:
    if len(incident.places) < 2:
        return None
    rows = (
        (p.branch, display.distance(p.distance_km), display.interval(p.interval_km) if p.interval_km else "–")
        for p in incident.places
    )
    return tag("h3", "Places that fit the data"), table(
        ("Branch", "Distance", "95\xa0% interval"), rows, "places"
    )
