"""Pages of every shape. Only drawing is tested, so measurements are plain steps and answers are made up."""

from dataclasses import replace

import numpy as np

from streamlocator.dispatch.incident import Incident
from streamlocator.events import Finding
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Line, Section, SeriesCapacitor, Tap, Terminal
from streamlocator.grid.towers import Tower
from streamlocator.measurements import Trace, Window
from streamlocator.outputs.pages.accuracy import accuracy_page
from streamlocator.outputs.pages.frame import Viewer
from streamlocator.outputs.pages.incident import incident_page
from streamlocator.outputs.pages.lines import Readiness, lines_page
from streamlocator.outputs.pages.lists import events_page, incidents_page
from streamlocator.outputs.pages.login import login_page
from streamlocator.outputs.pages.report import event_page
from streamlocator.outputs.pages.screen import Screen, screen_page
from streamlocator.status import LineState
from tests.archive.samples import T0, TOWER, event
from tests.dispatch import samples as dispatch

VIEWER = Viewer(root="./", writable=True, name="Pat", token="token")
HOSTILE = "</title></svg><img src=x onerror=alert(1)><script>alert(1)</script>\"'&amp;" + "W" * 90
OVERHEAD = Section(100, 0.03 + 0.36j, 0.1 + 1.1j)
TOWERS = tuple(Tower(f"T{n + 1}", 0.4 * n, 45.0, -122.0 + n * 0.00509) for n in range(251))
LINE = Line("Alder-Birch", 60, 230, (OVERHEAD,), (Terminal("Alder"), Terminal("Birch")), towers=TOWERS)
TAPPED = replace(
    LINE,
    sections=(replace(OVERHEAD, length_km=80), replace(OVERHEAD, length_km=20, kind="cable")),
    terminals=(*LINE.terminals, Terminal("Cedar")),
    tap=Tap(20, (replace(OVERHEAD, length_km=40),)),
    series_capacitors=(SeriesCapacitor(50, 15),),
)
_SPANS = (
    ("N1", None, 10),
    ("N2", "N1", 90),
    ("L1", "N1", 15),
    ("L2", "L1", 30),
    ("L3", "L1", 14),
    ("L4", "N1", 2),
)
FEEDER = replace(LINE, feeder=Feeder(tuple(Span(*span, 0.3j, 1j) for span in _SPANS)))
UNLOCATED = {"status": "unlocated", "distance_km": None, "interval_km": None}
ESTIMATES = {
    "takagi": {"distance_km": 39.0, "interval_km": [34.0, 44.0]},
    "two-terminal-ls": {"distance_km": 37.25, "interval_km": [36.5, 38.0]},
    "eriksson-limiter-1": {"distance_km": 36.0},
}


def trace(rate_hz=60.0, sampled=False, amperes=4000):
    time_s = np.arange(-rate_hz // 2, rate_hz) / rate_hz
    faulted = ((time_s > 0) & (time_s < 0.08))[:, None] * np.array([1, 0, 0])
    closed = (time_s < 0.08)[:, None] * np.exp(-2j * np.pi / 3 * np.arange(3))
    voltage, current = 133e3 * (1 - 0.4 * faulted) * closed, (400 + amperes * faulted) * closed
    if sampled:
        voltage, current = ((2**0.5 * x * np.exp(377j * time_s[:, None])).real for x in (voltage, current))
    return Trace(time_s, rate_hz, voltage, current)


def found(traces=None, **changes):
    traces = {"Alder": trace(), "Birch": trace(30.0, amperes=2000)} if traces is None else traces
    fields = {"length_km": 100.0, "terminals": tuple(traces), "duration_ms": 80.0, "current_ka": 6.0}
    fields |= {"method": "two-terminal-ls", "estimates": ESTIMATES}
    curve = np.column_stack([np.arange(1, 9) / 100, 37.25 + 40 * (-0.15) ** np.arange(8)])
    return Finding(event(**{**fields, **changes}), Window(T0, traces), curve)


def hostile_report():
    names = dict.fromkeys(("id", "line", "from_terminal", "method", "section", "branch"), HOSTILE)
    finding = found(
        {HOSTILE: trace()},
        **names,
        incident=f"javascript:{HOSTILE}",
        warnings=(HOSTILE,),
        estimates={HOSTILE: {"distance_km": 1.0}},
        tower={**TOWER, "name": HOSTILE},
        patrol=(HOSTILE, HOSTILE),
    )
    line = replace(
        LINE, terminals=(Terminal(HOSTILE), Terminal(HOSTILE + "2")), towers=(Tower(HOSTILE, 37, 0, 0),)
    )
    return event_page(finding, line, VIEWER)


def feeder_report():
    places = [{"branch": name, "distance_km": 37.25, "interval_km": [36, 39]} for name in ("N2", "L2", "L3")]
    return event_page(found({"Alder": trace()}, candidates=tuple(places), branch="N2"), FEEDER)


def states(count):
    reason = 'No valid data from Birch: the station "BIRCH 230" is missing from the stream north-pdc.'
    return [
        LineState(f"Line {n:04d}", n % 100 > 1, n % 100 > 0, "" if n % 100 > 1 else reason)
        for n in range(count)
    ]


def events():
    return [
        event("a", 60, final=False, tower=TOWER, warnings=("One.",)),
        event("b", 30, fault_type=None, **UNLOCATED),
        event("c", 0, reclose="failed", possibly_beyond=True),
    ]


def incidents():
    """Newest first: fresh with a failed reclose, old and unlocated, found, and on a tapped line's leg."""
    struck = dispatch.incident(*dispatch.FAILED_RECLOSE, strokes=[dispatch.stroke(37.3, 0.3)])
    vague = Incident([event("vague", -3 * 86400, fault_type=None, **UNLOCATED)])
    found = dispatch.entered(
        struck, by="Pat", tower="T95", cause="Lightning", note="Flashover.\nTwo discs broken."
    )
    return [
        struck,
        vague,
        found,
        dispatch.entered(dispatch.incident(dispatch.shot(50, branch="Cedar"), line=dispatch.TAPPED)),
    ]


def hostile_incident():
    towers = tuple(replace(tower, name=f"{HOSTILE}{tower.name}") for tower in TOWERS)
    line = replace(LINE, terminals=(Terminal(HOSTILE), Terminal(HOSTILE + "2")), towers=towers)
    shot = event(HOSTILE, line=HOSTILE, from_terminal=HOSTILE, length_km=100)
    words = {"by": HOSTILE[:80], "cause": HOSTILE, "note": f"</textarea>{HOSTILE}"}
    return dispatch.entered(Incident([shot], line), tower=towers[90].name, **words)


def screen(**changes):
    fresh, vague, *handled = incidents()
    shown = {
        "unacknowledged": [fresh, vague],
        "waiting": 2,
        "handled": handled,
        "readiness": Readiness(states(10_000)),
    }
    return Screen(T0 + 90, **shown | {"problems": ["the broker is not connected"]} | changes)


SAMPLED = {"Alder": trace(3840.0, True), "Birch": trace(50_000.0, True, 2000)}
PAGES = {
    "phasors": lambda: event_page(found(tower=TOWER, patrol=("T92", "T96"), resistance_ohm=5.0), LINE),
    "samples": lambda: event_page(found(SAMPLED, final=False, warnings=("A clock is 0.2 ms out.",))),
    "one end": lambda: event_page(
        found(
            {"Alder": replace(trace(), voltage=None)},
            distance_km=100.0,
            interval_km=(91, 109),
            possibly_beyond=True,
        ),
        LINE,
    ),
    "tapped": lambda: event_page(found({t.name: trace() for t in TAPPED.terminals}, branch="Cedar"), TAPPED),
    "feeder": feeder_report,
    "unlocated": lambda: event_page(replace(found({}, estimates={}, **UNLOCATED), curve=None), LINE),
    "hostile report": hostile_report,
    "events": lambda: events_page(events(), VIEWER, {}, {}, "1_1"),
    "hostile events": lambda: events_page(
        [event(HOSTILE, line=HOSTILE, from_terminal=HOSTILE)], VIEWER, {}, {"line": HOSTILE}, None
    ),
    "lines": lambda: lines_page(Readiness(states(2100)), VIEWER),
    "hostile lines": lambda: lines_page(
        Readiness(LineState(HOSTILE, x, x, HOSTILE) for x in (True, False)), VIEWER
    ),
    "screen": lambda: screen_page(screen(), VIEWER),
    "hostile screen": lambda: screen_page(
        screen(unacknowledged=[hostile_incident()], problems=[HOSTILE], search=HOSTILE), VIEWER
    ),
    "incidents": lambda: incidents_page(incidents(), VIEWER, T0 + 90, {}, None),
    "new incident": lambda: incident_page(incidents()[0], VIEWER, T0 + 90),
    "confirmed incident": lambda: incident_page(incidents()[2], VIEWER, T0 + 9000),
    "incident on a leg": lambda: incident_page(
        incidents()[3], VIEWER, T0 + 90, {"distance": "x"}, "it is no number"
    ),
    "hostile incident": lambda: incident_page(hostile_incident(), replace(VIEWER, name=HOSTILE), T0),
    "accuracy": lambda: accuracy_page(dispatch.findings(), VIEWER),
    "hostile accuracy": lambda: accuracy_page([hostile_incident().finding], VIEWER),
    "login": lambda: login_page(replace(VIEWER, name=None, here="login"), refusal="Wrong password."),
}
