"""Lessons outlive the process and a reload, for as long as the line's settings stand."""

import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamlocator.cli import main
from streamlocator.config import load_config
from streamlocator.errors import InputError
from streamlocator.service.persistence.stored_lessons import FOLDER_NAME, StoredMemory, stored_lessons
from streamlocator.simulate import Errors, Fault, as_phasors, cases, simulate
from testing.learning import watch

VERSION_1 = Path(__file__).parents[1] / "archive" / "version_1" / "lessons.json"
TERMINAL = '[[line.terminal]]\nname = "{0}"\nstation = "{0}"\npmu_class = "P"\n'
CHANNELS = 'voltage = ["VA", "VB", "VC"]\ncurrent = ["IA", "IB", "IC"]\n'
TEXT = """
[[line]]
name = "North/1"
frequency_hz = 60
voltage_kv = 230
length_km = 100
z1_ohm_per_km = [0.03, 0.36]
z0_ohm_per_km = [0.1, 1.08]
b1_us_per_km = 4.5
b0_us_per_km = 2.9
""" + "".join(TERMINAL.format(name) + CHANNELS for name in "SR")


def configured(folder, text=TEXT):
    (folder / "lines.toml").write_text(text)
    return load_config(folder / "lines.toml")


@pytest.fixture
def config(tmp_path):
    return configured(tmp_path)


@pytest.fixture
def path(config):
    (config.store.path / FOLDER_NAME).mkdir(parents=True)
    return config.store.path / FOLDER_NAME / "North%2F1.json"


@contextmanager
def service_memory(config):
    memory = StoredMemory(config)
    try:
        yield memory
    finally:
        memory.close(10)


def teach(config, memory):
    """An earth fault behind R, whose CTs read 2 % high at fault level."""
    (line,) = config.lines
    scenario = replace(cases.bus_fault(line, Fault("AG", start_s=1.5), "R"), end_s=4.6, steps_per_cycle=128)
    errors = {"S": Errors(0.02), "R": Errors(0.02, fault_current_gain=(1.02,) * 3)}
    watch(line, as_phasors(simulate(line, scenario), errors=errors), memory)


def test_lessons_come_back_exactly_after_a_restart(config, path):
    with service_memory(config) as memory:
        teach(config, memory)
    with service_memory(config) as again:
        old, new = (each.states(config.lines[0]) for each in (memory, again))
    assert new.outside_faults == 1 and len(new.states) == 2
    assert np.array_equal(old.states, new.states) and np.array_equal(old.noise, new.noise)
    assert [each.name for each in path.parent.iterdir()] == [path.name]


def test_version_1_opens_and_check_shows_it(config, path, capsys):
    shutil.copy(VERSION_1, path)
    assert [lesson.outside_fault for lesson in stored_lessons(config, config.lines[0])] == [False, True]
    assert main(["check", "-c", str(config.path)]) == 0
    output = capsys.readouterr().out
    assert "stored: 1 load state and 1 outside fault" in output and "X0 " in output


def test_changed_line_data_set_the_lessons_aside(config, path, tmp_path):
    shutil.copy(VERSION_1, path)
    changed = configured(tmp_path, TEXT.replace("1.08", "1.2"))
    with service_memory(changed) as memory:
        assert memory.lessons(changed.lines[0]) == ()
        memory.set_lines(config.lines)
    assert len(memory.lessons(config.lines[0])) == 2


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "null", "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "written in version 2"),
        (lambda text: text.replace('"load"', '"other"'), "damaged"),
        (lambda text: text.replace('"sigma": [', '"sigma": [1,'), "damaged"),
        (lambda text: text + " " * 2**20, "over the limit"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_and_left(config, path, caplog, edit, said):
    text = edit(VERSION_1.read_text())
    path.write_text(text)
    with pytest.raises(InputError, match=said):
        stored_lessons(config, config.lines[0])
    with service_memory(config) as memory:
        teach(config, memory)
    assert path.read_text() == text and str(path) in caplog.text
    assert memory.lessons(config.lines[0])


def test_a_disk_in_trouble_costs_only_the_file(config, caplog):
    config.store.path.mkdir()
    (config.store.path / FOLDER_NAME).write_text("in the way")
    with service_memory(config) as memory:
        teach(config, memory)
    assert memory.lessons(config.lines[0]) and caplog.text.count("stay in memory") == 1
