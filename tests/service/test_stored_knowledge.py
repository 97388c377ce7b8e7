"""Terminal facts outlive the process and a reload, for as long as they may still hold."""

import asyncio
import errno
import os
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.judgement.knowledge import TerminalFacts
from streamlocator.cli import main
from streamlocator.config import load_config
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings
from streamlocator.service.console import Console
from streamlocator.service.engine import Engine
from streamlocator.service.persistence import stored_knowledge
from streamlocator.service.persistence.stored_knowledge import FILE_NAME, StoredKnowledge, stored_facts
from streamlocator.service.service import Service
from streamlocator.simulate.capture import write_capture
from testing.circuits import with_terminal
from testing.fleet import feeds_of, line_tables, member, serving
from testing.rig import HOST, until
from tests.service.samples import configured

FACTS = TerminalFacts("M class for 60 frames/s", "M", "bus")
NOTHING, FILTER, SIDE = TerminalFacts(), replace(FACTS, vt=None), TerminalFacts(vt="bus")


@pytest.fixture
def faulted():
    """Its PMUs are P class, and its file says so. Its VTs are stated to be on the line."""
    return member(0, 3, 1.0)


@pytest.fixture
def config(tmp_path, faulted):
    return replace(configured(tmp_path), lines=(faulted.line,))


@pytest.fixture
def path(config):
    config.store.path.mkdir()
    return config.store.path / FILE_NAME


@contextmanager
def opened(config):
    knowledge = StoredKnowledge(config)
    try:
        yield knowledge
    finally:
        knowledge.close(60)


def first_end(config):
    return config.lines[0], config.lines[0].terminals[0]


def changed(config, frequency_hz=60, **settings):
    line = replace(with_terminal(config.lines[0], 0, **settings), frequency_hz=frequency_hz)
    return replace(config, lines=(line,))


def teach(config, facts=FACTS):
    with opened(config) as knowledge:
        knowledge.learn(*first_end(config), facts)


def recalled(config):
    with opened(config) as knowledge:
        return knowledge.facts(*first_end(config))


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({}, FACTS),
        ({"current_scale": (-1, -1, -1)}, FACTS),
        ({"pmu_class": "M", "vt": "bus"}, FACTS),
        ({"pmu_class": None}, SIDE),
        ({"vt_stated": False}, FILTER),
        ({"station": "other"}, NOTHING),
        ({"voltage_station": "other"}, NOTHING),
        ({"stream": "other"}, NOTHING),
        ({"idcode": 2}, NOTHING),
        ({"voltage": ("V1",)}, NOTHING),
        ({"current": ("I1",), "vt": "bus"}, NOTHING),
        ({"frequency_hz": 50}, NOTHING),
    ],
    ids=str,
)
def test_a_restart_and_a_reload_keep_only_what_still_holds(config, change, kept):
    new = changed(config, **change)
    teach(config)
    assert recalled(new) == kept
    with opened(config) as knowledge:
        knowledge.learn(*first_end(config), FACTS)
        knowledge.set_lines(new.lines)
        assert knowledge.facts(*first_end(new)) == kept
    assert recalled(new) == kept


@pytest.mark.parametrize("change", [{"pmu_class": "M", "vt": "bus"}, {"station": "other"}], ids=str)
def test_a_setting_that_is_changed_back_brings_no_fact_back(config, change):
    teach(config)
    recalled(changed(config, **change))
    assert recalled(config) == NOTHING


def test_a_filter_of_neither_class_goes_with_any_change_of_class(config):
    teach(config, TerminalFacts("4-cycle Hann"))
    assert recalled(config).filter == "4-cycle Hann"
    assert recalled(changed(config, pmu_class=None)) == NOTHING


def test_a_snapshot_from_before_a_reload_neither_teaches_nor_takes_the_new_facts(config):
    new = changed(config, station="other")
    with opened(config) as knowledge:
        knowledge.set_lines(new.lines)
        knowledge.learn(*first_end(new), SIDE)
        knowledge.learn(*first_end(config), FACTS)
        assert knowledge.facts(*first_end(config)) == NOTHING
    assert stored_facts(new) == {("L0", "S"): SIDE}


def test_only_a_change_is_written(config, path, monkeypatch):
    teach(config, NOTHING)
    assert not path.exists()
    teach(config)
    writes = []
    monkeypatch.setattr(stored_knowledge, "write_terminals", lambda *_: writes.append(1))
    teach(config)
    assert writes == []


def test_a_disk_that_hangs_holds_up_no_caller_and_gets_the_last_facts(config, monkeypatch):
    writing, release = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: writing.set() or release.wait(30))
    with opened(config) as knowledge:
        knowledge.learn(*first_end(config), SIDE)
        assert writing.wait(30)
        for facts in (FILTER, SIDE, FACTS):
            knowledge.learn(*first_end(config), facts)
            knowledge.set_lines(config.lines)
            assert knowledge.facts(*first_end(config)) == facts
        assert stored_facts(config) == {}
        release.set()
    assert recalled(config) == FACTS


async def test_a_full_disk_is_logged_once_and_written_when_it_has_room(config, path, monkeypatch, caplog):
    tries = []

    def full(_):
        tries.append(1)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    teach(config, SIDE)
    monkeypatch.setattr(stored_knowledge, "RETRY_S", 0.01)
    with opened(config) as knowledge:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            knowledge.learn(*first_end(config), FACTS)
            await until(lambda: len(tries) > 2)
            assert stored_facts(config) == {("L0", "S"): SIDE}
        await until(lambda: stored_facts(config) == {("L0", "S"): FACTS})
    (error,) = [record.message for record in caplog.records if record.levelname == "ERROR"]
    assert f"{path}: No space left" in error


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "damaged"), ('{"format": "terminal facts", "version": 2}', "version 2")]
)
def test_a_refused_file_is_logged_once_and_never_replaced(config, path, caplog, text, cause):
    path.write_text(text)
    with opened(config) as knowledge:
        knowledge.learn(*first_end(config), FACTS)
        assert knowledge.facts(*first_end(config)) == FACTS
    (message,) = caplog.messages
    assert str(path) in message and cause in message
    assert path.read_text() == text


def test_storing_resumes_once_a_refused_file_is_moved(config, path):
    path.write_text("{")
    with opened(config) as knowledge:
        knowledge.learn(*first_end(config), FACTS)
        path.unlink()
    assert recalled(config) == FACTS


async def first_answer(config, faulted):
    """The first revision that a new engine gives for the fault."""
    findings, feeds, now = [], feeds_of([faulted]), time.time()
    engine = Engine(config, findings.append)
    for number, (layout, _, _) in enumerate(feeds):
        engine.describe(str(number), layout)
    for row in range(len(feeds[0][1].time_s)):
        for number, (_, block, _) in enumerate(feeds):
            engine.push(str(number), block.rows(row, row + 1), now - 3 + row / 60)
    await asyncio.sleep(0.05)
    await engine.close(600)
    return findings[0].event


async def test_a_restarted_engine_starts_from_what_the_last_one_learned(config, faulted, monkeypatch):
    config, assumed = changed(config, pmu_class="M"), []
    await first_answer(config, faulted)
    learned = stored_facts(config)["L0", "S"]
    assert learned.pmu_class == "P"

    def process(self, snapshot, real=IncidentTracker.process):
        assumed.append(self._knowledge.facts(*first_end(config)))
        return real(self, snapshot)

    monkeypatch.setattr(IncidentTracker, "process", process)
    event = await first_answer(config, faulted)
    assert assumed[0] == learned
    assert event.distance_km == pytest.approx(faulted.fault.distance_km, abs=0.01 * faulted.line.length_km)
    assert any('set `pmu_class = "P"`' in warning for warning in event.warnings)


async def test_the_service_forgets_on_a_reload(tmp_path, faulted):
    file = tmp_path / "lines.toml"
    async with serving(feeds_of([faulted])) as pmus:
        file.write_text(pmus.tables() + line_tables([faulted]))
        config = load_config(file)
        teach(config)
        with Console() as console, WebServer(HOST, 0) as web:
            async with Service(config, web, Settings(), console, print) as service:
                assert stored_facts(config) == {("L0", "S"): FACTS}
                file.write_text(file.read_text().replace("L0-S", "other"))
                await service.reload()
    assert stored_facts(config) == {}


def test_a_replay_neither_reads_nor_writes_the_facts(tmp_path, faulted, capsys):
    file, capture = tmp_path / "lines.toml", tmp_path / "fault.pcap"
    file.write_text(line_tables([faulted]))
    write_capture(capture, feeds_of([faulted]))
    command = ["replay", "-c", str(file), "--json", "--publish", str(capture)]
    assert main(command) == 0
    config, printed = load_config(file), capsys.readouterr().out
    assert '"located"' in printed and stored_facts(config) == {}
    teach(config)
    assert main(command) == 0
    assert capsys.readouterr().out == printed
    assert stored_facts(config) == {("L0", "S"): FACTS}
