import subprocess
import sys

import pytest

from streamlocator.demo import FAULTS
from testing.rig import START_S

WITHOUT_AMQTT = (
    "import sys; sys.modules['amqtt'] = None; from streamlocator.cli import main; sys.exit(main())"
)


@pytest.mark.parametrize("has_broker", [True, False], ids=["with amqtt", "without amqtt"])
def test_one_pass_from_another_folder(tmp_path, has_broker):
    program = ["-m", "streamlocator"] if has_broker else ["-c", WITHOUT_AMQTT]
    command = [sys.executable, *program, "demo", "--once"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=START_S)
    assert ran.returncode == 0, ran.stderr
    assert "Traceback" not in ran.stderr
    assert ("come from the broker" in ran.stdout) == has_broker
    assert ("There is no broker" in ran.stdout) != has_broker
    assert ("pip install '.[demo]'" in ran.stdout) != has_broker
    rows = [line.split() for line in ran.stdout.splitlines()]
    finals = {row[0]: (row[4], float(row[5])) for row in rows if row[1:2] == ["final"]}
    assert finals == {line: (f.type, pytest.approx(f.distance_km, abs=0.3)) for line, f in FAULTS.items()}
    assert list(tmp_path.iterdir()) == []
