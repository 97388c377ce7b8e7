"""Pages of every shape. Only drawing is tested, so measurements are plain steps and answers are made up."""

from dataclasses import replace

import numpy as np

from streamlocator.events import Finding
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Line, Section, SeriesCapacitor, Tap, Terminal
from streamlocator.grid.towers import Tower
from streamlocator.measurements import Trace, Window
from streamlocator.outputs.pages import event_page, events_page, overview_page
from streamlocator.status import LineState
from tests.archive.samples import T0, TOWER, event

HOSTILE = "</title></svg><img src=x onerror=alert(1)><script>alert(1)</script>\"'&amp;" + "W" * 90
OVERHEAD = Section(100, 0.03 + 0.36j, 0.1 + 1.1j)
TOWERS = tuple(Tower(f"T{n + 1}", 0.4 * n, 45.0, -122.0) for n in range(251))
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
    return event_page(finding, line, served=True)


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
    "events": lambda: events_page(events()),
    "hostile events": lambda: events_page([event(HOSTILE, line=HOSTILE, from_terminal=HOSTILE)], HOSTILE),
    "overview": lambda: overview_page(states(2100), events(), T0 + 90),
    "hostile overview": lambda: overview_page(
        [LineState(HOSTILE, x, x, HOSTILE) for x in (True, False)], [], T0
    ),
}
