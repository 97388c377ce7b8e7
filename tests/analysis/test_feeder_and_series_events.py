"""Feeders and series-compensated lines all the way from measurements to events."""

import json
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.measurements import Trace, Window
from streamlocator.offline import locate
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate import (
    ORIGIN_S,
    Errors,
    Fault,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    simulate,
)
from streamlocator.simulate.capture import write_capture
from streamlocator.sources.files.playback import play
from testing.compensated import LENGTH_KM, compensated_line
from testing.feeders import distance_km, feeder_line, indicator_states, solved

FEEDER = feeder_line(instrument_error_percent=0.5)
START_S, CLEARED_S = 1.004, 1.137


def feeder_window(data):
    """P-class frames of a fault that the feeder's breaker clears, with the VT on the bus."""
    time_s = np.arange(240) / 60
    seen_s = time_s[:, None] + np.linspace(-1, 1, 65) / 60
    weights = np.bartlett(65) / np.bartlett(65).sum()
    early, late = ((seen_s < START_S) @ weights)[:, None], ((seen_s >= CLEARED_S) @ weights)[:, None]
    before, during = data.local.prefault, data.local.fault
    voltage = (early + late) * before.voltage + (1 - early - late) * during.voltage
    current = early * before.current + (1 - early - late) * during.current
    return Window(ORIGIN_S, {"Sub": Trace(time_s, 60.0, voltage, current)})


def with_digitals(stream, states, from_s):
    layout, block = stream
    station = replace(layout.stations[0], digitals=(*states, *[""] * (16 - len(states))))
    word = sum(tripped << bit for bit, tripped in enumerate(states.values()))
    digitals = (word * (block.time_s[:, None] >= ORIGIN_S + from_s)).astype(np.uint16)
    return replace(layout, stations=(station,)), block._replace(digitals=digitals)


def replayed(line, stream, folder, told=None):
    """The final events from a stream's C37.118 bytes. `told` is indicator states that come by another way."""
    path = folder / "frames.pcap"
    write_capture(path, [(*stream, 0.02)])
    pipeline, waiting = Pipeline([line]), []
    for progress in play([path], pipeline):
        if told and progress.now > ORIGIN_S + 2.0:
            for name, tripped in told.items():
                pipeline.set_indicator(name, tripped)
        waiting += pipeline.advance(progress.now)
    tracker = IncidentTracker()
    findings = [finding for case in waiting + pipeline.finish() for finding in tracker.process(case)]
    return [finding.event for finding in findings if finding.event.final]


def feeder_stream(name, fault_type, ohms):
    line = replace(FEEDER, terminals=(replace(FEEDER.terminals[0], vt="bus"), FEEDER.terminals[1]))
    return line, as_streams(line, feeder_window(solved(name, 0.4, fault_type, ohms)))["Sub"]


def assert_on_span(event, name, fault_type):
    assert (event.status, event.method, event.branch, event.fault_type) == (
        "located",
        "das",
        name,
        fault_type,
    )
    assert event.distance_km == pytest.approx(distance_km(name, 0.4), abs=0.01 * FEEDER.length_km)
    assert event.interval_km[0] <= distance_km(name, 0.4) <= event.interval_km[1]


@pytest.mark.parametrize(
    ("name", "fault_type", "ohms", "set_s"),
    [("b2", "AG", 10.0, 1.05), ("c1", "BC", 2.0, 1.05), ("a2", "ABC", 1.0, 1.05), ("b3", "CAG", 5.0, 2.0)],
)
def test_digital_bits_pick_the_lateral(tmp_path, name, fault_type, ohms, set_s):
    line, stream = feeder_stream(name, fault_type, ohms)
    (event,) = replayed(line, with_digitals(stream, indicator_states(name), set_s), tmp_path)
    assert_on_span(event, name, fault_type)


def test_indicators_that_report_after_the_fault_revise_it(tmp_path):
    (event,) = replayed(*feeder_stream("b2", "BG", 3.0), tmp_path, told=indicator_states("b2"))
    assert_on_span(event, "b2", "BG")


def test_without_indicators_the_event_lists_every_place(tmp_path):
    (event,) = replayed(*feeder_stream("b2", "AG", 2.0), tmp_path)
    published = json.loads(event.to_json())
    assert {place["branch"] for place in published["candidates"]} == {"b2", "b3", "c1", "d"}
    assert published["branch"] is None and set(published["estimates"]) == {"das", "novosel"}


def test_a_fault_on_the_bus_is_no_event_on_the_feeder(tmp_path):
    assert replayed(*feeder_stream(None, "AG", 0.5), tmp_path) == []


def tripped(banks, fault_type, km, circuit=0):
    line = compensated_line(banks)
    return line, simulate(
        line, cases.trip(line, Fault(fault_type, km, 5.0, start_s=0.5, circuit=circuit), 5.0)
    )


@pytest.mark.parametrize(
    ("banks", "fault_type", "km"), [("ends", "AG", 40.0), ("ends", "BC", 220.0), ("middle", "CAG", 130.0)]
)
def test_a_compensated_line_from_a_record_and_from_a_stream(tmp_path, banks, fault_type, km):
    line, waveforms = tripped(banks, fault_type, km)
    noise = Errors(noise_percent=0.05)
    (finding,) = locate(line, as_samples(waveforms, errors=noise))
    (streamed,) = replayed(line, as_streams(line, as_phasors(waveforms, errors=noise))["S"], tmp_path)
    for event in (finding.event, streamed):
        assert (event.status, event.method, event.fault_type) == ("located", "series-parallel", fault_type)
        assert event.interval_km[0] <= km <= event.interval_km[1]
    assert finding.event.distance_km == pytest.approx(km, abs=0.01 * LENGTH_KM)


@pytest.mark.parametrize(
    ("banks", "km"),
    [
        ("ends", 40.0),
        ("middle", 130.0),
        ("ends", 220.0),
    ],
)
def test_a_fault_on_the_other_circuit_is_no_event(banks, km):
    line, waveforms = tripped(banks, "AG", km, circuit=1)
    assert [finding.event.status for finding in locate(line, as_samples(waveforms))] in ([], ["external"])
