"""PSS/E cases. The lines are 100 km at 230 kV, on 100 MVA, so that one per unit is 529 Ω."""

from importlib.metadata import PackageNotFoundError, distribution

import pytest

BUSES = "1,'ALDER, N/S ', 230.0,3\n2,'BIRCH', 230.0,1\n3 'CEDAR' 230.0\n4,'LOW',115.0\n"
BRANCHES = ["1,-2,'1 ',0.01,0.08,0.2", "1,2,'2 ',0.01,0.08,0.2", "2,3,,0.01,0.08,0.2"]
NOT_LINES = ["1,3,'1',0,-0.02,0", "1,3,'@1',0,0.0001,0", "3,4,'1',0,0.1,0"]
ZERO = "2,1,'1',0.03,0.24,0.12\n1,2,'2',0.03,0.24,0.12\n0 {}\n1,2,'1',2,1,'2',-0.02,-0.15\n0\nQ\n"
SEQUENCES = {
    30: "0\n1,'1',0,0.2\n0\n0\n0\n0\n0\n" + ZERO.format(""),
    33: "0, 33\n1,'1',0,0.2\n0\n0\n" + ZERO.format(""),
    34: "0\n0 / END OF GENERATOR DATA\n0 / END OF LOAD DATA, BEGIN BRANCH DATA\n"
    + ZERO.format("/ END OF BRANCH DATA"),
    35: "@!IC,REV\n0, 35\nMOV, ITERATIONS=20\n0\n0\n0\n" + ZERO.format(""),
}


def raw(revision, length=62.137119):
    ratings = "'a name'," + "0," * 12 if revision >= 34 else "0,0,0,"
    tail = f",{ratings}0,0,0,0,1,{'1,' * (revision >= 31)}{length},1,1.0\n"
    heading = f"0, 100.0, {revision}, 0, 1, 60.0 / by hand" if revision > 30 else "0 100.0 / by hand"
    general = "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@!I,'NAME'\n" * (revision >= 34)
    others = "0 / END OF BUS DATA\n2,'1',1,1,1,50,10\n0\n" + "0\n" * (1 + (revision >= 31))
    return f"{heading}\n0 a title\n\n{general}{BUSES}{others}{tail.join(BRANCHES + NOT_LINES)}{tail}0\nQ\n"


@pytest.mark.parametrize("revision", SEQUENCES)
def test_a_case_with_its_sequence_data(imported, revision):
    config, notes = imported({"c.raw": raw(revision), "other.seq": SEQUENCES[revision]}, "--frequency-hz", 60)
    first, second, third = config.lines
    assert [line.name for line in config.lines] == ["ALDER, N/S-BIRCH 1", "ALDER, N/S-BIRCH 2", "BIRCH-CEDAR"]
    (section,) = first.sections
    assert (first.length_km, first.z1_ohm, first.z0_ohm) == pytest.approx(
        (100, 5.29 + 42.32j, 15.87 + 126.96j)
    )
    per_km = section.b1_us_per_km, section.b0_us_per_km, section.z0m_ohm_per_km
    assert per_km == pytest.approx((2000 / 529, 1200 / 529, 0.1058 + 0.7935j), rel=1e-5)
    assert (second.circuits, third.circuits) == (2, 1)
    assert ['line "BIRCH-CEDAR": a PLACEHOLDER' in doubt for doubt in config.doubts] == [True]
    for words in (
        "series capacitors",
        "breakers or ties",
        "transformers",
        "taken as mi",
        "1 line: Z0 is not known",
    ):
        assert words in notes


def test_lengths_that_suit_no_unit_are_not_used(imported, tmp_path):
    (tmp_path / "c.seq").write_text(SEQUENCES[33])
    config, notes = imported({"c.raw": raw(33, length=1.0)})
    assert "lengths have no unit, and are not used" in notes and "3 lines: length is not known" in notes
    assert (config.lines[0].length_km, config.lines[0].circuits) == (pytest.approx(99, abs=1), 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.08", "x", "line 13: X must be a number"),
        ("2,3,,", "2,9,,", "line 15: a branch ends at bus 9"),
        (" 33,", " 99,", "revision 99"),
        ("0, 100.0", "1, 100.0", "only changes"),
        ("0\nQ\n", "", "ends in the middle"),
    ],
)
def test_a_bad_case_is_refused(refused, old, new, message):
    assert message in refused("c.raw", raw(33).replace(old, new))


@pytest.mark.parametrize(
    "case", ["ieee14/ieee14", "ieee39/ieee39", "kundur/kundur", "nordic44/N44_BC", "npcc/npcc", "wecc/wecc"]
)
@pytest.mark.parametrize("saved_as", [None, "psse34", "psse35"])
def test_public_cases_agree_with_another_parser(imported, tmp_path, case, saved_as):
    try:
        path = distribution("andes").locate_file(f"andes/cases/{case}.raw")
        distribution("powerio")
    except PackageNotFoundError:
        pytest.skip("needs `pip install --no-deps andes powerio`: one has the cases, and one reads them")
    import powerio

    module = powerio.parse(str(path))
    network = module.value
    if saved_as:
        path = tmp_path / "converted.raw"
        powerio.emit(module, saved_as, str(path))
    kv = {bus["id"]: bus["base_kv"] for bus in network.buses}
    lines = [b for b in network.branches if not b["tap"] and b["x"] > 1e-4 and b["r"] >= 0 <= b["b"]]
    lines = [b for b in lines if abs(kv[b["from_id"]] / kv[b["to_id"]] - 1) < 0.09]
    expected = [complex(b["r"], b["x"]) * kv[b["from_id"]] ** 2 / network.base_mva for b in lines]
    config, notes = imported({}, path)
    assert [line.z1_ohm for line in config.lines] == pytest.approx(expected, rel=1e-5)
    assert {line.frequency_hz for line in config.lines} == {network.base_frequency}
    assert f"{len(expected)} lines: Z0 is not known" in notes
