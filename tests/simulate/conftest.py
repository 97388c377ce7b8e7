from dataclasses import replace

import pytest

from streamlocator.simulate import Fault
from testing import lines
from tests.simulate import spice

# Inceptions lie half-way between steps, where the simulator places them without rounding.
CIRCUITS = {
    "arc to earth": (lines.PLAIN, Fault("AG", 30, 5, arc_volts=2000, start_s=5376.5 / 15360)),
    "two phases": (lines.PLAIN, Fault("BC", 80, 2, start_s=5424.5 / 15360)),
    "untransposed double circuit": (lines.UNTRANSPOSED, Fault("CAG", 20, 10, start_s=5404.5 / 15360)),
    "conducting varistors": (lines.COMPENSATED, Fault("ABCG", 70, 1, start_s=5376.5 / 15360)),
}


@pytest.fixture(scope="session", params=CIRCUITS)
def solved_by_ngspice(request, tmp_path_factory):
    """A standing fault, and its waveforms."""
    line, fault = CIRCUITS[request.param]
    line = replace(line, terminals=tuple(replace(t, source_z0_ohm=t.source_z1_ohm) for t in line.terminals))
    return fault, spice.solve(line, fault, tmp_path_factory.mktemp("ngspice"))
