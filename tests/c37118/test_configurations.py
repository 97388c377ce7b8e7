"""Which configuration is in force, how it changes, and which are refused."""

import struct

import pytest
from pytest import approx

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.decoder import MAX_STREAM_IDS, ConfigurationWanted
from streamlocator.c37118.frames import Kind, ProtocolError
from testing.wire_frames import Reading, body, cfg2, cfg3, data, frame, memory_cap, pmu2, pmu3

RECTANGULAR, POLAR = cfg2(pmu2(2, [0])), cfg2(pmu2(3, [0], changes=1))
CHANGING = 0x0400


def report(stat=0, idcode=7):
    """It reads 2 + 0.5j as rectangular, and 1.755 + 0.959j as polar."""
    return data("Hff4x", stat, 2, 0.5, idcode=idcode)


def imaginary_parts(reading):
    return approx(reading.block.phasors[:, 0].imag.tolist(), abs=1e-3)


def fragments(whole, count):
    step = -(-len(whole) // count)
    indices = [*range(1, count), 0xFFFF]
    return [frame(0x52, struct.pack(">H", i) + whole[n * step :][:step]) for n, i in enumerate(indices)]


@pytest.mark.parametrize(("before", "after"), [(0, CHANGING), (CHANGING, 0)], ids=["2005", "2011"])
def test_a_change_of_the_same_frame_size_is_never_misread(before, after):
    reading = Reading(RECTANGULAR, report(before), report(after), report(after), POLAR, report(after))
    assert imaginary_parts(reading) == [0.5, 0.959, 0.959, 0.959]
    assert reading.of(ConfigurationWanted) == [ConfigurationWanted(7, 30)]


def test_frames_are_held_for_a_quarter_second_at_most():
    reading = Reading(RECTANGULAR, report(), report(CHANGING) * 16, flush=False)
    assert reading.counts.frames == 17
    assert len(reading.of(ConfigurationWanted)) == 1


def test_filler_with_every_bit_set_is_no_change():
    reading = Reading(RECTANGULAR, report(), report(0xFFFF), report(), flush=False)
    assert (reading.counts.frames, reading.of(ConfigurationWanted)) == (3, [])


def test_frames_of_a_new_size_wait_for_their_configuration():
    reading = Reading(cfg2(pmu2(0)), report(), report(), POLAR, flush=False)
    assert imaginary_parts(reading) == [0.959, 0.959]


def test_frames_that_nothing_fits_are_counted():
    reading = Reading(report() * 100, cfg2(pmu2(0)), report() * 3)
    assert (reading.counts.frames, reading.counts.undecoded_frames) == (0, 103)


def test_each_id_code_has_its_own_configuration():
    reading = Reading(RECTANGULAR, cfg2(pmu2(3, [0]), idcode=8), (report() + report(idcode=8)) * 2)
    assert imaginary_parts(reading) == [0.5, 0.959, 0.5, 0.959]


def test_cfg1_serves_only_until_cfg2_comes():
    capability = frame(0x21, body(pmu2(3, [0])))
    reading = Reading(capability, report(), RECTANGULAR, capability, report())
    assert imaginary_parts(reading) == [0.959, 0.5]


def test_cfg2_displaces_cfg3_only_when_the_stream_has_changed():
    reading = Reading(cfg3(pmu3(2, [(4, 1, 0)])), RECTANGULAR, POLAR)
    assert [each.kind for each in reading.of(Configuration)] == [Kind.CFG3, Kind.CFG3, Kind.CFG2]


def test_fragments_join_around_data_frames():
    first, second, last = fragments(body(pmu3(3, [(4, 1, 0)])), 3)
    reading = Reading(RECTANGULAR, first, report(), second, last, report())
    assert imaginary_parts(reading) == [0.5, 0.959]


@pytest.mark.parametrize("order", [(0, 2, 3), (1, 2, 3), (0, 2, 1, 3), (3,), (0, 1, 3)])
def test_incomplete_fragments_configure_nothing_and_a_repeat_mends_it(order):
    pieces = fragments(body(pmu3(3, [(4, 1, 0)])), 4)
    assert Reading(*(pieces[n] for n in order)).of(Configuration) == []
    assert len(Reading(*(pieces[n] for n in order), *pieces).of(Configuration)) == 1


def declaring(phasors, analogs, words):
    return b"ALDER".ljust(16) + struct.pack(">5H", 1, 0, phasors, analogs, words)


WIDE = b"\0" + struct.pack(">H16x4H", 1, 2, 9000, 0, 0) + bytes(9000 * 13 + 25)
REFUSED = {
    "65535 stations": [frame(0x31, struct.pack(">IH", 1, 65535))],
    "0 stations": [cfg2()],
    "limit of 65536 channels": [cfg2(declaring(65535, 65535, 65535))],
    "ends before": [cfg2(declaring(60000, 0, 0))],
    "2 bytes more": [frame(0x31, body(pmu2(0)) + bytes(2))],
    "DATA_RATE": [cfg2(pmu2(0), rate=0)],
    "TIME_BASE": [cfg2(pmu2(0), time_base=0)],
    "data frames over the limit": fragments(body(WIDE), 3),
    "limit of 2097152 bytes": fragments(bytes(4 << 20), 70),
    "limit of 64 stream ids": [cfg2(pmu2(0), idcode=100 + n) for n in range(MAX_STREAM_IDS)],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_under_a_memory_cap_keep_the_old_configuration(cause):
    with memory_cap(50):
        reading = Reading(RECTANGULAR, *REFUSED[cause], report())
    (problem,) = reading.of(ProtocolError)
    assert cause in str(problem)
    assert imaginary_parts(reading) == [0.5]


def test_endless_unknown_streams_take_bounded_memory():
    reading = Reading(RECTANGULAR)
    with memory_cap(50):
        for idcode in range(100, 2100):
            reading.take(reading.decoder.feed(frame(0x01, bytes(60_000), idcode)))
        reading.take(reading.decoder.feed(report()))
    assert reading.counts.frames == 1
