"""Events, windows and frames with known values. version_1/ holds these, so add but do not alter."""

import numpy as np

from streamlocator.archive.recording import Frames
from streamlocator.events import Event, Finding, iso_time
from streamlocator.measurements import Block, Channel, Layout, Station, Trace, Window

T0 = 1_767_225_600  # the start of 2026
TOWER = {"name": "T94", "distance_km": 37.2, "latitude": 45.25, "longitude": -122.5}
NORTH = Station(
    "NORTH 230",
    11,
    60.0,
    (Channel("VA", "V", "A"), Channel("IA", "A")),
    (Channel("MW"),),
    tuple(f"D{bit}" for bit in range(16)),
    "P",
)
SOUTH = Station("Süd", 12, 60.0, (Channel("V1", "V", "positive"),))
LAYOUT = Layout(7, 60.0, (NORTH, SOUTH))


def event(id="one", after_s=0.0, **changes):
    fields = {
        "line": "Alder-Birch",
        "from_terminal": "Alder",
        "time": iso_time(T0 + after_s),
        "status": "located",
        "distance_km": 37.25,
        "interval_km": (36.5, 38.0),
        "fault_type": "AG",
    }
    return Event(id=id, **{**fields, **changes})


def window():
    """Phasors with a parallel circuit at one end, and samples of current alone at the other."""
    ramp = np.arange(12.0).reshape(4, 3)
    phasors = Trace(
        np.arange(-1, 3) / 60, 60.0, (ramp + 1j / 3).astype(np.complex64), ramp * (1 - 1j) / 7, ramp * 1j, "M"
    )
    samples = Trace(np.arange(4) / 3840, 3840.0, None, -ramp / 3, clock_locked=False)
    return Window(T0, {"Alder": phasors, "Birch": samples}, {"F1": True}, ("A clock was an hour out.",))


def finding(*args, **changes):
    return Finding(event(*args, **changes), window(), np.array([[0.01, 37.0], [0.02, np.nan]]))


def assert_same_window(found, wanted):
    assert (found.origin_s, found.indicators, found.warnings) == (
        wanted.origin_s,
        wanted.indicators,
        wanted.warnings,
    )
    assert list(found.traces) == list(wanted.traces)
    for name, trace in wanted.traces.items():
        for key, value in vars(trace).items():
            np.testing.assert_array_equal(getattr(found.traces[name], key), value, strict=True)


def frames(first, count, layout=LAYOUT, origin_s=T0):
    """Frame n holds n + column / 8 in every array of floats, and arrives 20 ms after its time."""
    numbers = np.arange(first, first + count)

    def values(width):
        return (numbers[:, None] + np.arange(width) / 8).astype(np.float32)

    def words(width):
        return ((65535 - numbers[:, None] - np.arange(width)) % 65536).astype(np.uint16)

    stations = layout.stations
    block = Block(
        origin_s + numbers / layout.rate_hz,
        (numbers % 256).astype(np.uint8),
        words(len(stations)),
        values(sum(len(s.phasors) for s in stations)) * np.complex64(1 - 2j),
        values(len(stations)),
        -values(len(stations)),
        values(sum(len(s.analogs) for s in stations)),
        words(sum(len(s.digitals) for s in stations) // 16),
    )
    return Frames(block, block.time_s + 0.02)


def assert_same_frames(found, wanted):
    for got, expected in zip((*found.block, found.arrival_s), (*wanted.block, wanted.arrival_s), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
