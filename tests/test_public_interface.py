"""What programs rely on. A change here breaks them."""

import inspect
import json
from operator import attrgetter

import pytest

import streamlocator
from streamlocator.estimators.names import METHOD_NAMES
from streamlocator.estimators.registry import METHODS
from streamlocator.simulate import Fault, as_phasors, cases, simulate
from testing.needs import ROOT

FIELDS = (
    "schema id revision final line from time status distance_km interval_km fault_type resistance_ohm "
    "current_ka duration_ms method estimates warnings length_km terminals type_confidence initial_fault_type "
    "section branch candidates possibly_beyond incident onset tripped reclose tower patrol refinement_km"
)
# As release 0.1.0 has them. Parameters may be added at the end, with defaults.
SIGNATURES = {
    "Event": "*, schema=1, id, revision=1, final=True, line, from_terminal, time, status, distance_km=None, "
    "interval_km=None, fault_type=None, resistance_ohm=None, current_ka=None, duration_ms=None, method=None, "
    "estimates=<factory>, warnings=(), length_km=None, terminals=(), type_confidence=None, "
    "initial_fault_type=None, section=None, branch=None, candidates=(), possibly_beyond=False, "
    "incident=None, onset='in-service', tripped=None, reclose=None, tower=None, patrol=None",
    "Event.to_dict": "self",
    "Event.to_json": "self",
    "Event.from_json": "text",
    "Finding": "event, window, curve=None, detected_at=None",
    "Trace": "time_s, rate_hz, voltage, current, parallel_current=None, pmu_class=None, clock_locked=True",
    "Trace.between": "self, first_s, last_s",
    "Window": "origin_s, traces, indicators=<factory>, warnings=()",
    "load_config": "path",
    "locate": "line, window, method=None",
    "read_record": "path",
}
CONFIG_ATTRIBUTES = "path streams lines mqtt http store pipeline warnings line"
RECORD_ATTRIBUTES = (
    "station frequency_hz origin_s time_s channels values trigger_s device source digital_names "
    "digital_bytes zone_known clock_locked complete warnings rate_hz digital"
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


def test_the_released_names_are_still_public():
    assert {name.partition(".")[0] for name in SIGNATURES} | {"InputError"} <= set(streamlocator.__all__)
    assert issubclass(streamlocator.InputError, Exception)


@pytest.mark.parametrize(("name", "released"), SIGNATURES.items(), ids=SIGNATURES)
def test_a_released_signature_holds(name, released):
    parameters = inspect.signature(attrgetter(name)(streamlocator)).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    count = len(released.removeprefix("*, ").split(", "))
    assert str(inspect.Signature(bare[:count])) == f"({released})"
    assert [added.name for added in bare[count:] if added.default is added.empty] == []


def test_the_released_attributes_are_still_there(event):
    config = streamlocator.load_config(ROOT / "replay_data" / "lines.toml")
    record = streamlocator.read_record(ROOT / "tests" / "comtrade" / "data" / "small.cfg")
    released = [
        (config, CONFIG_ATTRIBUTES),
        (record, RECORD_ATTRIBUTES),
        (event, "time_s"),
        (streamlocator.Trace, "sampled"),
    ]
    assert [name for owner, names in released for name in names.split() if not hasattr(owner, name)] == []


def test_the_event_keeps_its_fields_and_each_is_documented(event):
    assert list(json.loads(event.to_json())) == FIELDS.split()
    page = (ROOT / "docs" / "events.md").read_text()
    assert [name for name in FIELDS.split() if f"`{name}`" not in page] == []


def test_an_event_from_a_later_release_can_be_read(event):
    later = json.dumps({**event.to_dict(), "new": 1})
    assert streamlocator.Event.from_json(later).to_json() == event.to_json()


def test_every_named_method_is_in_the_table():
    assert tuple(METHODS) == METHOD_NAMES
