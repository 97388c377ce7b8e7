"""Tower geometry and tapped loads in the configuration."""

import numpy as np
import opendssdirect as dss
import pytest

from streamlocator.grid.line import TappedLoad
from tests.config.files import LINE, changed, load, problems

CONSTANTS = LINE[LINE.index("length_km") : LINE.index("# line")]
GEOMETRY = """
[line.geometry]
positions_m = [[-7.5, 15], [0, 15], [7.5, 17]]
conductor = { diameter_mm = 28, gmr_mm = 11.3, resistance_ohm_per_km = 0.072 }
earth_wire_positions_m = [[-5, 23], [5, 23]]
earth_wire = { diameter_mm = 11, gmr_mm = 2, resistance_ohm_per_km = 1.2 }
earth_resistivity_ohm_m = 300
"""


def text(geometry=GEOMETRY, keys="length_km = 100\n", sections=""):
    return changed(CONSTANTS, keys + geometry + sections)


def matrices(folder, *args, **kwargs):
    line = load(folder, text(*args, **kwargs)).lines[0]
    return [section.matrices(line.circuits) for section in line.sections]


def test_the_matrices_are_those_of_opendss(tmp_path):
    dss.Text.Commands("""clear
        set DefaultBaseFrequency=60
        new circuit.c basekv=230
        new wiredata.p diam=28 radunits=mm gmrac=11.3 gmrunits=mm rac=0.072 runits=km
        new wiredata.e diam=11 radunits=mm gmrac=2 gmrunits=mm rac=1.2 runits=km
        new linegeometry.g nconds=5 nphases=3
        ~ cond=1 wire=p x=-7.5 h=15 units=m cond=2 wire=p x=0 h=15 units=m cond=3 wire=p x=7.5 h=17 units=m
        ~ cond=4 wire=e x=-5 h=23 units=m cond=5 wire=e x=5 h=23 units=m reduce=y
        new line.l bus1=sourcebus bus2=b geometry=g length=1 units=km rho=300 earthmodel=fullcarson
        solve""")
    dss.Lines.Name("l")
    ((z, b),) = matrices(tmp_path)
    assert z.imag.ravel() == pytest.approx(dss.Lines.XMatrix(), rel=0.015)
    assert z.real.ravel() == pytest.approx(dss.Lines.RMatrix(), rel=0.03)
    assert b.ravel() / (2e-9 * np.pi * 60) == pytest.approx(dss.Lines.CMatrix(), rel=0.002)


def test_a_bundle_is_its_wires_in_parallel(tmp_path):
    conductor = "conductor = { diameter_mm = 28, resistance_ohm_per_km = 0.07%s }\n"
    centres = [[-9, 20], [0, 20], [9, 20]]
    wires = [[x + side, y] for side in (-0.2, 0.2) for x, y in centres]
    twin = conductor % ", bundle = 2, spacing_mm = 400"
    ((z, b),) = matrices(tmp_path, f"[line.geometry]\npositions_m = {centres}\n{twin}")
    ((z6, b6),) = matrices(tmp_path, f"[line.geometry]\npositions_m = {wires}\n{conductor % ''}")
    join = np.tile(np.eye(3), 2)
    assert z == pytest.approx(np.linalg.inv(join @ np.linalg.inv(z6) @ join.T), rel=1e-3)
    assert b == pytest.approx(join @ b6 @ join.T, rel=2e-3)


def test_sections_share_the_tower_and_move_the_phases(tmp_path):
    sections = "".join(f'[[line.section]]\nlength_km = 30\nphase_order = "{o}"\n' for o in ("ABC", "c-a-b"))
    (first, _), (second, _) = matrices(tmp_path, keys="", sections=sections)
    moved = [1, 2, 0]  # A now hangs where B did
    assert second == pytest.approx(first[np.ix_(moved, moved)])


def test_feet_and_inches_give_the_same(tmp_path):
    metric = "positions_m = [[-6.096, 15.24], [0, 15.24], [6.096, 15.24]]\nconductor = { diameter_mm = 25.4, "
    imperial = "positions_ft = [[-20, 50], [0, 50], [20, 50]]\nconductor = { diameter_in = 1, "
    ((z, b),) = matrices(tmp_path, f"[line.geometry]\n{metric}resistance_ohm_per_km = 0.1 }}\n")
    ((z_ft, b_ft),) = matrices(tmp_path, f"[line.geometry]\n{imperial}resistance_ohm_per_mi = 0.1609344 }}\n")
    assert z_ft == pytest.approx(z)
    assert b_ft == pytest.approx(b)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[0, 15], ", "", "positions_m: must be 3 or 6 pairs"),
        ("[0, 15]", "[15, 0]", "with heights from 1"),
        ("[0, 15]", "[-7.5, 15]", "two wires touch"),
        ("diameter_mm = 28", "diameter_mm = 0.028", "conductor: diameter_mm: must be at least 2"),
        ("gmr_mm = 11.3", "gmr_mm = 20", "gmr_mm: must be at most 14"),
        ("gmr_mm = 11.3", "bundle = 2", "spacing_mm: is missing"),
        ("earth_wire_positions_m = [[-5, 23], [5, 23]]", "", "earth_wire_positions_m: is missing"),
        ("length_km = 100", 'length_km = 100\nphase_order = "ABB"', "phase_order: must be the phase at each"),
        ("length_km = 100", "length_km = 100\nz1_ohm = [3, 36]", "z1_ohm: repeats"),
    ],
)
def test_a_mistake_is_named_once(tmp_path, old, new, said):
    (problem,) = problems(tmp_path, text().replace(old, new))
    assert said in problem


def test_a_phase_order_needs_a_geometry(tmp_path):
    (problem,) = problems(tmp_path, changed("# line", 'phase_order = "ABC"'))
    assert "needs a geometry" in problem


def test_tapped_loads_are_kept_in_order_of_distance(tmp_path):
    loads = (
        "[[line.tapped_load]]\nat_mi = 50\nrated_mva = 25\n[[line.tapped_load]]\nat_km = 8\nrated_mva = 10"
    )
    line = load(tmp_path, changed("# line", loads)).lines[0]
    assert line.tapped_loads == (TappedLoad(8, 10), TappedLoad(80.4672, 25))
    assert line.reversed().tapped_loads[1] == TappedLoad(92, 10)


def test_a_tapped_load_needs_a_rating_and_a_place_on_the_line(tmp_path):
    said = problems(tmp_path, changed("# line", "[[line.tapped_load]]\nat_km = 120"))
    assert [each.split(": ")[1] for each in said] == ["rated_mva", "at_km"]
