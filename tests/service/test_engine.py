"""A bug in the pipeline must cost no more than it has to, and a dead pipeline must not look alive."""

import asyncio
import subprocess
import sys
import threading
import time
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.snapshot import Stage
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.service import engine as engine_module
from streamlocator.service.engine import Engine
from streamlocator.service.tasks import cancel
from testing.fleet import feeds_of, member
from testing.rig import until
from tests.service.samples import configured


@asynccontextmanager
async def running(folder, findings, feedings):
    """An engine that has been given a pass with a fault on each of two lines."""
    members = [member(seed, 3, 1.0 + 0.15 * seed) for seed in range(2)]
    engine = Engine(replace(configured(folder), lines=tuple(each.line for each in members)), findings.append)
    feeds, now = feeds_of(members), time.time()
    for number, (layout, _, _) in enumerate(feeds):
        engine.describe(str(number), layout)
    for row in range(len(feeds[0][1].time_s)):
        for number, (_, block, _) in enumerate(feeds):
            engine.push(str(number), block.rows(row, row + 1), now - 3 + row / 60)
    ticking = asyncio.create_task(engine.run(lambda: feedings.append(1)))
    try:
        yield engine
    finally:
        await cancel(ticking)
        await engine.close(600)


async def test_an_exception_in_one_case_leaves_the_other_lines_located(tmp_path, monkeypatch, caplog):
    review, findings = IncidentTracker.process, []
    monkeypatch.setattr(
        IncidentTracker, "process", lambda self, c: 1 / 0 if c.line.name == "L0" else review(self, c)
    )
    async with running(tmp_path, findings, []) as engine:
        pass
    assert [finding.event.line for finding in findings if finding.event.final] == ["L1"]
    assert engine.errors > 0
    assert 'unreported on line "L0"' in caplog.text


async def starved(engine, feedings):
    await until(lambda: not engine.alive)
    count = len(feedings)
    await asyncio.sleep(0.2)
    return len(feedings) == count


async def test_the_watchdog_starves_while_scans_fail(tmp_path, monkeypatch, caplog):
    feedings = []
    async with running(tmp_path, [], feedings) as engine:
        await until(lambda: feedings)
        with monkeypatch.context() as patch:
            patch.setattr(Pipeline, "advance", lambda *_: 1 / 0)
            await until(lambda: engine.errors > 2)
            patch.setattr(engine_module, "STALLED_S", 0.05)
            assert await starved(engine, feedings)
        feedings.clear()
        await until(lambda: feedings)
    assert caplog.text.count("internal error in scanning") == 1


async def test_the_watchdog_starves_while_the_analyst_hangs(tmp_path, monkeypatch):
    release, feedings = threading.Event(), []
    monkeypatch.setattr(IncidentTracker, "process", lambda *_: release.wait(60) and [])
    async with running(tmp_path, [], feedings) as engine:
        await until(lambda: engine.worker.busy_s > 0.3)
        monkeypatch.setattr(engine_module, "STALLED_S", 0.3)
        assert await starved(engine, feedings)
        release.set()


async def test_a_first_answer_overtakes_other_lines_but_not_its_own(tmp_path, monkeypatch):
    lines = {name: SimpleNamespace(name=name) for name in "ABC"}
    due = [("A", Stage.COMPLETE), ("B", Stage.COMPLETE), ("A", Stage.EARLY), *[("C", Stage.EARLY)] * 2]
    release, reviewed = threading.Event(), []
    monkeypatch.setattr(
        IncidentTracker, "process", lambda _, c: reviewed.append((c.line.name, c.stage)) or []
    )
    monkeypatch.setattr(
        Pipeline, "finish", lambda _: [SimpleNamespace(line=lines[n], stage=s) for n, s in due]
    )
    engine = Engine(configured(tmp_path), print)
    engine.worker.submit(release.wait, urgent=True)
    await engine.close(0)
    release.set()
    assert engine.worker.close(60)
    assert reviewed == [*due[3:], *due[:3]]


@pytest.mark.parametrize(("faults", "longest_s", "waits"), [(1, 60, False), (5, 60, True), (5, 0.05, False)])
async def test_scans_wait_for_a_storms_first_answers_but_not_for_long(
    tmp_path, monkeypatch, faults, longest_s, waits
):
    due = [SimpleNamespace(line=SimpleNamespace(name=str(n)), stage=Stage.EARLY) for n in range(faults)]
    release, scans = threading.Event(), []
    monkeypatch.setattr(engine_module, "_STORM_SCAN_S", longest_s)
    monkeypatch.setattr(IncidentTracker, "process", lambda *_: release.wait(60) and [])
    monkeypatch.setattr(Pipeline, "advance", lambda *_: scans.append(1) or (due if len(scans) == 1 else []))
    engine = Engine(configured(tmp_path), print)
    ticking = asyncio.create_task(engine.run(lambda: None))
    await until(lambda: scans)
    await until(lambda: len(scans) > 1, 0.5 if waits else 30, required=False)
    assert (len(scans) == 1) == waits
    release.set()
    await until(lambda: len(scans) > 1)
    await cancel(ticking)
    await engine.close(60)


def test_every_kernel_of_the_service_is_warm_before_it_is_ready():
    """One that compiled on its first fault would hold that answer back, and could set off the watchdog."""
    code = """if True:
        import sys
        from numba.extending import is_jitted
        from streamlocator.service.process import prepare
        prepare()
        ours = [vars(module) for name, module in sys.modules.items() if name.startswith("streamlocator")]
        kernels = {each for names in ours for each in names.values() if is_jitted(each)}
        inner = {k.py_func.__globals__.get(name) for k in kernels for name in k.__code__.co_names
                 if is_jitted(k.py_func.__globals__.get(name))}
        print(*sorted(f"{k.__module__}.{k.__name__}" for k in kernels - inner if not k.signatures))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
