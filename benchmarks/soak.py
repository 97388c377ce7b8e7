"""A bad day on loopback: faults throughout, while the streams, the broker and the disk misbehave.

The broker is stalled with SIGSTOP. The disk is made slow by holding the store's write lock from here.
"""

import argparse
import asyncio
import itertools
import random
import signal
import sqlite3
import statistics
import sys
import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

from streamlocator.simulate import ORIGIN_S
from testing.fleet import bench, feeds_of, line_tables, member, time_of
from testing.mishaps import CLOCK_JUMP_S, LEAP_OCCURRED, LEAP_PENDING, RATE_HZ, SILENCE_S, Concentrator
from testing.rig import Scrape, Verdicts, until

PERIOD_S = 6
_SCHEMES = ("tcp", "tcp", "tcp", "udp", "udp", "tcp")
_FAULTED, _HEALTHY = 9, 6
_DELAY_S = 0.03
_NEEDED_S = (-0.5, 0.25)  # the data around inception that count as having arrived
_SAME_FAULT_S = 0.06
_GROWTH_MB = 10


@dataclass
class Outcome:
    mishaps: Counter = field(default_factory=Counter)
    memory_mb: list = field(default_factory=list)  # once a second
    faults: int = 0
    faults_with_data: int = 0
    complaints: dict = field(default_factory=dict)  # sentences, by the kind of thing that must not happen
    scrape: Scrape | None = None


class _Day:
    def __init__(self, running, feeds, passes, gap_s, seed):
        self.outcome, self.running, self.passes = Outcome(), running, passes
        self._rng, self._gap_s = random.Random(seed), gap_s
        pairs = zip(running.pmus.servers, feeds, strict=True)
        self.concentrators = [Concentrator(server, feed, random.Random(seed)) for server, feed in pairs]
        self.shift_s = running.pmus.programme.next_shift_s(0.2)
        self.leap_s = passes * PERIOD_S // 2  # from the start; the second before it comes twice
        self._outages = {}

    async def play(self):
        """Every kind of mishap comes in its turn, at a random moment and on a random stream."""
        by_name = {"stalled_broker": [self._stall_broker], "slow_disk": [self._slow_disk]}
        for mishap in (mishap for each in self.concentrators for mishap in each.mishaps):
            by_name.setdefault(mishap.__name__, []).append(mishap)
        turns, next_s = itertools.cycle(by_name), 1.0
        for number in range(self.passes * PERIOD_S * RATE_HZ):
            elapsed_s = number / RATE_HZ
            await asyncio.sleep(ORIGIN_S + self.shift_s + elapsed_s + _DELAY_S - time.time())
            if elapsed_s >= next_s:
                name, next_s = next(turns), next_s + self._rng.uniform(0.2, 1.8) * self._gap_s
                self._rng.choice(by_name[name])()
                self.outcome.mishaps[name.replace("_", " ")] += 1
            leapt = elapsed_s >= self.leap_s
            flags = LEAP_PENDING * (-60 < elapsed_s - self.leap_s < 1) | LEAP_OCCURRED * (
                elapsed_s >= self.leap_s + 1
            )
            for each in self.concentrators:
                each.send(number, self.shift_s - leapt, flags)
            if number % RATE_HZ == 0:
                self.outcome.memory_mb.append(self.running.service.memory_mb())
        self.outcome.mishaps["leap second"] += 1
        await asyncio.gather(*self._outages.values())

    def _stall_broker(self):
        async def stall(seconds):
            self.running.broker.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(seconds)
            self.running.broker.process.send_signal(signal.SIGCONT)

        self._outage(stall)

    def _slow_disk(self):
        async def hold(seconds):
            path = self.running.service.folder / "state" / "events.sqlite"
            with closing(sqlite3.connect(path, 60, isolation_level=None, check_same_thread=False)) as store:
                await asyncio.to_thread(store.execute, "BEGIN IMMEDIATE")
                await asyncio.sleep(seconds)

        self._outage(hold)

    def _outage(self, begin):
        """On a long day some outlast the service's timeouts, and some do not."""
        seconds, last = self._rng.uniform(1, 5) * self._gap_s, self._outages.get(begin.__name__)
        if last is None or last.done():
            self._outages[begin.__name__] = asyncio.create_task(begin(seconds))

    def is_of(self, event, elapsed_s):
        """Whether an event has the time of a fault, by a clock that is right or one that has jumped."""
        off_s = time_of(event) - (ORIGIN_S + self.shift_s + elapsed_s - (elapsed_s >= self.leap_s))
        return any(abs(off_s - jump_s) < _SAME_FAULT_S for jump_s in (0, CLOCK_JUMP_S, -CLOCK_JUMP_S))


def _judge(day, members):
    outcome, events = day.outcome, day.running.heard.events()
    unexplained = {e["id"]: e for e in day.running.heard.finals() if e["status"] != "external"}
    missed, doubled, wrong = [], [], []
    for index, each in enumerate(members[:_FAULTED]):
        ends = day.concentrators[2 * (index % (len(_SCHEMES) // 2)) :][:2]
        own = [event for event in unexplained.values() if event["line"] == each.line.name]
        for turn in range(day.passes):
            at_s = turn * PERIOD_S + each.fault.start_s
            arrived = any(end.sent_all(at_s + _NEEDED_S[0], at_s + _NEEDED_S[1]) for end in ends)
            outcome.faults, outcome.faults_with_data = outcome.faults + 1, outcome.faults_with_data + arrived
            found = [unexplained.pop(e["id"]) for e in own if e["id"] in unexplained and day.is_of(e, at_s)]
            name = f"{each.line.name} at {at_s:.2f} s, {each.fault.distance_km:.2f} km"
            missed += [name] * (arrived and not found)
            doubled += [f"{name}: {[e['time'] for e in found]}"] * (len(found) > 1)
            wrong += [f"{name}: {e}" for e in found if _is_wrong(e, each)]
    outcome.complaints = {
        "faults with data but no event": missed,
        "faults with two events": doubled,
        "false events": list(map(str, unexplained.values())),
        "answers over 2 % out and outside their interval": wrong,
        "revisions printed but never received": [
            str(e) for e in _absent(day.running.service.printed(), events)
        ],
        "events out of order, or without one final revision": _disordered(events),
    }


def _is_wrong(event, truth):
    if event["distance_km"] is None:
        return False
    (low, high), true_km = event["interval_km"], truth.fault.distance_km
    return not low <= true_km <= high and abs(event["distance_km"] - true_km) > 0.02 * truth.line.length_km


def _absent(wanted, events):
    keys = {(event["id"], event["revision"]) for event in events}
    return [event for event in wanted if (event["id"], event["revision"]) not in keys]


def _disordered(events):
    revisions = {}
    for event in events:
        revisions.setdefault(event["id"], {}).setdefault(event["revision"], event["final"])
    return [
        f"{event_id}: {seen}"
        for event_id, seen in revisions.items()
        if list(seen.items()) != [(n, n == len(seen)) for n in range(1, len(seen) + 1)]
    ]


async def soak(folder, passes, gap_s=4.0, seed=1):
    """Play `passes` of `PERIOD_S`, with a mishap every `gap_s` or so."""
    members = [member(seed, PERIOD_S, 1.0 + 0.45 * seed) for seed in range(_FAULTED)]
    members += [member(_FAULTED + seed, PERIOD_S) for seed in range(_HEALTHY)]
    feeds = feeds_of(members, len(_SCHEMES) // 2)
    async with bench(folder, line_tables(members), feeds, schemes=_SCHEMES, timeout_s=SILENCE_S) as running:
        day, service = _Day(running, feeds, passes, gap_s, seed), running.service
        await day.play()
        await until(
            lambda: (now := service.metrics()).total("store_ok") and not now.total("events_undelivered")
        )
        day.outcome.scrape = service.metrics()
        await service.stop()
        await until(lambda: not _absent(service.printed(), running.heard.events()), 20, required=False)
        _judge(day, members)
        errors = service.log().count("internal error") + service.process.returncode
        day.outcome.complaints["internal errors"] = [service.log()] * bool(errors)
    return day.outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    args, verdicts = parser.parse_args(), Verdicts()
    print(f"A bad day of {args.minutes:g} minutes on {_FAULTED + _HEALTHY} lines", flush=True)
    with TemporaryDirectory() as folder:
        outcome = asyncio.run(soak(folder, max(2, round(args.minutes * 60 / PERIOD_S)), seed=args.seed))
    for name, count in outcome.mishaps.items():
        verdicts.note(name, count)
    verdicts.note("faults", outcome.faults)
    verdicts.note("faults whose data arrived from at least one end", outcome.faults_with_data)
    for name, sentences in outcome.complaints.items():
        verdicts.at_most(name, len(sentences), 0)
        print("".join(f"    {sentence}\n" for sentence in sentences[:10]), end="")
    fifth = len(outcome.memory_mb) // 5
    early, late = map(statistics.median, (outcome.memory_mb[fifth : 2 * fifth], outcome.memory_mb[-fifth:]))
    verdicts.note("memory in the last fifth of the day", late, "MB")
    verdicts.at_most("its growth since the second fifth", late - early, _GROWTH_MB, "MB")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
