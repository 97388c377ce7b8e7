import json
from pathlib import Path

import pytest

from streamlocator.comtrade import read_record

HEAD = """
[[line]]
name = "L"
frequency_hz = 50
"""
CHANNELS = """
voltage = ["VA", "VB", "VC"]
current = ["IA", "IB", "IC"]
"""
CONDUCTORS = """
voltage_kv = 132
length_km = 60
z1_ohm_per_km = [0.07, 0.4]
z0_ohm_per_km = [0.25, 1.2]
b1_us_per_km = 0
b0_us_per_km = 0
"""
ENDS = "".join(
    f'[[line.terminal]]\nname = "{name}"\nstation = "{name}"{CHANNELS}source_z1_ohm = [1, {x_ohm}]\n'
    for name, x_ohm in (("Elm", 10), ("Fir", 15))
)
SPAN = """
[[line.span]]
name = "{name}"
{parent}
length_km = {km}
z1_ohm_per_km = [0.3, 0.4]
z0_ohm_per_km = [0.6, 1.3]
load_kva = [500, 200]
indicator = "FI {name}"
"""
SPANS = SPAN.format(name="fork", parent="", km=4) + "".join(
    SPAN.format(name=name, parent='parent = "fork"', km=km) for name, km in (("mill", 3), ("quarry", 5))
)
LOAD = "[[line.tapped_load]]\nat_km = {}\nrated_mva = {}\n"
STREAM = '[[stream]]\nname = "pdc"\nurl = "tcp://127.0.0.1:4712"\nidcode = 7\n'
SUBSTATION = f'[[line.terminal]]\nname = "Sub"\nstation = "Sub"{CHANNELS}'
CONFIGS = {
    "line": HEAD + CONDUCTORS + ENDS,
    "double": HEAD + CONDUCTORS + "z0m_ohm_per_km = [0.1, 0.6]\n" + ENDS,
    "loaded": HEAD + CONDUCTORS + ENDS + LOAD.format(20, 30) + LOAD.format(45, 10),
    "one-stream": STREAM + HEAD + CONDUCTORS + ENDS.replace("station =", 'stream = "pdc"\nstation ='),
    "feeder": HEAD + "voltage_kv = 11\n" + SUBSTATION + SPANS,
    "motors": HEAD + "voltage_kv = 11\nload_exponents = [0, 0]\n" + SUBSTATION + SPANS,
}


@pytest.fixture
def attempt(command):
    """Runs `simulate` on one of `CONFIGS`, which it leaves as lines.toml."""

    def run(config, options):
        Path("lines.toml").write_text(CONFIGS[config])
        return command("simulate", "-c", "lines.toml", "-o", "out", *options.split())

    return run


@pytest.fixture
def truth_of(attempt):
    def run(config, options):
        status, output, errors = attempt(config, f"--json {options}")
        assert status == 0, errors
        return json.loads(output)

    return run


@pytest.fixture
def recorded(truth_of):
    """The truth, then each end's record without noise: three voltages and three currents."""

    def run(config, options):
        truth = truth_of(config, f"--comtrade --noise-percent 0 {options}")
        return truth, *(read_record(Path(file)) for file in truth["files"])

    return run


@pytest.fixture
def replayed(command):
    def run(truth):
        status, output, errors = command("replay", "-c", "lines.toml", "--json", *truth["files"])
        assert status == 0, errors
        return [json.loads(line) for line in output.splitlines()]

    return run
