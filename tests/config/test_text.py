"""Telling encodings apart, and offering names."""

import pytest

from streamlocator.errors import InputError
from streamlocator.text import decode, normalise_name, on_offer


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Estação de Medição,Oscilógrafo", "cp1252"),
        ("Süd – Größe 5 °C", "cp1252"),
        ("Subestação", "cp1252"),
        ("ПС Южная,терминал 3", "cp1251"),
        ("ЮЖНАЯ,ВЛ-110", "cp1251"),
        ("ПС Южная,Сброс сигнала", "cp866"),
        ("南山变电站,220kV线路", "gbk"),
        ("1,A相电流", "gbk"),
    ],
)
def test_code_pages(text, encoding):
    assert decode(text.encode(encoding), "f") == (text, encoding)


def test_one_bad_byte_does_not_spoil_the_other_names():
    assert decode("Estação,Medição,".encode() + b"\xc3", "f") == ("Estação,Medição,\ufffd", "utf-8")


def test_a_declared_encoding_is_not_second_guessed():
    with pytest.raises(InputError, match="f: byte 4 is not valid utf-16"):
        decode(b"\xff\xfea\0b", "f")


def test_case_and_spacing_do_not_tell_names_apart():
    assert (
        normalise_name(" Große\tStraße  1 ")
        == normalise_name("GROSSE STRASSE 1")
        != normalise_name("GROSSESTRASSE 1")
    )


def test_the_likeliest_name_is_offered_first_and_the_rest_are_counted():
    assert on_offer("BIRCG", ["ALDER", "ALDER", "CEDAR", "ELM", "BIRCH"], 2) == '"BIRCH", "ALDER" and 2 more'
    assert on_offer("BIRCH", [], 2) == "none"
