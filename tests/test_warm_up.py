"""A kernel that compiled at the first real fault would hold that fault up for many seconds.

numba compiles again for each new set of argument types, such as an int where a float was before.
"""

import subprocess
import sys
from dataclasses import replace

import pytest

from streamlocator.simulate import Pmu, as_phasors, cases, simulate
from testing.lines import PLAIN, with_ends
from testing.needs import ROOT
from testing.pipeline import FAULT, NOISY, run

SCRIPT = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from streamlocator.service.process import prepare

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    named = ((f"{each.py_func.__module__}.{each.py_func.__qualname__}", each) for each in kernels)
    ours = ((name, each) for name, each in named if name.startswith("streamlocator."))
    return {(name, types) for name, each in ours if ".simulate." not in name for types in each.signatures}

prepare()
before = loaded()
import pytest
status = pytest.main(["-q", "-p", "no:cacheprovider", "-k", sys.argv[1], *sys.argv[2:]])
print("compiled late:", sorted(map(str, loaded() - before)))
sys.exit(status)
"""
CHOSEN = (
    "three_terminals or a_limiter or live_stream or positive_seq or and_rates or digital or events "
    "or no_stated_class or wrong_settings or bad_data or redundancy"
)


@pytest.mark.parametrize("rate_hz", [10, 30, 60, 120])
@pytest.mark.parametrize("pmu_class", ["P", "M"])
def test_a_line_with_no_stated_class_gives_an_event(pmu_class, rate_hz):
    """Each filter that the terminals might have is then tried."""
    line = with_ends(PLAIN, pmu_class=pmu_class)
    scenario = replace(cases.trip(line, replace(FAULT, start_s=2.003), 6), end_s=4)
    pmus = dict.fromkeys((end.name for end in line.terminals), Pmu(rate_hz=rate_hz))
    window = as_phasors(simulate(line, scenario), pmus, NOISY, seed=1)
    assert len(run(with_ends(line, pmu_class=None), window).finals) == 1


def test_no_kind_of_line_or_data_needs_another_kernel_or_signature():
    kinds = ("lines", "records", "measurements", "feeder_and_series_events", "wrong_settings")
    files = [*(f"tests/analysis/test_{name}.py" for name in kinds), "tests/realtime", __file__]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, CHOSEN, *files], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines()[-1] == "compiled late: []"
