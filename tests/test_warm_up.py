"""A kernel that compiled at the first real fault would hold that fault up for many seconds."""

import subprocess
import sys

from testing.needs import ROOT

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from streamlocator.warmup import warm_up

CORE = ("realtime", "analysis", "signal_processing", "estimators")

def loaded():
    modules = [m for name, m in sys.modules.items() if name.partition(".")[2].startswith(CORE)]
    kernels = {f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)}
    return {(f.py_func.__qualname__, signature) for f in kernels for signature in f.signatures}

warm_up()
before = loaded()
import pytest
status = pytest.main(["-q", "-p", "no:cacheprovider", "-k", sys.argv[1], *sys.argv[2:]])
print("compiled late:", sorted(map(str, loaded() - before)))
sys.exit(status)
"""
CHOSEN = "three_terminals or a_limiter or live_stream or positive_seq or and_rates or digital or events"


def test_no_kind_of_line_or_data_needs_another_kernel():
    files = [f"tests/analysis/test_{name}.py" for name in ("lines", "records", "measurements")]
    files.append("tests/analysis/test_feeder_and_series_events.py")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, CHOSEN, *files], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.splitlines()[-1] == "compiled late: []"
