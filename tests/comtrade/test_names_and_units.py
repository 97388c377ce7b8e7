"""Headers with short Cyrillic names, and with a unit for each side of the transformer."""

import pytest
from numpy.testing import assert_allclose

from streamlocator.text import decode
from tests.comtrade.files import CFG, TABLE, read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("ПС Липа,REC1\n" + "1,Ua_2СШ,,,V\n4,Ia_ВЛ,,,A\n" * 30, "cp1251"),
        ("ПС 220,ТН 1СШ,ВЛ-2,кВ", "cp1251"),
        ("ПС 220,ТН 1СШ,ВЛ-2,кВ", "cp866"),
        ("PS 7,1,Ua,,,В,2,Ia,,,А", "cp1251"),
        ("ТЭЦ-3,Uни,3I0п,В/кВ", "cp1251"),
        ("1,A相,2,B相,3,C相", "gbk"),
        ("220kV母线I_Ua,214开关_Ia", "gbk"),
        ("Jyväskylä,pää", "cp1252"),
        ("Poste à Nîmes,Ø A", "cp1252"),
    ],
)
def test_short_words_tell_the_code_page(text, encoding):
    assert decode(text.encode(encoding), "f") == (text, encoding)


def with_first_channel(unit, ratings):
    lines = CFG.splitlines()
    lines[2] = f"1,Ua,A,,{unit},1,0,0,-32767,32767,{ratings}"
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("unit", "ratings", "volts"),
    [
        ("В/кВ", "220,100,S", 2200),
        ("В/кВ", "110,110,S", 1000),
        ("В/кВ", "220,100,P", 1000),
        ("kV / V", "400,100,S", 4000),
        ("V/V", "220000,100,S", 2200),
    ],
)
def test_a_unit_for_each_side(tmp_path, unit, ratings, volts):
    record = read(tmp_path, with_first_channel(unit, ratings))
    assert (record.channels[0].unit, record.channels[0].known_primary, record.warnings) == ("V", True, ())
    assert_allclose(record.values[:, 0], TABLE[:, 2] * volts)


def test_secondary_values_without_ratings_stay_in_the_secondary_unit(tmp_path):
    record = read(tmp_path, with_first_channel("В/кВ", "1,1,S"))
    assert not record.channels[0].known_primary
    assert_allclose(record.values[:, 0], TABLE[:, 2])


@pytest.mark.parametrize("unit", ["V/Hz", "A/s", "V/A"])
def test_a_quotient_is_neither_a_voltage_nor_a_current(tmp_path, unit):
    assert read(tmp_path, with_first_channel(unit, "1,1,P")).channels[0].unit == unit
