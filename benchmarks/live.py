"""The service under load: 10,000 lines, storms of 48 faults among 2,100 lines, and 500 connections.

This process plays the PMUs from frames encoded beforehand. The figures are those of the service's process.
"""

import argparse
import asyncio
import math
import re
import resource
import shutil
import statistics
import sys
import time
from contextlib import asynccontextmanager
from tempfile import TemporaryDirectory

from testing.fleet import bench, feeds_of, first_answers, line_tables, member, time_of
from testing.rig import Verdicts, until
from testing.viewers import watching

_KINDS = 48  # different lines, which the rest copy
_LINES_A_PAIR = 300  # of concentrators
_STORM_S = 4  # the length of the pass with the faults
_SETTLE_S = 5
_BEFORE_STORM_S = 2  # of healthy data, after each start
_SCRAPE_EVERY_S = 5  # three times as often as usual
_LOSSES = ("crc", "garbage_bytes", "undecoded", "late", "out_of_time")


def _fleet(count, period_s, faults=0):
    kinds = [member(seed, period_s) for seed in range(_KINDS)]
    struck = [member(seed, period_s, 1.0) for seed in range(faults)]
    return [(struck[n] if n < faults else kinds[n % _KINDS]).named(f"L{n}") for n in range(count)]


def _staggered(members, pairs):
    """Devices do not send in step, and each separate arrival costs the service a turn of its loop."""
    return [
        (layout, block, delay_s + n / (2 * pairs) / 60)
        for n, (layout, block, delay_s) in enumerate(feeds_of(members, pairs))
    ]


@asynccontextmanager
async def _running(members, feeds):
    with TemporaryDirectory() as folder:
        async with bench(folder, line_tables(members), feeds, timeout_s=60) as running:
            yield running.service, running.pmus, running.heard


async def _steady(service, pmus, seconds, verdicts):
    """Play healthy data, scraping as it goes, and report the cost."""
    shift_s, passes = pmus.programme.next_shift_s(0.2), _SETTLE_S + seconds + 1
    playing = asyncio.create_task(pmus.programme.play(shift_s, passes=passes))
    await asyncio.sleep(_SETTLE_S)
    began, cpu_s, scrapes_s = time.monotonic(), service.cpu_s(), []
    for _ in range(math.ceil(seconds / _SCRAPE_EVERY_S)):
        asked = time.monotonic()
        page = await asyncio.to_thread(service.get, "/metrics")
        scrapes_s.append(time.monotonic() - asked)
        await asyncio.sleep(min(_SCRAPE_EVERY_S - scrapes_s[-1], began + seconds - time.monotonic()))
    cores = (service.cpu_s() - cpu_s) / (time.monotonic() - began)
    verdicts.at_most(f"processor, with a screen and a scrape every {_SCRAPE_EVERY_S} s", cores, 0.5, "cores")
    pause_s = float(re.search(r"(?m)^streamlocator_read_pause_seconds (.*)", page)[1])
    verdicts.note("frames are left to gather for", 1e3 * pause_s, "ms")
    verdicts.note("slowest scrape", 1e3 * max(scrapes_s), "ms")
    await playing


def _losses(scrape):
    return sum(scrape.total("stream_errors_total", kind=kind) for kind in _LOSSES)


def _troubles(scrape):
    return sum(
        map(scrape.total, ("stream_reconnects_total", "queue_overflows_total", "internal_errors_total"))
    )


async def _account(service, frames_sent, verdicts):
    await asyncio.sleep(0.3)
    scrape = await asyncio.to_thread(service.metrics)
    verdicts.at_most("frames sent but not decoded", frames_sent - scrape.total("stream_frames_total"), 0)
    verdicts.at_most("frames late, damaged or dropped", _losses(scrape), 0)
    verdicts.at_most("reconnections, overflows and internal errors", _troubles(scrape), 0)
    verdicts.note("series on /metrics", len(scrape.samples))


async def _storm(running, storm, members):
    """Faults at once, on lines spread over all the streams, while a scrape is being answered.

    Returns each fault's time to its first answer, and how many faults lack a final one or came twice.
    """
    service, pmus, heard = running
    heard.messages.clear()
    shift_s = pmus.programme.next_shift_s(0.05) + _BEFORE_STORM_S
    await pmus.programme.play(shift_s - _BEFORE_STORM_S, passes=_BEFORE_STORM_S)
    struck = {each.line.name: each.inception_s(shift_s) for each in members if each.fault}
    playing = asyncio.create_task(storm.play(shift_s))
    await asyncio.sleep(min(struck.values()) + 0.03 - time.time())
    await asyncio.gather(playing, asyncio.to_thread(service.get, "/metrics"))
    scrape = await asyncio.to_thread(service.metrics)
    await service.stop()  # which makes every event final
    await until(lambda: len(heard.finals()) >= len(struck), 30, required=False)
    firsts = {event["line"]: at for at, event in reversed(first_answers(heard))}
    delays_ms = [1e3 * (firsts.get(line, math.inf) - at) for line, at in struck.items()]
    unfinished = len(struck.keys() - {event["line"] for event in heard.finals()})
    extra = len(first_answers(heard)) - len(struck.keys() & firsts)
    return delays_ms, unfinished + extra + _losses(scrape) + _troubles(scrape)


async def storms(lines, count, verdicts):
    """Each storm meets a service that has just started, with an empty store and nothing learned."""
    pairs, faults = math.ceil(lines / _LINES_A_PAIR), min(lines, _KINDS)
    print(f"{faults} faults at once among {lines} lines, during a scrape, in {count} runs of the service")
    healthy, struck = _fleet(lines, 1), _fleet(lines, _STORM_S, faults)
    earliest_ms, latest_ms, on_screen_ms, failures = [], [], [], 0
    async with _running(healthy, _staggered(healthy, pairs)) as running:
        service, pmus, _ = running
        storm = pmus.programme_of(_staggered(struck, pairs))
        for run in range(count):
            if run:
                shutil.rmtree(service.folder / "state")
                for server in pmus.servers:
                    server.started.clear()
                await service.start()
                await pmus.connected()
            with watching(service.port) as shown_at:
                delays_ms, failed = await _storm(running, storm, struck)
            firsts = [event for _, event in first_answers(running[2])]
            on_screen_ms += [1e3 * (shown_at.get(e["id"], math.inf) - time_of(e)) for e in firsts]
            earliest_ms.append(min(delays_ms))
            latest_ms.append(max(delays_ms))
            failures += failed
    verdicts.note("earliest first answer, median of the runs", statistics.median(earliest_ms), "ms")
    verdicts.note("latest first answer, in the best run", min(latest_ms), "ms")
    verdicts.note("latest first answer, median of the runs", statistics.median(latest_ms), "ms")
    verdicts.at_most("latest first answer, in the worst run", max(latest_ms), 250, "ms")
    verdicts.at_most("latest on the screen, in the worst run", max(on_screen_ms), 1000, "ms")
    verdicts.at_most("events unfinished, false or doubled; frames lost; errors", failures, 0)


async def steady(lines, pairs, seconds, verdicts):
    print(f"{lines} lines, {2 * lines} PMUs at 60 frames/s, over {2 * pairs} TCP connections")
    members = _fleet(lines, 1)
    async with _running(members, _staggered(members, pairs)) as (service, pmus, heard):
        with watching(service.port):
            await _steady(service, pmus, seconds, verdicts)
        await _account(service, 2 * pairs * 60 * (_SETTLE_S + seconds + 1), verdicts)
        verdicts.at_most("false events", len(heard.events()), 0)
        verdicts.at_most("memory at its peak", service.memory_mb("VmHWM"), 1000, "MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="of steady load in each trial")
    parser.add_argument(
        "--lines", type=int, default=10_000, help="under steady load; 0 leaves this trial out"
    )
    parser.add_argument("--storms", type=int, default=10, help="0 leaves this trial out")
    parser.add_argument("--storm-lines", type=int, default=2100)
    parser.add_argument(
        "--connections", type=int, default=500, help="of one PMU each; 0 leaves this trial out"
    )
    args, verdicts = parser.parse_args(), Verdicts()
    sys.setswitchinterval(1e-4)  # or the subscriber's thread would wait to note an arrival
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    if args.lines:
        asyncio.run(steady(args.lines, math.ceil(args.lines / _LINES_A_PAIR), args.seconds, verdicts))
    if args.storms:
        asyncio.run(storms(args.storm_lines, args.storms, verdicts))
    if args.connections:
        asyncio.run(steady(args.connections // 2, args.connections // 2, args.seconds, verdicts))
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
