import subprocess
import sys

import pytest

from streamlocator.service.demo import FAULTS
from testing.rig import START_S


def test_one_pass_from_another_folder(tmp_path):
    command = [sys.executable, "-m", "streamlocator", "demo", "--once"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=START_S)
    assert ran.returncode == 0, ran.stderr
    assert "Traceback" not in ran.stderr
    rows = [line.split() for line in ran.stdout.splitlines()]
    finals = {row[0]: (row[4], float(row[5])) for row in rows if row[1:2] == ["final"]}
    assert finals == {line: (f.type, pytest.approx(f.distance_km, abs=0.3)) for line, f in FAULTS.items()}
    assert list(tmp_path.iterdir()) == []
