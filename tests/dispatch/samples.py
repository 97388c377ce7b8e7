"""A line that runs due east with a tower every 400 m, and made-up answers on it."""

import math
from dataclasses import replace

from streamlocator.dispatch.confirming import Entry, next_finding
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.lightning import Stroke
from streamlocator.display import DEFAULT_DISPLAY
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Line, Section, Tap, Terminal
from streamlocator.grid.towers import Tower
from tests.archive.samples import T0, event

KM_NORTH = 1 / 111.195  # degrees
KM_EAST = KM_NORTH / math.cos(math.radians(45))
SECTION = Section(100, 0.03 + 0.36j, 0.1 + 1.1j)
TOWERS = tuple(
    Tower(f"T{n + 1}", round(0.4 * n, 1), 45.0, round(-122 + 0.4 * n * KM_EAST, 6)) for n in range(251)
)
LINE = Line("Alder-Birch", 60, 230, (SECTION,), (Terminal("Alder"), Terminal("Birch")), towers=TOWERS)
TAPPED = replace(
    LINE, terminals=(*LINE.terminals, Terminal("Cedar")), tap=Tap(20, (replace(SECTION, length_km=40),))
)
_SPANS = ("N1", None, 10), ("N2", "N1", 90), ("L1", "N1", 15), ("L2", "L1", 30), ("L3", "L1", 14)
FEEDER = replace(LINE, towers=(), feeder=Feeder(tuple(Span(*span, 0.3j, 1j) for span in _SPANS)))
UNLOCATED = {"status": "unlocated", "distance_km": None, "interval_km": None}
TOML = """
[[line]]
name = "Alder-Birch"
frequency_hz = 60
voltage_kv = 230
length_km = 100
z1_ohm_per_km = [0.03, 0.36]
z0_ohm_per_km = [0.1, 1.1]
b1_us_per_km = 4.5
b0_us_per_km = 2.9
towers = "towers.csv"
[[line.terminal]]
name = "Alder"
station = "ALDER"
voltage = ["VA", "VB", "VC"]
current = ["IA", "IB", "IC"]
[[line.terminal]]
name = "Birch"
"""


def towers_csv(towers=TOWERS):
    rows = (f"{t.name},{t.distance_km},{t.latitude},{t.longitude}\n" for t in towers)
    return "name,distance_km,latitude,longitude\n" + "".join(rows)


def shot(distance_km=37.25, half_km=0.75, name="one", after_s=0, **changes):
    interval_km = distance_km and (round(distance_km - half_km, 4), round(distance_km + half_km, 4))
    usual = {"distance_km": distance_km, "interval_km": interval_km, "length_km": 100.0, "incident": name}
    return event(name, after_s, **usual | {"terminals": ("Alder", "Birch")} | changes)


FAILED_RECLOSE = shot(reclose="failed"), shot(37.8, 1.5, "two", 0.6, incident="one", onset="reclose")


def incident(*shots, line=LINE, **more):
    return Incident(shots or [shot()], line, **more)


def stroke(at_km, north_km=0.0, after_s=0.0, current_ka=-31.0, resolution_s=0.0):
    return Stroke(T0 + after_s, 45 + north_km * KM_NORTH, -122 + at_km * KM_EAST, current_ka, resolution_s)


def entered(before, display=DEFAULT_DISPLAY, **entry):
    """The incident after a dispatcher's entry."""
    finding = next_finding(before, Entry(**entry), T0 + 3600, display)
    return replace(before, history=[*before.history, *filter(None, [finding])], unacknowledged=False)


def findings():
    """The last entries of five incidents on two lines."""
    other = shot(name="far", line="Oak-Pine")
    return [
        entered(incident(), distance_km=37.5, cause="Tree").finding,
        entered(incident(shot(name="b")), tower="T96").finding,
        entered(incident(shot(name="c", **UNLOCATED)), distance_km=3).finding,
        entered(incident(shot(name="d")), dismiss=True).finding,
        entered(incident(other, line=None), distance_km=40).finding,
    ]
