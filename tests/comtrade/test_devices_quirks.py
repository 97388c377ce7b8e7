"""What real devices write against the standard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamlocator.comtrade import read_record
from tests.comtrade.files import CFG, DAT, TABLE, VALUES, binary, read, zipped

LINES = CFG.splitlines()
FIRST = LINES[2].split(",")
WITHOUT_STATUS = "\n".join([LINES[0], "3,3A,0D", *LINES[2:5], *LINES[7:]])


def test_a_zic_is_a_zip(tmp_path):
    assert_allclose(read_record(zipped(tmp_path / "r.ZIC", {"r.cfg": CFG, "r.dat": DAT})).values, VALUES)


@pytest.mark.parametrize(
    ("written", "names"),
    [
        ("VA,,Birch, north", ("VA", "", "Birch, north")),
        ("Bus 1, VA,A,Birch", ("Bus 1, VA", "A", "Birch")),
        ("Line 7, bay 2, VA,,", ("Line 7, bay 2, VA", "", "")),
    ],
)
def test_a_comma_in_a_channels_names(tmp_path, written, names):
    record = read(tmp_path, CFG.replace(LINES[2], ",".join(["1", written, *FIRST[4:]])))
    channel = record.channels[0]
    assert (channel.name, channel.phase, channel.circuit) == names
    assert_allclose(record.values, VALUES)
    assert "line 3: analog channel 1 has a comma" in record.warnings[0]


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_a_status_word_that_is_not_declared(tmp_path, form):
    text = "".join(",".join(f"{value:.0f}" for value in row[:5]) + ",0\n" for row in TABLE)
    record = read(tmp_path, WITHOUT_STATUS.replace("ASCII", form), text if form == "ASCII" else binary("<i2"))
    assert_allclose(record.values, VALUES)
    assert "a status word more than the header declares" in record.warnings[0]


@pytest.mark.parametrize("blank", ["", " "])
def test_a_blank_frequency(tmp_path, blank):
    record = read(tmp_path, "\n".join([*LINES[:7], blank, *LINES[8:]]))
    assert record.frequency_hz == 0
    assert np.array_equal(record.time_s, read(tmp_path).time_s)
