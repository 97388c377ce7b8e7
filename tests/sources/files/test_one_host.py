"""PMUs that share a host and an id code, and differ only in their ports."""

import pytest

from testing.captures import CONFIGURATION, FRAMES, connection, pcap, played


def interleaved(*flows):
    return [packet for packets in zip(*flows, strict=True) for packet in packets]


def test_flows_that_run_together_are_never_merged(tmp_path):
    flows = (connection([CONFIGURATION, *FRAMES[:40]], port=port) for port in (4712, 4722))
    kept = played(pcap(tmp_path / "a.pcap", interleaved(*flows)))
    assert {name: kept.frames(name) for name in kept.blocks} == {"192.0.2.1:4712": 40, "192.0.2.1:4722": 40}


@pytest.mark.parametrize("order", [1, -1])
def test_a_flow_with_no_configuration_does_not_borrow_its_neighbours(tmp_path, caplog, order):
    flows = [connection([CONFIGURATION, *FRAMES[:40]]), connection(FRAMES[:41], port=4722)]
    kept = played(pcap(tmp_path / "a.pcap", interleaved(*flows[::order])))
    assert {name: kept.frames(name) for name in kept.blocks} == {"192.0.2.1:4712": 40}
    assert "passed over" in caplog.text


def test_a_sender_that_moves_to_another_port_is_one_stream(tmp_path):
    packets = connection([CONFIGURATION, *FRAMES[:20]]) + connection(
        [CONFIGURATION, *FRAMES[20:40]], port=4722
    )
    assert played(pcap(tmp_path / "a.pcap", packets)).frames("192.0.2.1:4712") == 40
