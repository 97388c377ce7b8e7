"""Tables of lines. Nearly all describe 100 km at 230 kV, with Z1 = 5 + j40 Ω and B1 = 400 µS."""

import io
import zipfile

import openpyxl
import pytest

from testing.utility.grids import HEADINGS

ROW = "Alder-Birch,Alder,Birch,230,60,62.137119,5,40,15,120,400,250"
CLEAN = f"{HEADINGS}\n{ROW}\n"
LEAD, NAMES = "Line,From,To,kV,Hz,Length (km),", "Alder-Birch,Alder,Birch,230,60,100,"
PER_UNIT = "0.00945180,0.0756144,0.0283554,0.226843,0.2116,0.13225"


def table(headings, cells):
    return f"{LEAD}{headings}\n{NAMES}{cells}\n"


def with_unit(series, shunt):
    return ",".join(
        [*(f"{name} {series}" for name in ("R1", "X1", "R0", "X0")), f"B1 {shunt}", f"B0 {shunt}"]
    )


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


SAME = {
    "clean": CLEAN,
    "european": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("ohm", "Ω")
    .replace("uS", "µS")
    .encode("utf-16"),
    "code page": CLEAN.replace("uS", "µS").replace(",", "\t").encode("cp1252"),
    "title, units and total": "Lines,,\n\nLine,From,To,Voltage,Frequency,Length,R1,X1,R0,X0,B1,B0\n"
    f",,,kV,Hz,miles,ohms,ohms,ohms,ohms,uS,uS\nNorth region\n{ROW}\n,,,\nTotal,,,,,62.1,5,40\nChecked by J.",
    "total with no label": f"{CLEAN},,,,,62.14,5,40\n",
    "groups": "Line,From,To,kV,Hz,Length,Positive sequence,,,Zero sequence,,\n"
    f",,,,,km,R (ohm),X (ohm),B (uS),R (ohm),X (ohm),B (uS)\n{NAMES}5,40,400,15,120,250",
    "per km": table(with_unit("[Ohm/km]", "[uS/km]"), "0.05,0.4,0.15,1.2,4,2.5"),
    "per mile": table(
        with_unit("ohms per mile", "(umho/mi)"), "0.0804672,0.643738,0.241402,1.93121,6.43738,4.02336"
    ),
    "per unit": table(with_unit("(pu)", "(p.u.)") + ",Base MVA", f"{PER_UNIT},100"),
    "base in the title": "Per unit on 100 MVA base\n" + table(with_unit("pu", "pu"), PER_UNIT),
    "per cent": table(with_unit("(% on 100 MVA)", "(Mvar)"), "0.94518,7.56144,2.83554,22.6843,21.16,13.225"),
    "polar": table(
        "Z1 (ohm),Z1 Angle (deg),Z0MAG (ohm),Z0ANG,C1 (nF/km),C0 (uF)",
        "40.3113,82.875,120.934,82.875,10.6103,0.663146",
    ),
    "complex": table("Z1 (ohm),Z0 (ohm),B1 (mS),B0 (S)", "5+j40,120.934∠82.875°,0.4,2.5E-4"),
    "keys": "name,from_bus,to_bus,voltage_kv,frequency_hz,length_km,"
    "r1_ohm_per_km,x1_ohm_per_km,r0_ohm,x0_ohm,b1_us,b0_us\n"
    f"{NAMES}0.05,0.4,15,120,400,250",
    "more columns": f"ID,{HEADINGS},Owner,Rating (A),X/R,Source X1 (ohm)\n7,{ROW},us,1200,8,12",
    "workbook": workbook(
        [["Lines"], [], HEADINGS.split(","), [*ROW.split(",")[:3], *map(float, ROW.split(",")[3:])]]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_line(imported, form):
    config, _ = imported({"t.xlsx" if form == "workbook" else "t.csv": SAME[form]})
    (line,), (section,) = config.lines, config.lines[0].sections
    assert (line.name, [end.name for end in line.terminals]) == ("Alder-Birch", ["Alder", "Birch"])
    values = line.length_km, line.z1_ohm, line.z0_ohm, section.b1_us_per_km, section.b0_us_per_km
    assert values == pytest.approx((100, 5 + 40j, 15 + 120j, 4, 2.5), rel=2e-5)
    assert (line.voltage_kv, line.frequency_hz, config.warnings) == (230, 60, ())


SECTIONS = "Line,Section,From,To,Type,kV,Hz,Length (km),R1 (ohm/km),X1 (ohm/km),R0 (ohm/km),X0 (ohm/km)\n"
OVERHEAD, CABLE = "230,60,60,0.05,0.4,0.15,1.2", "230,60,5,0.03,0.18,0.15,0.1"


@pytest.mark.parametrize(
    "rows",
    [
        f"L,,A,J,OH,{OVERHEAD}\nL,,J,B,UG cable,{CABLE}\n",
        f"L,2,A,B,Cable,{CABLE}\nL,1,A,B,,{OVERHEAD}\nL,Total,A,B,,230,60,65,1,1,1,1\n",
        f"L,north,A,B,,{OVERHEAD}\n,river,,,cable,,,{CABLE[7:]}\nL total,,,,,,,65,1,1\n",
    ],
)
def test_sections(imported, rows):
    config, notes = imported({"t.csv": SECTIONS + rows})
    (line,) = config.lines
    assert 'taken as the sections of "L"' in notes and ("as totals" in notes) == ("otal" in rows)
    assert [(each.kind, each.length_km) for each in line.sections] == [("overhead", 60), ("cable", 5)]
    assert ([end.name for end in line.terminals], line.z1_ohm.imag) == (["A", "B"], pytest.approx(24.9))


def test_circuits_are_lines_of_their_own_and_names_stay_text(imported):
    name = '007 ""x"" \\ [a]'
    config, _ = imported({"t.csv": f'{HEADINGS},Ckt\n{ROW},1\n{ROW},2\n"{name}",Total Refinery{ROW[17:]},1'})
    assert [line.name for line in config.lines] == ["Alder-Birch 1", "Alder-Birch 2", '007 "x" \\ [a]']


def test_what_is_lacking_is_listed_and_fails_check(command, imported):
    config, notes = imported(
        {"t.csv": "From,To,kV,R (ohm),X (ohm),B (uS),Owner,Rate C\nA,B,230,5,40,407,us,900"},
        "--frequency-hz",
        60,
    )
    assert (config.lines[0].name, config.lines[0].length_km) == ("A-B", pytest.approx(100, abs=0.2))
    assert all(
        words in notes for words in ("length is not known", "Z0 is not known", 'not used: "Owner", "Rate C"')
    )
    assert command("check", "-c", "lines.toml")[0] == 2


def test_options_give_what_the_table_does_not(imported):
    text = table(with_unit("(pu)", "(pu)"), PER_UNIT).replace(" (km)", "")
    (line,) = imported({"t.csv": text}, "--base-mva", 100, "--length-unit", "mi")[0].lines
    assert (line.length_km, line.z1_ohm) == pytest.approx((160.9344, 5 + 40j), rel=1e-5)


def test_an_encoding_is_given_where_the_guess_fails(imported, command):
    config, notes = imported(
        {"t.csv": CLEAN.replace("Alder", "Łódź").encode("cp1250")}, "--encoding", "cp1250"
    )
    assert (config.lines[0].name, notes) == ("Łódź-Birch", "")
    assert command("import", "t.csv", "--encoding", "rot13")[0] == 2


BAD = {
    'line 1: column "Length" may be kilometres or miles': CLEAN.replace(" (mi)", ""),
    'line 1: column "X1" has no unit': CLEAN.replace("X1 (ohm)", "X1"),
    'column "B1 (ohm)" has no unit': CLEAN.replace("B1 (uS)", "B1 (ohm)"),
    'column "R0 (ohm/span)" has no unit': CLEAN.replace("R0 (ohm)", "R0 (ohm/span)"),
    "is in secondary ohms": CLEAN.replace("X0 (ohm)", "X0 (ohm sec)"),
    'line 2: column "R1 (pu)" needs a column "Base MVA"': table(with_unit("(pu)", "(pu)"), PER_UNIT),
    '"X1 (ohm)" and "X (ohm)" mean the same': CLEAN.replace("X0 (", "X ("),
    "may be degrees or radians": table("Z1 (ohm),Z1 angle", "40,1.45"),
    "is a magnitude without its angle": table("Z1 (ohm)", "40"),
    "line 2: column \"X1 (ohm)\" must be a plain decimal number, not '#REF!'": CLEAN.replace(
        ",40,", ",#REF!,"
    ),
    'line 2: column "X1 (ohm)" is empty': CLEAN.replace(",5,40,", ",,,"),
    'column "Hz" must be 50 or 60': CLEAN.replace(",60,", ",400,"),
    "line 2: has 13 cells under 12 headings": CLEAN.replace("62.1", "62,1"),
    'line 3: is a second row of "Alder-Birch"': CLEAN + ROW,
    "parallel circuits in a column Circuit": CLEAN + ROW.replace("62.1", "63.4"),
    "has no header row": ROW,
    "lists no lines": HEADINGS,
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_table_is_refused(refused, message):
    assert message in refused("t.csv", BAD[message])


def with_sheet(xml):
    data = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook())) as old,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, xml if name.endswith("sheet1.xml") else old.read(name))
    return data.getvalue()


SHEET = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>{}</sheetData></worksheet>'
HOSTILE = {
    "larger than the limit of 32 MiB": lambda: with_sheet(" " * (33 << 20)),
    "limit of 1,048,576 rows": lambda: with_sheet(SHEET.format('<row r="2000000000"/>')),
    "2,000,000 cells": lambda: with_sheet(
        SHEET.format("".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(1, 200)))
    ),
    "EntitiesForbidden": lambda: with_sheet('<!DOCTYPE w [<!ENTITY a "a">]>' + SHEET.format("&a;")),
    "cannot be read as an .xlsx": lambda: workbook()[:-40],
    "save it as .xlsx or CSV": lambda: b"\xd0\xcf\x11\xe0" + bytes(500),
}


@pytest.mark.parametrize("message", HOSTILE)
def test_a_workbook_past_the_limits_is_refused(refused, message):
    assert message in refused("t.xlsx", HOSTILE[message]())
