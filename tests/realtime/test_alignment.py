"""Frames that come late, twice, out of order, invalid or wrongly stamped, and streams that change."""

from dataclasses import replace

import numpy as np
import pytest

from streamlocator.measurements import Channel
from streamlocator.simulate import ORIGIN_S, Scenario, as_phasors, as_streams, cases, simulate
from testing import scenarios
from testing.fleet import member
from testing.pipeline import FAULT, LINE, NOISY, Run, arrivals, assert_located, measured, run, warned

START_S = ORIGIN_S + FAULT.start_s


@pytest.fixture
def streams():
    return as_streams(LINE, measured())


@pytest.fixture(scope="module")
def clean():
    return run(LINE, measured()).finals[0]


@pytest.fixture(scope="module")
def long_streams():
    """The fault comes after four seconds, and five more follow."""
    scenario = replace(cases.trip(LINE, replace(FAULT, start_s=4.003)), end_s=9)
    return as_streams(LINE, as_phasors(simulate(LINE, scenario), None, NOISY))


def restamped(frames, stream, shift):
    """Frames whose stamps are moved by a function of the true time, in one stream or (None) in all."""
    return [
        (
            now,
            name,
            block._replace(time_s=block.time_s + shift(block.time_s[0] - ORIGIN_S))
            if stream in (None, name)
            else block,
        )
        for now, name, block in frames
    ]


def test_delays_within_the_wait_change_nothing(clean):
    assert run(LINE, measured(), {"Alder": 0.02, "Birch": 0.45}).finals == [clean]


def test_whole_streams_at_once_are_aligned(streams):
    now = ORIGIN_S + 2
    played = Run([LINE], streams).play([(now, name, block) for name, (_, block) in streams.items()])
    (event,) = played.finish().finals
    assert_located(event, 30, 0.05, "AG")


def test_a_process_that_starts_later_gives_the_same_id(streams, clean):
    (event,) = Run([LINE], streams).play(arrivals(streams)[40:]).finish().finals
    assert event.id == clean.id


def test_repeated_and_reordered_frames(streams, clean):
    frames = arrivals(streams, {"Birch": lambda time_s: 0.03 + 0.04 * (round(time_s * 60) % 3 == 0)})
    played = Run([LINE], streams).play([frame for frame in frames for _ in range(2)]).finish()
    assert played.finals == [clean]
    state = played.pipeline.alignment_states()["Birch"]
    count = len(streams["Birch"][1].time_s)
    assert (state.frames, state.repeated) == (count, count)
    assert state.reordered == pytest.approx(count / 3, abs=1)


def test_late_data_revise_a_one_ended_answer(long_streams):
    stall = {"Birch": lambda time_s: max(ORIGIN_S + 5.5 - time_s, 0.03) if time_s > ORIGIN_S + 3.9 else 0.03}
    played = Run([LINE], long_streams).play(arrivals(long_streams, stall))
    first, (last,) = played.events[0], played.finals
    assert (first.terminals, last.terminals) == (("Alder",), ("Alder", "Birch"))
    assert warned(first, 'No usable data came from "Birch"')
    assert played.times[0] < ORIGIN_S + 4.003 + 0.7
    assert_located(first, 30, 3)
    assert_located(last, 30, 0.05)
    assert played.pipeline.alignment_states()["Birch"].late > 30


def test_late_data_withdraw_a_fault_that_was_past_the_far_bus():
    scenario = replace(cases.bus_fault(LINE, FAULT, "Birch"), end_s=3)
    played = run(
        LINE,
        as_phasors(simulate(LINE, scenario), None, NOISY),
        {"Birch": lambda time_s: 0.03 + 1.2 * (time_s > ORIGIN_S + 0.5)},
    )
    assert played.events[0].possibly_beyond
    assert [(event.status, event.distance_km) for event in played.finals] == [("external", None)]


@pytest.mark.parametrize("gone", ["Alder", "Birch"])
def test_either_end_alone_locates_from_the_first(long_streams, gone):
    frames = [frame for frame in arrivals(long_streams) if frame[1] != gone or frame[0] < ORIGIN_S + 2]
    played = Run([LINE], long_streams).play(frames)
    (event,) = played.finals
    assert_located(event, 30, 1.5, "AG")
    (state,) = played.pipeline.line_states()
    assert (state.ready, state.watched) == (False, True)
    assert f'no frames are coming from stream "{gone}"' in state.reason


@pytest.mark.parametrize("stat", [0x8000, 0x4000, 0xD000])
def test_invalid_frames_are_counted_and_not_used(streams, stat):
    block = streams["Birch"][1]
    block.stat[:], block.phasors[:] = stat, 1e4
    played = Run([LINE], streams).play(arrivals(streams))
    assert f"STAT 0x{stat:04X}" in played.pipeline.line_states()[0].reason
    (event,) = played.finish().finals
    assert event.terminals == ("Alder",)
    assert played.pipeline.alignment_states()["Birch"].invalid == len(block.time_s)


@pytest.mark.parametrize("error_s", [1800, -1800, 2, -2])
@pytest.mark.parametrize("wrong", ["Alder", "Birch"])
def test_a_wrong_clock_does_not_drag_the_other_end(long_streams, wrong, error_s):
    played = Run([LINE], long_streams).play(restamped(arrivals(long_streams), wrong, lambda _: error_s))
    assert "check its clock" in played.pipeline.line_states()[0].reason
    (event,) = played.finish().finals
    assert event.time_s == pytest.approx(ORIGIN_S + 4.003, abs=0.01)
    assert_located(event, 30, 1.5, "AG")


@pytest.mark.parametrize("offset_s", [0.1, 0.3, -7, 3600])
@pytest.mark.parametrize("index", [0, 1])
def test_a_known_clock_offset_aligns_a_live_stream(long_streams, index, offset_s):
    terminals = list(LINE.terminals)
    terminals[index] = replace(terminals[index], clock_offset_ms=1e3 * offset_s)
    frames = restamped(arrivals(long_streams), terminals[index].name, lambda _: offset_s)
    played = Run([replace(LINE, terminals=tuple(terminals))], long_streams).play(frames)
    assert played.pipeline.line_states()[0].ready
    (event,) = played.finals
    assert event.time_s == pytest.approx(ORIGIN_S + 4.003, abs=0.003)
    assert_located(event, 30, 0.05, "AG")
    assert not event.warnings


@pytest.mark.parametrize("jump_s", [3600, 1, -0.5, -3600])
def test_all_clocks_jump_together(long_streams, jump_s):
    played = Run([LINE], long_streams).play(
        restamped(arrivals(long_streams), None, lambda t: jump_s * (t > 3))
    )
    (event,) = played.finals
    assert event.time_s == pytest.approx(ORIGIN_S + 4.003 + jump_s, abs=0.01)
    assert_located(event, 30, 0.05)
    assert played.pipeline.alignment_states()["Alder"].clock_jumps == 1


@pytest.mark.parametrize("jump_s", [1800, 0.2, -1, -1800])
def test_one_clock_jumps_and_comes_back(long_streams, jump_s):
    frames = restamped(arrivals(long_streams), "Birch", lambda t: jump_s * (1.5 < t < 2.8))
    (event,) = Run([LINE], long_streams).play(frames).finals
    assert_located(event, 30, 0.05)


@pytest.mark.parametrize("after_s", [0.013, 0.03, 0.047, 0.063])
def test_a_clock_that_jumps_back_in_mid_fault_does_not_make_the_clearing_a_second_fault(after_s):
    line, fault, ends = member(8, 6, 4.6)
    streams = dict(zip("SR", ends, strict=True))
    frames = [frame for frame in arrivals(streams) if abs(frame[0] - ORIGIN_S - fault.start_s) < 1]
    frames = restamped(frames, "S", lambda t: -1800 * (t > fault.start_s + after_s))
    (event,) = Run([line], streams).play(frames).finish().finals
    assert_located(event, fault.distance_km, 2, "CAG")


def test_one_stray_stamp_is_dropped(streams):
    played = Run([LINE], streams).play(
        restamped(arrivals(streams), "Birch", lambda t: 86400 * (0.49 < t < 0.51))
    )
    assert_located(played.finish().finals[0], 30, 0.05)
    assert played.pipeline.alignment_states()["Birch"].out_of_time == 1


@pytest.mark.parametrize("leap_at_s", [3, 4, 5])
def test_a_leap_second_loses_nothing(long_streams, leap_at_s):
    for _, block in long_streams.values():
        block.time_quality[:] = 0x10
    frames = restamped(arrivals(long_streams, {"Birch": 0.1}), None, lambda t: -1.0 * (t > leap_at_s - 0.001))
    (event,) = Run([LINE], long_streams).play(frames).finals
    assert_located(event, 30, 0.05)
    assert event.time_s == pytest.approx(ORIGIN_S + 4.003 - (leap_at_s <= 4), abs=0.01)


def test_an_event_finishes_when_its_streams_fall_silent(streams):
    played = Run([LINE], streams).play([frame for frame in arrivals(streams) if frame[0] < START_S + 0.08])
    assert not any(event.final for event in played.events)
    (event,) = played.idle(3.5).finals
    assert_located(event, 30, 0.3)
    assert not played.pipeline.line_states()[0].watched


def test_streams_that_stall_in_mid_fault_give_one_event(long_streams):
    def stall(time_s):
        return 0.03 if time_s < ORIGIN_S + 4.04 else ORIGIN_S + 9.5 - time_s + (time_s - ORIGIN_S) / 100

    frames = arrivals(long_streams, {"Alder": stall, "Birch": stall})
    early = [frame for frame in frames if frame[0] < ORIGIN_S + 5]
    (event,) = Run([LINE], long_streams).play(early).idle(4).play(frames[len(early) :]).finish().finals
    assert_located(event, 30, 0.5)


def test_a_new_configuration_keeps_the_history(streams, clean):
    frames = arrivals(streams)
    layout = streams["Birch"][0]
    station = replace(layout.stations[0], phasors=(Channel("NEW"), *layout.stations[0].phasors))
    played = Run([LINE], streams).play([frame for frame in frames if frame[0] < START_S + 0.04])
    played.pipeline.describe("Birch", replace(layout, stations=(station,)))
    wider = [
        (
            now,
            name,
            block._replace(phasors=np.hstack([block.phasors[:, :1], block.phasors]))
            if name == "Birch"
            else block,
        )
        for now, name, block in frames
        if now >= START_S + 0.04
    ]
    assert played.play(wider).finish().finals == [clean]


def test_a_missing_station_is_named_and_other_lines_go_on(streams, clean):
    lost = replace(
        LINE, name="lost", terminals=tuple(replace(t, station=t.station + "X") for t in LINE.terminals)
    )
    misnamed = replace(
        LINE,
        name="misnamed",
        terminals=tuple(replace(t, current=("IA", "IB", "I_C")) for t in LINE.terminals),
    )
    played = Run([lost, misnamed, LINE], streams).play(arrivals(streams)).finish()
    assert played.finals == [clean]
    notices = "\n".join(played.pipeline.notices())
    assert (
        'line "lost": Terminal "Alder": no stream has station "ALDERX"; on offer: "ALDER", "BIRCH".'
        in notices
    )
    assert 'has no phasor "I_C"; it offers "IC"' in notices
    assert [state.ready for state in played.pipeline.line_states()] == [False, False, True]


def test_a_reload_keeps_an_unchanged_line_s_event(streams, clean):
    frames = arrivals(streams)
    split = sum(frame[0] < START_S + 0.07 for frame in frames)
    played = Run([LINE], streams).play(frames[:split])
    played.pipeline.set_lines(
        [replace(LINE, name="other", terminals=tuple(replace(t, station="?") for t in LINE.terminals)), LINE]
    )
    assert played.play(frames[split:]).finish().finals == [clean]


def test_a_stream_too_large_to_hold_is_refused(streams):
    layout = streams["Alder"][0]
    played = Run([LINE], {})
    played.pipeline.describe("huge", replace(layout, rate_hz=30000, stations=layout.stations * 500))
    assert "would not fit in 256 MiB" in played.pipeline.notices()[0]


def test_line_constants_and_instrument_errors_are_learned_from_varying_load():
    line = replace(LINE, instrument_error_percent=1, impedance_error_percent=10)
    section = LINE.sections[0]
    stated = replace(
        line, sections=(replace(section, z1_ohm_per_km=section.z1_ohm_per_km * 1.06, b1_us_per_km=4.2),)
    )
    scenario = replace(
        Scenario(), swing=scenarios.power_swing(12, 0.03, 0.0).swing, end_s=30, steps_per_cycle=64
    )
    errors = {"Alder": NOISY, "Birch": replace(NOISY, voltage_gain=(1.008,) * 3, current_gain=(0.994,) * 3)}
    streams = as_streams(line, as_phasors(simulate(line, scenario), None, errors))
    played = Run([stated], streams).play(arrivals(streams))
    played.pipeline.survey()
    (state,) = played.pipeline.line_states()
    assert state.ready
    assert state.learned["x1_ohm"] == pytest.approx(36, rel=0.02)
    assert state.learned["b1_siemens"] == pytest.approx(450e-6, rel=0.02)
    assert state.learned["voltage_ratio"] == pytest.approx(1.008, abs=0.002)
    assert state.learned["current_ratio"] == pytest.approx(0.994, abs=0.002)
