"""The byte stream cut and corrupted anywhere."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import ProtocolError
from testing.wire_frames import Reading, assert_same, frame, layout, noise

LAYOUT = layout(2)
BLOCK = noise(LAYOUT, 40)
(CONFIGURATION,) = Encoder(LAYOUT).announcement()
FRAMES = Encoder(LAYOUT).data(BLOCK)
DATA = b"".join(FRAMES)
SIZE = len(FRAMES[0])

cuts = st.lists(st.integers(0, len(CONFIGURATION + DATA)), max_size=30)
junk = st.lists(st.sampled_from([b"\xaa\x02", b"\xaa\x31\xff\xff", FRAMES[0][:6]]) | st.binary(), min_size=1)


def pieces(stream, places):
    return [stream[start:stop] for start, stop in pairwise([0, *sorted(places), None])]


@given(cuts)
def test_cuts_change_nothing(places):
    reading = Reading(*pieces(CONFIGURATION + DATA, places), flush=False)
    assert_same(reading.block, BLOCK)
    assert reading.counts.garbage_bytes == 0


def test_byte_by_byte_among_other_frames():
    stream = (
        CONFIGURATION + b"".join(FRAMES[:3]) + frame(0x11, b"hello") + CONFIGURATION + b"".join(FRAMES[3:])
    )
    reading = Reading(*pieces(stream, range(len(stream))), flush=False)
    assert_same(reading.block, BLOCK)
    assert (reading.counts.configurations, len(reading.events)) == (2, 3)


@given(st.integers(0, len(DATA) - SIZE - 1), st.integers(1, 255), cuts)
def test_a_corrupt_byte_costs_its_frame_alone_and_nothing_waits(place, flip, places):
    damaged = bytearray(DATA)
    damaged[place] ^= flip
    reading = Reading(CONFIGURATION, *pieces(bytes(damaged), places), flush=False)
    assert_same(reading.block, BLOCK, np.arange(40) != place // SIZE)
    assert reading.counts.garbage_bytes == SIZE
    assert reading.counts.crc_errors == 1 or place % SIZE < 4


@given(st.integers(0, 39), junk, cuts)
def test_garbage_between_frames_costs_no_frame(before, parts, places):
    garbage = b"".join(parts)
    stream = DATA[: before * SIZE] + garbage + DATA[before * SIZE :]
    reading = Reading(CONFIGURATION, *pieces(stream, places), flush=False)
    assert_same(reading.block, BLOCK)
    assert reading.counts.garbage_bytes == len(garbage)


@given(st.integers(0, len(DATA) - 4 * SIZE), st.integers(1, 2 * SIZE).filter(lambda n: n % SIZE), cuts)
def test_lost_bytes_cost_the_frames_that_they_touch(start, count, places):
    stream = DATA[:start] + DATA[start + count :]
    reading = Reading(CONFIGURATION, *pieces(stream, places), flush=False)
    assert_same(reading.block, BLOCK, [each in stream for each in FRAMES])


@given(junk, cuts)
def test_garbage_before_the_configuration_does_not_hide_it(parts, places):
    reading = Reading(*pieces(b"".join(parts) + CONFIGURATION, places), flush=False)
    assert reading.decoder.configuration(7).layout == LAYOUT


@pytest.mark.parametrize("head", [b"\xaa\x02\xff\xff\x00\x07", b"\xaa\x32\xff\xff\x00\x07"])
def test_a_false_length_does_not_delay_the_next_frame(head):
    assert_same(Reading(CONFIGURATION, head, FRAMES[0], flush=False).block, BLOCK, [0])


def test_a_flood_of_false_sync_words_is_survived():
    reading = Reading(CONFIGURATION, b"\xaa\x01\xff\xfc" * 20_000, bytes(70_000), DATA, flush=False)
    assert_same(reading.block, BLOCK)


def test_no_block_spans_more_than_a_quarter_second():
    assert max(len(block.time_s) for block in Reading(CONFIGURATION + DATA).blocks) == 15


@pytest.mark.parametrize("second_byte", [0x83, 0xB3, 0xF3, 0x03])
def test_version_3_is_refused_by_name(second_byte):
    (problem,) = Reading(frame(second_byte, bytes(20))).events
    assert isinstance(problem, ProtocolError)
    assert "version 3" in str(problem)
