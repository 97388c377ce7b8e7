"""Included files, syntax errors, placeholders, unit mistakes, and many lines' warnings."""

import pytest

from streamlocator.config import ConfigError
from tests.config.files import LINE, changed, load, problems

STREAM = '[[stream]]\nname = "north"\nurl = "tcp://127.0.0.1"\n'


def named(name):
    return changed('"L"', f'"{name}"').replace("ALDER", name)


def test_regions_are_included_with_their_own_paths(tmp_path):
    (tmp_path / "regions").mkdir()
    (tmp_path / "regions" / "t.csv").write_text("name,km\nT1,0\nT2,100\n")
    (tmp_path / "regions" / "b.toml").write_text(named("B").replace("# line", 'towers = "t.csv"'), "utf-16")
    (tmp_path / "regions" / "a.toml").write_text(STREAM + named("A"))
    patterns = "include = ['regions\\*.toml', 'regions/a.toml', '*.toml']\n"
    config = load(tmp_path, patterns + LINE + 'stream = "north"')
    assert [(line.name, len(line.towers)) for line in config.lines] == [("L", 0), ("A", 0), ("B", 2)]
    assert [stream.name for stream in config.streams] == ["north"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINE, 'a.toml: line "L": name: is also that of a line in'),
        (STREAM, 'a.toml: stream "north": name: is also that of a stream'),
        ('include = "lines.toml"', "a.toml: include: belongs in"),
        ("[mqtt]", "a.toml: mqtt: belongs in"),
        (named("A").replace("= 230", "= 0"), 'a.toml: line "A": voltage_kv'),
        ("x = ", "a.toml: is not valid TOML"),
        (None, "a.toml: cannot be read"),
    ],
)
def test_a_problem_names_the_included_file(tmp_path, text, message):
    if text:
        (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, 'include = "a.toml"\n' + STREAM + LINE)
    assert [message in problem for problem in caught.value.problems] == [True]


def test_an_include_that_finds_nothing_or_stands_too_low(tmp_path):
    assert problems(tmp_path, 'include = ["x/*.toml"]\n' + LINE) == ['include: no file matches "x/*.toml"']
    assert "put it above the first heading" in problems(tmp_path, LINE + 'include = ["a.toml"]')[0]


def test_magnitude_and_angle(tmp_path):
    text = (
        changed("[0.03, 0.36]", "{magnitude = 0.4, angle_deg = 60}")
        + "source_z1_ohm = {magnitude = 9, angle_deg = 90}"
    )
    line = load(tmp_path, text).lines[0]
    assert (line.z1_ohm, line.terminals[0].source_z1_ohm) == pytest.approx((20 + 34.641016j, 9j))
    assert "angle_deg: is missing" in problems(tmp_path, changed("[0.03, 0.36]", "{magnitude = 0.4}"))[0]
    assert "radians" in load(tmp_path, changed("[0.1, 1.08]", "{magnitude = 1.1, angle_deg = 1.4}")).doubts[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (r'towers = "C:\Users\me\towers.csv"', "Windows path"),
        ("towers = “towers.csv”", "curly quote"),
        ("pickup_a = 1,5", "decimal point"),
        ("pickup_a = −5", "typographic dash"),
        ("pickup_a = 50 A", "without its unit"),
        ("pickup_a = .5", "digit on each side"),
        ("pickup_a: 50", "not by a colon"),
        ("pickup a = 50", "no spaces"),
        ("towers = towers.csv", "needs quotes"),
        ('towers = "towers.csv', "quote is not closed"),
        ("z0m_ohm = 3+j40", "[R, X]"),
        ("z0m_ohm = [3, 40", "bracket is not closed"),
        ("z0m_ohm = [3; 40]", "separated by commas"),
        ("length_km = 5", "given twice"),
        ("; a note", "starts with #"),
    ],
)
def test_a_syntax_error_shows_its_line_and_cause(tmp_path, line, cause):
    (problem,) = problems(tmp_path, changed("# line", line))
    assert f"Line 11 is `{line}`: " in problem and cause in problem


def constants(text):
    return LINE[: LINE.index("length_km")] + text.replace("; ", "\n") + LINE[LINE.index("\n# line") :]


TOTALS = "z1_ohm = [3, 36]; z0_ohm = [10, 108]"
PER_MILE = "z1_ohm_per_km = [0.048, 0.579]; z0_ohm_per_km = [0.16, 1.74]"


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"length_km = 62.1; {TOTALS}; b1_us = 450", "length_km: looks like miles typed as kilometres"),
        (f"length_km = 62.1; {TOTALS}", "length_km: looks like miles typed as kilometres"),
        (
            f"length_km = 62.1; {TOTALS}; b1_us_per_km = 4.5",
            "length_km: looks like miles typed as kilometres",
        ),
        (f"length_mi = 100; {TOTALS}; b1_us = 450", "length_mi: looks like kilometres typed as miles"),
        (f"length_km = 100; {PER_MILE}; b1_us_per_km = 4.5", "z1_ohm_per_km: looks like ohms per mile"),
        (f"length_km = 100; {PER_MILE}", "z1_ohm_per_km: looks like ohms per mile"),
        (f"length_km = 62.1; {PER_MILE}; b1_us_per_km = 7.24", "whether the length should be length_mi"),
        (f"length_km = 100; {TOTALS}; b1_us_per_km = 7.24", "b1_us_per_km: looks like µS per mile"),
    ],
)
def test_check_fails_on_a_unit_mistake_that_still_loads(command, tmp_path, text, advice):
    assert [advice in doubt for doubt in load(tmp_path, constants(text)).doubts] == [True]
    status, _, errors = command("check", "-c", "lines.toml")
    assert status == 2 and advice in errors


def test_the_right_units_bring_no_doubt(tmp_path):
    text = f"length_mi = 62.1; {PER_MILE}; b1_us_per_km = 7.24; b0_us_per_km = 4.6".replace(
        "_per_km", "_per_mi"
    )
    assert load(tmp_path, constants(text)).warnings == ()


def test_check_fails_on_placeholders_but_not_on_those_of_names(command, tmp_path):
    marked = changed("= 100", "= 100  # PLACEHOLDER").replace('"A"', '"A"  # PLACEHOLDER')
    config = load(tmp_path, "# Replace each PLACEHOLDER\n" + named("first") + marked)
    assert ['line "L": a PLACEHOLDER still stands for length_km;' in doubt for doubt in config.doubts] == [
        True
    ]
    assert [command("check", "-c", "lines.toml", *words)[0] for words in ([], ["--line", "first"])] == [2, 0]


def test_the_same_warning_for_300_lines_is_given_once(command, tmp_path):
    text = "".join(named(f"L{n}").replace("b0_us_per_km = 2.9", "") for n in range(300))
    config = load(tmp_path, text)
    (warning,) = config.warnings
    assert 'line "L0": b0_us_per_km: is not given' in warning and "Likewise 299 more lines" in warning
    assert ['line "L200"' in each for each in config.warnings_of("L200")] == [True]
    assert len(command("check", "-c", "lines.toml")[2].splitlines()) == 1
