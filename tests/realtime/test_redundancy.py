"""Two concentrators with the same stations: either may die, stay silent, have holes or disagree."""

import random
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.measurements import Block, Channel
from streamlocator.simulate import ORIGIN_S, as_phasors, as_samples, as_streams, cases, concentrate, simulate
from testing.lines import with_ends
from testing.pipeline import FAULT, LINE, NOISY, Run, arrivals, assert_located, warned

START_S = ORIGIN_S + 4.003
DELAYS_S = {"a": 0.02, "b": 0.06}
BIRCH = slice(6, 12)


@pytest.fixture(scope="module")
def waveforms():
    return simulate(LINE, replace(cases.trip(LINE, replace(FAULT, start_s=4.003)), end_s=6))


@pytest.fixture(scope="module")
def whole(waveforms):
    return concentrate(list(as_streams(LINE, as_phasors(waveforms, None, NOISY)).values()), 9)


@pytest.fixture(scope="module")
def clean(whole):
    (event,) = Run([LINE], {"a": whole}).play(arrivals({"a": whole})).finish().finals
    return event


@pytest.fixture
def pair(whole):
    return {name: (whole[0], Block._make(part.copy() for part in whole[1])) for name in "ab"}


def frames_of(pair, sent=lambda name, time_s: True, delays_s=DELAYS_S):
    return [frame for frame in arrivals(pair, delays_s) if sent(frame[1], frame[2].time_s[0])]


def finals(pair, frames, line=LINE):
    return Run([line], pair).play(frames).finish().finals


@pytest.mark.parametrize("dies", "ab")
@pytest.mark.parametrize("at_s", [-9, -1, -0.02, 0.01, 0.04, 9])
def test_either_may_die_at_any_moment_or_never_speak(pair, clean, dies, at_s):
    played = Run([LINE], pair).play(frames_of(pair, lambda name, t: name != dies or t < START_S + at_s))
    assert played.times[0] < START_S + 0.15
    assert played.finish().finals == [clean]
    assert played.pipeline.disagreements() == []


@pytest.mark.parametrize("at_s", [-1, -0.02, 0.01, 0.04])
def test_a_silent_standby_takes_over_with_no_gap(pair, clean, at_s):
    assert finals(pair, frames_of(pair, lambda name, t: (name == "a") == (t < START_S + at_s))) == [clean]


def test_a_standby_that_connects_in_mid_fault_goes_on_from_the_dead_one_s_history(pair, clean):
    played = Run([LINE], {"a": pair["a"]})
    frames = frames_of(pair, lambda name, t: (name == "a") == (t < START_S + 0.03))
    rest = played.play_until(frames, START_S + 0.06)
    played.pipeline.describe("b", pair["b"][0])
    assert played.play(rest).finish().finals == [clean]


@pytest.mark.parametrize("seed", range(5))
def test_each_fills_the_other_s_holes_of_every_kind(pair, clean, seed):
    rng, lost = random.Random(seed), set()
    for row, time_s in enumerate(pair["a"][1].time_s):
        name, harm = rng.choice("ab"), rng.randrange(5)
        block = pair[name][1]
        if harm == 0:
            lost.add((name, time_s))
        elif harm == 1:
            block.stat[row, 1], block.phasors[row, BIRCH] = 0xE1F0, 1e6
        elif harm == 2:
            block.phasors[row, BIRCH] = 0
        elif harm == 3:
            block.phasors[row, 1] = np.nan
    (event,) = finals(pair, frames_of(pair, lambda *frame: frame not in lost))
    assert_located(event, clean.distance_km, 0.01, "AG")
    assert (event.terminals, event.warnings) == (clean.terminals, ())


def test_a_station_that_the_quicker_one_always_lacks_is_still_watched(pair, clean):
    pair["a"][1].stat[:, 1] = 0x8000
    played = Run([LINE], pair).play(frames_of(pair, lambda _, t: t < START_S - 1, {"a": 0.02, "b": 0.3}))
    assert played.pipeline.line_states()[0].ready
    assert finals(pair, frames_of(pair, delays_s={"a": 0.02, "b": 0.3})) == [clean]


def test_the_order_of_stations_and_channels_and_an_integer_format_make_no_difference(pair):
    layout, block = pair["b"]
    stations = tuple(replace(each, phasors=each.phasors[::-1]) for each in layout.stations[::-1])
    steps = np.tile([1.0] * 3 + [10.0] * 3, 2)
    rounded = (np.round(block.phasors[:, ::-1] / steps) * steps).astype(np.complex64, order="C")
    pair["b"] = replace(layout, idcode=10, stations=stations), block._replace(phasors=rounded)
    (event,) = finals(pair, frames_of(pair, lambda name, t: name == "b" or t < START_S + 0.02))
    assert_located(event, 30, 0.1, "AG")
    assert not event.warnings


def test_streams_of_samples_are_merged_too(waveforms):
    both = concentrate(list(as_streams(LINE, as_samples(waveforms)).values()), 9)
    pair, blocks = {"a": both, "b": both}, []
    for first in range(int(np.searchsorted(both[1].time_s, START_S - 1)), len(both[1].time_s), 64):
        block = both[1].rows(first, first + 64)
        blocks.append((block.time_s[-1] + 0.02, "a" if block.time_s[0] < START_S + 0.02 else "b", block))
    (event,) = finals(pair, blocks)
    assert_located(event, 30, 0.2, "AG")


@pytest.mark.parametrize("jump_s", [1800, -1800, 3])
@pytest.mark.parametrize(("wrong", "dead"), [("a", ""), ("b", ""), ("ab", ""), ("a", "b")])
def test_clocks_that_jump(pair, wrong, dead, jump_s):
    frames = [
        (now, name, block._replace(time_s=block.time_s + jump_s * (name in wrong and now > START_S - 2)))
        for now, name, block in frames_of(pair, lambda name, t: name != dead or t < START_S - 2.1)
    ]
    (event,) = finals(pair, frames)
    assert_located(event, 30, 0.05, "AG")
    assert event.time_s == pytest.approx(START_S + jump_s * (len(wrong + dead) == 2), abs=0.01)


def scaled(layout, block):
    block.phasors[:, BIRCH] *= 1.03
    return layout, block


def halved(layout, block):
    return replace(layout, rate_hz=30.0), Block._make(part[::2].copy() for part in block)


def renamed(layout, block):
    alder, birch = layout.stations
    return replace(
        layout, stations=(alder, replace(birch, phasors=(Channel("X"), *birch.phasors[1:])))
    ), block


@pytest.mark.parametrize(
    ("change", "about"), [(scaled, "values"), (halved, "frame rate"), (renamed, "channels")]
)
@pytest.mark.parametrize(("right", "wrong"), ["ab", "ba"])
def test_streams_that_disagree_are_not_merged_and_are_reported(pair, clean, change, about, right, wrong):
    pair[wrong] = change(*pair[wrong])
    played = Run([LINE], pair)
    played.pipeline.set_priority([right, wrong])
    (event,) = played.play(frames_of(pair)).finish().finals
    sentence = f'Streams "a" and "b" disagree about the {about} of station "BIRCH"'
    assert event.distance_km == clean.distance_km
    assert warned(event, sentence) and warned(event, f'only "{right}" is used')
    assert sentence in " ".join(played.pipeline.notices())
    assert sentence in " ".join(played.pipeline.disagreements())
    assert sentence in " ".join(played.pipeline.line_states()[0].warnings)


def test_a_newcomer_that_disagrees_does_not_displace_the_stream_in_use(pair, clean):
    pair["a"] = scaled(*pair["a"])
    (event,) = finals(pair, frames_of(pair, lambda name, t: name == "b" or t > START_S - 1))
    assert event.distance_km == clean.distance_km


def test_one_that_disagrees_is_followed_once_the_other_has_died(pair):
    pair["b"] = halved(*pair["b"])
    (event,) = finals(pair, frames_of(pair, lambda name, t: name == "b" or t < START_S - 1.5))
    assert_located(event, 30, 0.5, "AG")
    assert warned(event, 'only "b" is used')


def test_streams_that_have_come_to_agree_are_merged_again(pair):
    played = Run([LINE], pair)
    for second in range(12):
        frames = frames_of(pair, lambda _, t: t < pair["a"][1].time_s[0] + 0.99)
        gain = {"a": 1, "b": 1.5 if second == 0 else 1}
        played.play(
            (now + second, name, b._replace(time_s=b.time_s + second, phasors=b.phasors * gain[name]))
            for now, name, b in frames
        )
        assert second not in (1, 11) or bool(played.pipeline.disagreements()) == (second == 1)


def test_a_terminal_that_names_its_stream_keeps_to_it(pair, clean):
    pair["a"] = scaled(*pair["a"])
    played = Run([with_ends(LINE, stream="b")], pair).play(frames_of(pair)).finish()
    assert (played.finals, played.pipeline.disagreements()) == ([clean], [])
