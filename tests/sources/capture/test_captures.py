"""Packet captures: containers, link layers, TCP reassembly and IP fragments."""

import gzip
import random
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from streamlocator.c37118.decoder import Counts
from streamlocator.c37118.encoder import Encoder
from streamlocator.errors import InputError
from testing.captures import (
    BLOCK,
    CONFIGURATION,
    FRAMES,
    LINKS,
    connection,
    ethernet,
    ipv4,
    ipv6,
    ng_block,
    ng_packet,
    ng_section,
    pcap,
    played,
    tcp,
    udp,
)
from testing.wire_frames import SOC, assert_same, frame, layout, memory_cap, noise

STREAM = [CONFIGURATION, *FRAMES]
PACKETS = connection(STREAM)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("captures") / "test.pcap"


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("network", "name"), [(ipv4, "192.0.2.1:4712"), (ipv6, "[2001:db8::1]:4712")])
def test_link_layers(path, link, network, name):
    link_type, wrap = LINKS[link]
    starts = np.cumsum([0, *map(len, STREAM)]).tolist()
    packets = [wrap(network(*tcp(start, each))) for start, each in zip(starts, STREAM, strict=False)]
    assert_same(played(pcap(path, packets, link_type)).block(name), BLOCK)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("ticks", [10**6, 10**9])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_kinds_of_pcap(path, order, ticks, pack):
    path.write_bytes(pack(pcap(path, PACKETS, order=order, ticks=ticks).read_bytes()))
    (arrivals,) = played(path).arrivals.values()
    assert np.array(arrivals) - SOC == approx(np.arange(1, 121) / 60, abs=1e-6)


@pytest.mark.parametrize("order", "<>")
def test_pcapng_interfaces_each_have_their_link_type_and_clock(path, order):
    options = struct.pack(order + "HHB3xHHq", 9, 1, 9, 14, 8, SOC)
    blocks = [
        ng_section(order),
        ng_block(1, struct.pack(order + "H6x", 1), order),
        ng_block(4, bytes(4), order),
    ]
    blocks.append(ng_block(1, struct.pack(order + "H6x", 101) + options, order))
    for n, packet in enumerate(PACKETS):
        fields = (1, n * 10**7, packet[14:]) if n % 2 else (0, SOC * 10**6 + n * 10**4, packet)
        blocks.append(ng_packet(*fields, order))
    path.write_bytes(b"".join(blocks))
    kept = played(path)
    assert_same(kept.block(), BLOCK)
    assert np.array(kept.arrivals["192.0.2.1:4712"]) - SOC == approx(np.arange(1, 121) / 100, abs=1e-6)


@pytest.mark.parametrize("offset_s", [2**62, -(2**62)])
def test_an_impossible_packet_time_ends_the_file_with_its_cause(path, caplog, offset_s):
    blocks = [ng_section("<"), ng_block(1, struct.pack("<H6x", 1), "<")]
    blocks.append(ng_block(1, struct.pack("<H6xHHq", 1, 14, 8, offset_s), "<"))
    blocks += [ng_packet(0, SOC * 10**6 + n * 10**4, packet, "<") for n, packet in enumerate(PACKETS)]
    path.write_bytes(b"".join([*blocks, ng_packet(1, 0, PACKETS[-1], "<")]))
    assert_same(played(path).block(), BLOCK)
    assert "is impossible" in caplog.text


@given(st.integers(0, 2**32), st.sampled_from([0, 2**31 - 5000, 2**32 - 5000]))
def test_any_segmentation_with_reordering_retransmission_and_wrapping(path, seed, first):
    draw, stream = random.Random(seed), b"".join(STREAM)
    spans, start = [], 0
    while start < len(stream):
        stop = start + draw.randint(1, 400)
        spans += [(start, stop)] + [(max(0, start - draw.randint(0, 300)), stop + 9)] * (draw.random() < 0.3)
        start = stop
    spans.sort(key=lambda span: span[0] + draw.uniform(0, 1000))
    segments = [tcp(first - 1, b"", flags=0x12), *(tcp(first + a, stream[a:b]) for a, b in spans)]
    assert_same(played(pcap(path, [ethernet(ipv4(*each)) for each in segments], step_s=1e-3)).block(), BLOCK)


def test_a_segment_that_the_capture_lost_delays_the_rest_only_briefly(path):
    stream, counts = b"".join(STREAM), Counts()
    packets = connection([stream[at : at + 200] for at in range(0, len(stream), 200)])
    kept = played(pcap(path, packets[:20] + packets[21:]), counts=counts)
    assert_same(kept.block(), BLOCK, [each in stream[:4000] or each in stream[4200:] for each in FRAMES])
    assert max(np.diff(kept.arrivals["192.0.2.1:4712"])) < 0.4
    assert counts.crc_errors == 0 < counts.garbage_bytes


@pytest.mark.parametrize(
    ("first", "ports", "opening"),
    [
        (500, {}, True),
        (2**31 + 50_000, {}, False),
        (10**9, {}, False),
        (9, {"to": 1}, False),
        (9, {"port": 1}, True),
    ],
)
def test_a_reconnection_goes_on_as_the_same_stream(path, first, ports, opening):
    before = connection([*STREAM[:51], FRAMES[50][:30]])
    syn = [ethernet(ipv4(*tcp(first - 1, b"", flags=0x12, **ports)))] * opening
    kept = played(pcap(path, before + syn + connection([CONFIGURATION, *FRAMES[50:]], first, **ports)))
    assert_same(kept.block(), BLOCK)
    assert len(kept.layouts["192.0.2.1:4712"]) == 1


def test_data_before_the_first_configuration_are_not_lost(path):
    packets = connection([FRAMES[0][9:], *FRAMES[1:100], CONFIGURATION, *FRAMES[100:]])
    assert_same(played(pcap(path, packets)).block(), BLOCK, slice(1, None))


def test_configurations_over_tcp_serve_data_over_udp(path):
    shape = layout(3)
    changed, later = Encoder(shape), noise(shape, 5, start=120)
    first, second = connection([CONFIGURATION, *changed.announcement()])
    before, after = ([ethernet(ipv4(*udp(each))) for each in part] for part in (FRAMES, changed.data(later)))
    kept = played(pcap(path, [first, *before, second, *after]))
    assert kept.frames("192.0.2.1:4712") == 125
    assert_same(kept.blocks["192.0.2.1:4712"][-1], later, [4])


def test_a_flagged_change_over_tcp_applies_at_once_to_data_over_udp(path):
    polar = Encoder(layout(2), polar=True)
    first, second = connection([CONFIGURATION, *polar.announcement()])
    flagged = BLOCK._replace(stat=np.where(np.arange(120)[:, None] < 60, 0, [0x0400, 0]).astype(np.uint16))
    frames = Encoder(layout(2)).data(flagged)[:60] + polar.data(flagged)[60:]
    datagrams = [ethernet(ipv4(*udp(each))) for each in frames]
    block = played(pcap(path, [first, *datagrams[:62], second, *datagrams[62:]])).block()
    np.testing.assert_allclose(block.phasors, BLOCK.phasors, atol=0.01)


def test_senders_to_one_port_stay_apart(path):
    other = Encoder(layout(1, prefix="T"))
    theirs = other.announcement() + other.data(noise(other.layout, 120))
    pairs = zip(STREAM, theirs, strict=True)
    packets = [ethernet(ipv4(*udp(each), host=host)) for pair in pairs for host, each in enumerate(pair, 1)]
    kept = played(pcap(path, packets))
    assert_same(kept.block("192.0.2.1:4713"), BLOCK)
    assert kept.frames("192.0.2.2:4713") == 120


@pytest.mark.parametrize("network", [ipv4, ipv6])
def test_ip_fragments_in_any_order(path, network):
    encoder = Encoder(layout(60))
    block, packets = noise(encoder.layout, 5), []
    for number, each in enumerate(encoder.announcement() + encoder.data(block)):
        _, whole = udp(each)
        starts = random.Random(number).sample(range(0, len(whole), 1480), -(-len(whole) // 1480))
        for at in starts[number == 3 :]:
            piece = network(
                17, whole[at : at + 1480], identity=number, offset=at, more=at + 1480 < len(whole)
            )
            packets.append(ethernet(piece))
    assert_same(played(pcap(path, packets)).block(), block, [0, 1, 3, 4])


def test_other_traffic_is_passed_over_in_silence(path, caplog):
    draw = random.Random(1)
    chatter = connection([draw.randbytes(1400) for _ in PACKETS], port=443)
    rubbish = [draw.randbytes(draw.randint(0, 90)) for _ in PACKETS]
    mixed = [packet for group in zip(PACKETS, chatter, rubbish, strict=True) for packet in group]
    assert_same(played(pcap(path, mixed)).block(), BLOCK)
    assert caplog.messages == []


@pytest.mark.parametrize("lost", [1, 100, len(PACKETS[-1]) + 5])
def test_a_truncated_file_gives_what_it_has(path, caplog, lost):
    path.write_bytes(pcap(path, PACKETS).read_bytes()[:-lost])
    assert_same(played(path).block(), BLOCK, slice(119))
    assert "after packet 120: the file is cut short" in caplog.text


def test_a_short_snap_length_is_named(path):
    with pytest.raises(InputError, match="121 packets were cut short"):
        played(pcap(path, [packet[:96] for packet in PACKETS]))


REFUSED = {
    "without a configuration": lambda path: pcap(path, PACKETS[1:]),
    "version 3": lambda path: pcap(path, connection([frame(0xB3, bytes(40))])),
    "no C37.118": lambda path: pcap(path, []),
    "link type 105": lambda path: pcap(path, PACKETS, 105),
    "claims 4294967295 bytes": lambda path: path.write_bytes(pcap(path, []).read_bytes() + b"\xff" * 16),
    "claims 4294967283 bytes": lambda path: path.write_bytes(ng_section() + b"\xff" * 16),
    "1024 interfaces": lambda path: path.write_bytes(ng_section() + ng_block(1, bytes(8)) * 2000),
    "interface 3": lambda path: path.write_bytes(ng_section() + ng_packet(3, 0, b"")),
    "neither pcap": lambda path: path.write_bytes(gzip.compress(b"hello")),
    "is empty": lambda path: path.write_bytes(b""),
    "No such file": lambda path: path.unlink(missing_ok=True),
    "not a pcap, pcapng or Parquet": lambda path: path.write_bytes(b"time,value\n" * 500_000),
    "limit of 2048 streams": lambda path: pcap(
        path, [ethernet(ipv4(*udp(Encoder(layout(idcode=n)).announcement()[0], n))) for n in range(2049)]
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_cause_under_a_memory_cap(path, cause):
    REFUSED[cause](path)
    with memory_cap(), pytest.raises(InputError, match=cause) as refusal:
        played(path)
    assert path.name in str(refusal.value) or "streams" in cause


FLOODS = {
    "gaps": lambda n: ipv4(*tcp(n * 70_000, b"\xaa\x01" + bytes(60_000), port=9)),
    "gaps in many flows": lambda n: ipv4(*tcp(n * 70_000, b"\xaa\x01" + bytes(60_000), port=n % 100)),
    "fragments": lambda n: ipv4(17, bytes(60_000), identity=n, offset=8, more=True),
    "connections": lambda n: ipv4(*tcp(0, b"\xaa\x01\xff\xff" + bytes(60_000), port=9, to=n)),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_what_never_completes_takes_bounded_memory(path, flood):
    with gzip.open(path, "wb", compresslevel=1) as file:
        for n in range(1200):
            one = pcap(path.with_suffix(".part"), [ethernet(FLOODS[flood](n))]).read_bytes()
            file.write(one[24 * bool(n) :])
        file.write(pcap(path.with_suffix(".part"), PACKETS).read_bytes()[24:])
    with memory_cap(60):
        assert_same(played(path).block(), BLOCK)
