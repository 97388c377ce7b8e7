"""What programs rely on. A change here breaks them."""

import json

import pytest

import streamlocator
from streamlocator.estimators.names import METHOD_NAMES
from streamlocator.estimators.registry import METHODS
from streamlocator.simulate import Fault, as_phasors, cases, simulate
from testing.needs import ROOT

FIELDS = (
    "schema id revision final line from time status distance_km interval_km fault_type resistance_ohm "
    "current_ka duration_ms method estimates warnings length_km terminals type_confidence initial_fault_type "
    "section branch candidates possibly_beyond incident onset tripped reclose tower patrol"
)


@pytest.fixture(scope="module")
def event():
    line = streamlocator.load_config(ROOT / "replay_data" / "lines.toml").lines[0]
    simulated = as_phasors(simulate(line, cases.trip(line, Fault("AG", 12.0, 2))))
    traces = {
        name: streamlocator.Trace(t.time_s, t.rate_hz, t.voltage, t.current)
        for name, t in simulated.traces.items()
    }
    (finding,) = streamlocator.locate(line, streamlocator.Window(simulated.origin_s, traces))
    assert isinstance(finding, streamlocator.Finding)
    return finding.event


def test_the_library_locates_a_fault(event):
    assert event.distance_km == pytest.approx(12.0, abs=0.05)


def test_every_public_name_is_there():
    assert [getattr(streamlocator, name).__name__ for name in streamlocator.__all__] == streamlocator.__all__
    with pytest.raises(AttributeError):
        _ = streamlocator.Pipeline


def test_the_event_keeps_its_fields_and_each_is_documented(event):
    assert list(json.loads(event.to_json())) == FIELDS.split()
    page = (ROOT / "docs" / "events.md").read_text()
    assert [name for name in FIELDS.split() if f"`{name}`" not in page] == []


def test_an_event_from_a_later_release_can_be_read(event):
    later = json.dumps({**event.to_dict(), "new": 1})
    assert streamlocator.Event.from_json(later).to_json() == event.to_json()


def test_every_named_method_is_in_the_table():
    assert tuple(METHODS) == METHOD_NAMES
