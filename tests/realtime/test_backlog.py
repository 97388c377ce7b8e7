"""One end's link stalls for up to a minute, and then delivers what it owes. Also reloads in mid-stream."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from streamlocator.measurements import Block
from streamlocator.simulate import ORIGIN_S, as_phasors, as_streams, cases, simulate
from testing.pipeline import FAULT, LINE, NOISY, Run, arrivals, assert_located

START_S = ORIGIN_S + 2.003
SCENARIOS = {
    "trip": lambda fault: cases.trip(LINE, fault),
    "reclose": lambda fault: cases.reclose(LINE, fault, holds=False),
    "bus": lambda fault: cases.bus_fault(LINE, fault, "Birch"),
}


@cache
def streams_of(name, seconds=72):
    """A fault after two seconds, and then the last frame over and over."""
    scenario = replace(SCENARIOS[name](replace(FAULT, start_s=2.003)), end_s=5)
    streams = {}
    for end, (layout, block) in as_streams(LINE, as_phasors(simulate(LINE, scenario), None, NOISY)).items():
        rows = np.arange(seconds * 60)
        longer = Block._make(part[np.minimum(rows, len(part) - 1)] for part in block)
        streams[end] = layout, longer._replace(time_s=block.time_s[0] + rows / 60)
    return streams


@cache
def unstalled(name):
    streams = streams_of(name, 20)
    return Run([LINE], streams).play(arrivals(streams)).finish().finals


def stalled(streams, from_s, for_s):
    """Birch's frames of a stretch come in a rush at its end."""

    def delay_s(time_s):
        late_s = START_S + from_s + for_s - time_s
        return 0.03 + late_s * 0.9999 if 0 < late_s <= for_s else 0.03

    return arrivals(streams, {"Birch": delay_s})


def answers(events):
    return [(e.terminals, e.distance_km, e.fault_type, e.onset, e.tripped, e.reclose) for e in events]


@pytest.mark.parametrize(("from_s", "for_s"), [(-1, 5), (-1.5, 60), (-0.05, 60), (0.04, 20)])
@pytest.mark.parametrize("name", ["trip", "reclose"])
def test_the_backlog_gives_the_answers_that_no_stall_would_have(name, from_s, for_s):
    streams = streams_of(name)
    played = Run([LINE], streams, backlog_s=60)
    rest = played.play_until(stalled(streams, from_s, for_s), START_S + from_s + for_s)
    drafts = {event.id: event for event in played.events}
    assert len(drafts) == len(unstalled(name))
    assert played.times[0] < START_S + 0.7
    assert not any(event.final for event in played.events)
    finals = played.play(rest).finals
    assert [event.id for event in finals] == list(drafts)
    assert len({event.incident for event in finals}) == 1
    for final, expected in zip(answers(finals), answers(unstalled(name)), strict=True):
        assert final[2:] == expected[2:]
        assert final[:2] == (("Alder", "Birch"), pytest.approx(expected[1], abs=0.05))


def with_leap_second(frames, at_s):
    def restamped(block):
        time_s = block.time_s - (block.time_s > ORIGIN_S + at_s - 0.001)
        return block._replace(time_s=time_s, time_quality=block.time_quality | 0x10)

    return [(now, name, restamped(block)) for now, name, block in frames]


@pytest.mark.parametrize("leap_at_s", [1, 2, 3])
def test_a_leap_second_in_the_stall_does_not_shift_the_backlog(leap_at_s):
    streams = streams_of("trip", 20)
    frames = with_leap_second(stalled(streams, -1.5, 10), leap_at_s)
    (event,) = Run([LINE], streams, backlog_s=60).play(frames).finals
    assert event.terminals == ("Alder", "Birch")
    assert_located(event, 30, 0.05, "AG")


@pytest.mark.parametrize("delay_s", [0.01, 0.05])
@pytest.mark.parametrize("error_s", [1800, -1800])
def test_nor_does_a_wrong_clock_in_another_stream_make_two_leap_seconds_of_one(error_s, delay_s):
    streams = streams_of("trip", 20)
    layout, block = streams["Alder"]
    stray = {"stray": (replace(layout, stations=(replace(layout.stations[0], name="ELSEWHERE"),)), block)}
    frames = sorted([*stalled(streams, -1.5, 10), *arrivals(stray, {"stray": delay_s})], key=lambda f: f[0])
    frames = [
        (now, name, block._replace(time_s=block.time_s + error_s * (name == "stray")))
        for now, name, block in with_leap_second(frames, 4)
    ]
    (event,) = Run([LINE], streams | stray, backlog_s=60).play(frames).finals
    assert event.terminals == ("Alder", "Birch")
    assert_located(event, 30, 0.05, "AG")


def test_the_backlog_withdraws_a_fault_that_was_past_the_far_bus():
    streams = streams_of("bus")
    played = Run([LINE], streams, backlog_s=60).play(stalled(streams, -1, 30))
    assert played.events[0].possibly_beyond
    assert [event.status for event in played.finals] == ["external"]


def without_birch(streams, from_s=-1):
    return [f for f in arrivals(streams) if f[1] == "Alder" or f[0] < START_S + from_s]


def test_without_a_backlog_the_one_ended_answer_becomes_final():
    streams = streams_of("trip")
    played = Run([LINE], streams, backlog_s=60).play(without_birch(streams))
    (event,) = played.finals
    assert_located(event, 30, 1.5, "AG")
    assert played.times[-1] == pytest.approx(START_S - 1 + 65, abs=0.1)


def test_nothing_is_held_for_a_connection_that_has_closed():
    streams = streams_of("trip")
    played = Run([LINE], streams, backlog_s=60)
    rest = played.play_until(without_birch(streams), START_S + 20)
    played.pipeline.expect_backlog("Birch", False)
    played.play_until(rest, START_S + 20.1)
    assert len(played.finals) == 1


@pytest.mark.parametrize("ending", ["finish", "reload"])
def test_a_held_event_gets_its_final_revision_when_the_watch_ends(ending):
    streams = streams_of("trip")
    played = Run([LINE], streams, backlog_s=60)
    rest = played.play_until(without_birch(streams), START_S + 6)
    if ending == "finish":
        played.finish()
    else:
        played.pipeline.set_lines([replace(LINE, name="new")])
        played.play_until(rest, START_S + 7)
    assert [event.line for event in played.finals] == [LINE.name]


@pytest.mark.parametrize("overtaken_s", [0.03, 10])
def test_a_backlog_that_a_new_connection_has_overtaken_still_counts(overtaken_s):
    streams = streams_of("trip")
    (layout, block), frames = streams["Birch"], arrivals(streams)
    played = Run([LINE], streams, backlog_s=60)
    gap = [f for f in frames if f[1] == "Alder" or not -1 < f[0] - START_S < overtaken_s]
    rest = played.play_until(gap, START_S + overtaken_s)
    played.pipeline.open_backlog("Birch", layout)
    rest = played.play_until(rest, START_S + 40)
    assert not any(event.final for event in played.events)
    for first in range(int(np.searchsorted(block.time_s, START_S - 1.03)), 40 * 60, 15):
        played.pipeline.push_backlog("Birch", block.rows(first, first + 15), played.now)
    played.play_until(rest, START_S + 40.1)
    (event,) = played.finals
    assert event.terminals == ("Alder", "Birch")
    assert_located(event, 30, 0.05, "AG")
    assert played.pipeline.alignment_states()["Birch"].clock_jumps == 0


@pytest.mark.parametrize("after_s", [-0.3, 0.0, 0.015, 0.03, 0.06, 0.2, 1.0, 1.9])
@pytest.mark.parametrize("name", ["trip", "reclose"])
def test_a_line_that_is_renamed_reports_each_fault_once(name, after_s):
    streams = streams_of(name, 20)
    played = Run([LINE], streams)
    rest = played.play_until(arrivals(streams), START_S + 0.03 + after_s)
    played.pipeline.set_lines([replace(LINE, name="new")])
    finals = played.play(rest).finish().finals
    assert [e.time_s for e in finals] == pytest.approx([e.time_s for e in unstalled(name)], abs=0.02)
    assert 0 <= after_s < 0.03 or finals[0].line == ("new" if after_s < 0 else LINE.name)
    assert len({event.incident for event in finals}) == 1
