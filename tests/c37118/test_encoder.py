"""What we encode, read back by our decoder and by Wireshark's."""

import re
import subprocess
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx

from streamlocator.c37118.configuration import Configuration
from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import Kind
from streamlocator.errors import InputError
from streamlocator.measurements import Channel, Layout, Station
from streamlocator.simulate.capture import write_capture
from testing.needs import program
from testing.wire_frames import SOC, Reading, assert_same, layout, noise

STEPS = {"V": 1.0, "A": 0.75}
FORMATS = pytest.mark.parametrize(
    ("polar", "per_count"), [(False, None), (True, None), (False, STEPS), (True, STEPS)]
)


@FORMATS
@pytest.mark.parametrize("kind", [Kind.CFG1, Kind.CFG2, Kind.CFG3])
def test_round_trip(kind, polar, per_count):
    shape = layout(3)
    block, encoder = noise(shape, 20), Encoder(shape, polar=polar, per_count=per_count)
    block.phasors[3, 4] = block.frequency_hz[5, 1] = np.nan
    reading = Reading(*encoder.configuration(kind), *encoder.data(block))
    assert reading.events[0].layout == shape
    np.testing.assert_allclose(reading.block.phasors, block.phasors, atol=1.6 if per_count else 0.01, rtol=0)
    np.testing.assert_allclose(reading.block.frequency_hz, block.frequency_hz, atol=5.1e-4)
    np.testing.assert_allclose(reading.block.rocof_hz_per_s, block.rocof_hz_per_s, atol=5.1e-3)
    coarse = {name: getattr(block, name) for name in ("phasors", "frequency_hz", "rocof_hz_per_s")}
    assert_same(reading.block._replace(**coarse), block)


def test_a_stream_too_large_for_cfg2_is_announced_in_fragments():
    shape = layout(600)
    encoder, block = Encoder(shape), noise(shape, 3)
    assert encoder.configuration(Kind.CFG2) == []
    assert len(encoder.announcement()) == 3
    reading = Reading(*encoder.announcement(), *encoder.data(block))
    assert reading.events[0].layout == shape
    assert_same(reading.block, block)


def test_what_cfg2_cannot_say_is_not_lost():
    station = Station(
        "A name that is far too long", 3, 50.0, (Channel("I1", "A", "positive"),), pmu_class="M"
    )
    shape = Layout(1, 0.5, (station,))
    assert [each.layout for each in Reading(*Encoder(shape).announcement()).of(Configuration)] == [shape] * 2


def test_point_on_wave_rates_keep_their_report_numbers():
    shape = Layout(1, 15360.0, (Station("S", 1, 60.0, analogs=(Channel("IA"),)),))
    encoder, block = Encoder(shape), noise(shape, 2000, start=15000)
    time_s = Reading(*encoder.announcement(), *encoder.data(block)).block.time_s
    assert np.rint((time_s - SOC) * 15360).tolist() == list(range(15000, 17000))


@pytest.mark.parametrize("shape", [layout(rate_hz=59.5), layout(rate_hz=40000.0), layout(1100)])
def test_what_the_standard_cannot_carry_is_refused(shape):
    with pytest.raises(InputError):
        Encoder(shape)


@FORMATS
@pytest.mark.parametrize("pmu_class", [None, "P"], ids=["CFG-2", "CFG-3 too"])
def test_tshark_reads_the_same_values(tmp_path, pmu_class, polar, per_count):
    shape = layout(3)
    shape = replace(shape, stations=tuple(replace(each, pmu_class=pmu_class) for each in shape.stations))
    block, path = noise(shape, 5), tmp_path / "ours.pcap"
    write_capture(path, [(shape, block, 0.02)], partial(Encoder, polar=polar, per_count=per_count))
    command = [program("tshark"), "-n", "-r", path, "-O", "synphasor"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Malformed" not in text
    assert text.count("Checksum Status: Good") == 6 + bool(pmu_class)
    assert text.count("Service class: Protection") == 3 * bool(pmu_class)
    found = re.findall(r'Phasor #\d+: "(\w+) *", +([\d.]+)([VA]) ∠ *(-?[\d.]+)°', text)
    assert [(name, unit) for name, _, unit, _ in found[:6]] == [
        (c.name, c.unit) for c in shape.stations[0].phasors
    ]
    values = [float(size) * np.exp(1j * np.radians(float(angle))) for _, size, _, angle in found]
    assert values == approx(block.phasors.ravel().tolist(), abs=2)
    fractions = re.findall(r"Fraction of second \(raw\): (\d+)", text)[-5:]
    assert fractions == ["0", "16667", "33333", "50000", "66667"]
