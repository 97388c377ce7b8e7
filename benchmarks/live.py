"""The service under load: 2,100 lines over 14 streams, 48 faults at once, and 200 connections.

This process plays the PMUs from frames encoded beforehand. The figures are those of the service's process.
"""

import argparse
import asyncio
import math
import sys
import time
from contextlib import asynccontextmanager
from tempfile import TemporaryDirectory

from testing.fleet import bench, feeds_of, first_answers, line_tables, member
from testing.rig import Verdicts, until

_KINDS = 48  # different lines, which the rest copy
_STORM_S = 4  # the length of the pass with the faults
_SETTLE_S = 5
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
    """Play healthy data, scraping as it goes, and report the cost. Returns the shift of the next second."""
    shift_s, passes = pmus.programme.next_shift_s(0.2), _SETTLE_S + seconds + 1
    playing = asyncio.create_task(pmus.programme.play(shift_s, passes=passes))
    await asyncio.sleep(_SETTLE_S)
    began, cpu_s, scrapes_s = time.monotonic(), service.cpu_s(), []
    for _ in range(math.ceil(seconds / _SCRAPE_EVERY_S)):
        asked = time.monotonic()
        await asyncio.to_thread(service.get, "/metrics")
        scrapes_s.append(time.monotonic() - asked)
        await asyncio.sleep(min(_SCRAPE_EVERY_S - scrapes_s[-1], began + seconds - time.monotonic()))
    cores = (service.cpu_s() - cpu_s) / (time.monotonic() - began)
    verdicts.at_most(f"processor, with a scrape every {_SCRAPE_EVERY_S} s", cores, 0.5, "cores")
    verdicts.note("slowest scrape", 1e3 * max(scrapes_s), "ms")
    await playing
    return shift_s + passes


async def _account(service, frames_sent, verdicts):
    await asyncio.sleep(0.3)
    scrape = await asyncio.to_thread(service.metrics)
    verdicts.at_most("frames sent but not decoded", frames_sent - scrape.total("stream_frames_total"), 0)
    losses = sum(scrape.total("stream_errors_total", kind=kind) for kind in _LOSSES)
    verdicts.at_most("frames late, damaged or dropped", losses, 0)
    troubles = ("stream_reconnects_total", "queue_overflows_total", "internal_errors_total")
    verdicts.at_most("reconnections, overflows and internal errors", sum(map(scrape.total, troubles)), 0)
    verdicts.note("series on /metrics", len(scrape.samples))


async def _storm(pmus, storm, members, shift_s, heard, scrape, verdicts):
    """Faults at once, on lines spread over all the streams, while a scrape is being answered."""
    struck = {each.line.name: each.inception_s(shift_s) for each in members if each.fault}
    playing = asyncio.create_task(storm.play(shift_s))
    await asyncio.sleep(min(struck.values()) + 0.03 - time.time())
    await asyncio.gather(playing, asyncio.to_thread(scrape))
    await pmus.programme.play(shift_s + _STORM_S, passes=2)
    await until(lambda: len(heard.finals()) >= len(struck), 30, required=False)
    firsts = {event["line"]: at for at, event in reversed(first_answers(heard))}
    delays_ms = sorted(1e3 * (firsts.get(line, math.inf) - at) for line, at in struck.items())
    verdicts.note(f"{len(struck)} faults at once: earliest first answer", delays_ms[0], "ms")
    verdicts.at_most(f"{len(struck)} faults at once: latest first answer", delays_ms[-1], 400, "ms")
    verdicts.at_most(
        "faults without a final answer", len(struck.keys() - {e["line"] for e in heard.finals()}), 0
    )
    verdicts.at_most("false or doubled events", len(first_answers(heard)) - len(struck.keys() & firsts), 0)


async def large(lines, seconds, verdicts):
    pairs = math.ceil(lines / 300)
    print(f"{lines} lines, {2 * lines} PMUs at 60 frames/s, over {2 * pairs} TCP streams")
    healthy, struck = _fleet(lines, 1), _fleet(lines, _STORM_S, min(lines, _KINDS))
    async with _running(healthy, _staggered(healthy, pairs)) as (service, pmus, heard):
        storm = pmus.programme_of(_staggered(struck, pairs))
        shift_s = await _steady(service, pmus, seconds, verdicts)
        await _storm(pmus, storm, struck, shift_s, heard, lambda: service.get("/metrics"), verdicts)
        await _account(service, 2 * pairs * 60 * (_SETTLE_S + seconds + 1 + _STORM_S + 2), verdicts)
        verdicts.at_most("memory at its peak", service.memory_mb("VmHWM"), 800, "MB")


async def many(connections, seconds, verdicts):
    print(f"{connections} connections of one PMU each at 60 frames/s")
    members = _fleet(connections // 2, 1)
    feeds = _staggered(members, len(members))
    async with _running(members, feeds) as (service, pmus, heard):
        await _steady(service, pmus, seconds, verdicts)
        await _account(service, len(feeds) * 60 * (_SETTLE_S + seconds + 1), verdicts)
        verdicts.at_most("false events", len(heard.events()), 0)
        verdicts.note("memory at its peak", service.memory_mb("VmHWM"), "MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="of steady load in each trial")
    parser.add_argument("--lines", type=int, default=2100, help="0 leaves this trial out")
    parser.add_argument("--connections", type=int, default=200, help="0 leaves this trial out")
    args, verdicts = parser.parse_args(), Verdicts()
    sys.setswitchinterval(1e-4)  # or the subscriber's thread would wait to note an arrival
    if args.lines:
        asyncio.run(large(args.lines, args.seconds, verdicts))
    if args.connections:
        asyncio.run(many(args.connections, args.seconds, verdicts))
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
