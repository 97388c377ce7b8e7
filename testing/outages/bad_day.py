"""The soak's two days: one service amid every mishap, and a standby pair whose members get different data.

The broker is stalled with SIGSTOP. The disk is made slow by holding the store's write lock from here.
"""

import asyncio
import itertools
import random
import re
import shutil
import signal
import sqlite3
import time
from collections import Counter
from contextlib import closing
from functools import partial

from streamlocator.service.control import request_reload
from streamlocator.simulate import ORIGIN_S
from testing.fleet import time_of
from testing.outages.mishaps import CLOCK_JUMP_S, LEAP_OCCURRED, LEAP_PENDING, RATE_HZ, Concentrator
from testing.rig import until

PERIOD_S = 6
ALLOW_ALL, DENY_EVENTS = "topic readwrite #\n", "topic read #\ntopic write streamlocator/status\n"
TWINS, STALLING = (0, 6), 5  # concentrators: the two with the same stations, and the one whose link stalls
_DELAY_S = 0.03
_SAME_FAULT_S = 0.06
_LONGEST_STALL_S = 60


class Day:
    """Plays the frames. Every kind of mishap comes in its turn, at a random moment and on a random stream."""

    def __init__(self, running, feeds, passes, gap_s, seed):
        self.running, self.passes = running, passes
        self.mishaps, self.memory_mb = Counter(), []  # the second once a second
        self._rng, self._gap_s = random.Random(seed), gap_s
        pairs = zip(running.pmus.servers, feeds, strict=True)
        self.concentrators = [Concentrator(server, feed, random.Random(seed)) for server, feed in pairs]
        self.shift_s = running.pmus.programme.next_shift_s(0.2)
        self.leap_s = passes * PERIOD_S // 2  # from the start; the second before it comes twice
        self.elapsed_s, self._outages = 0.0, {}

    def kinds(self):
        """The things that may go wrong, by name."""
        by_name = {}
        for mishap in (mishap for each in self.concentrators for mishap in each.mishaps):
            by_name.setdefault(mishap.__name__.replace("_", " "), []).append(mishap)
        return {name: lambda each=each: self._on_a_stream(each) for name, each in by_name.items()}

    def _on_a_stream(self, mishaps):
        """A stalled link is left alone, and so is the clock at its lines' other end: see docs/streams.md."""
        stalled = any(each.is_stalled for each in self.concentrators)
        spared = [self.concentrators[STALLING - 1].clock_jump] if stalled else []
        self._rng.choice([each for each in mishaps if not each.__self__.is_stalled and each not in spared])()

    def each_second(self):
        """Take any measurements."""

    async def play(self):
        turns, next_s = itertools.cycle(self.kinds().items()), 1.0
        for number in range(self.passes * PERIOD_S * RATE_HZ):
            self.elapsed_s = elapsed_s = number / RATE_HZ
            await asyncio.sleep(ORIGIN_S + self.shift_s + elapsed_s + _DELAY_S - time.time())
            if elapsed_s >= next_s:
                (name, begin), next_s = next(turns), next_s + self._rng.uniform(0.2, 1.8) * self._gap_s
                self.mishaps[name] += begin() is not False
            leapt = elapsed_s >= self.leap_s
            flags = LEAP_PENDING * (-60 < elapsed_s - self.leap_s < 1) | LEAP_OCCURRED * (
                elapsed_s >= self.leap_s + 1
            )
            for each in self.concentrators:
                each.send(number, self.shift_s - leapt, flags)
            if number % RATE_HZ == 0:
                self.each_second()
        self.mishaps["leap second"] += 1
        await asyncio.gather(*self._outages.values())

    def _outage(self, victim, begin):
        """One at a time for each victim. On a long day, some outlast the service's timeouts."""
        seconds, last = self._rng.uniform(1, 5) * self._gap_s, self._outages.get(victim)
        if last is not None and not last.done():
            return False
        if last is not None:
            last.result()
        self._outages[victim] = asyncio.create_task(begin(seconds))
        return True

    def is_of(self, event, elapsed_s):
        """Whether an event has the time of a fault, by a clock that is right or one that has jumped."""
        off_s = time_of(event) - (ORIGIN_S + self.shift_s + elapsed_s - (elapsed_s >= self.leap_s))
        # A clock that jumps across the leap second gains or loses that too.
        jumps_s = (0, CLOCK_JUMP_S, -CLOCK_JUMP_S, CLOCK_JUMP_S - 1, 1 - CLOCK_JUMP_S)
        return any(abs(off_s - jump_s) < _SAME_FAULT_S for jump_s in jumps_s)


class LoneDay(Day):
    """One service. Its broker reads its access list from the file `acl` beside the service's folder."""

    def __init__(self, *more):
        super().__init__(*more)
        self.renamed, self.printed_before_deletion, self.rules_changed_at = False, 0, []

    def kinds(self):
        return {
            "stalled broker": lambda: self._outage("broker", self._stall_broker),
            "slow disk": lambda: self._outage("disk", self._slow_disk),
            "renamed lines": self._rename,
            "stalled link": self._stall_link,
            "dead concentrator": lambda: self.concentrators[self._rng.choice(TWINS)].die(3 * self._gap_s),
            **super().kinds(),
            "refusing broker": lambda: self._outage("broker", self._refuse),
            "deleted store": lambda: self._outage("disk", self._delete_store),
        }

    def each_second(self):
        self.memory_mb.append(self.running.service.memory_mb())

    def _stall_link(self):
        left_s, stalling = self.passes * PERIOD_S - self.elapsed_s - 2, self.concentrators[STALLING]
        count = len(stalling.stalls)
        if left_s > 1 and "reload" not in {k for k, task in self._outages.items() if not task.done()}:
            stalling.stall(min(self._rng.uniform(2, 16) * self._gap_s, _LONGEST_STALL_S, left_s))
        return len(stalling.stalls) > count

    def _rename(self):
        """Not during a stall or just after: a line that is changed waits no longer for its backlog."""
        stalls = self.concentrators[STALLING].stalls
        return (not stalls or stalls[-1].stop / RATE_HZ + 2 < self.elapsed_s) and self._outage(
            "reload", self._reload
        )

    async def _reload(self, _seconds):
        self.renamed, service = not self.renamed, self.running.service
        service.configure(
            re.sub(r'name = "(L\d+)"', rf'name = "\1{" renamed" * self.renamed}"', self.running.tables)
        )
        await asyncio.to_thread(request_reload, service.process.pid)

    async def _stall_broker(self, seconds):
        self.running.broker.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(seconds)
        self.running.broker.process.send_signal(signal.SIGCONT)

    async def _refuse(self, seconds):
        for rules, lasting_s in ((DENY_EVENTS, seconds), (ALLOW_ALL, 0.5)):
            self.running.service.folder.with_name("acl").write_text(rules)
            self.running.broker.process.send_signal(signal.SIGHUP)
            self.rules_changed_at.append(time.time())
            await asyncio.sleep(lasting_s)

    async def _slow_disk(self, seconds):
        path = self.running.service.folder / "state" / "events.sqlite"
        with closing(sqlite3.connect(path, 60, isolation_level=None, check_same_thread=False)) as store:
            await asyncio.to_thread(store.execute, "BEGIN IMMEDIATE")
            await asyncio.sleep(seconds)

    async def _delete_store(self, _seconds):
        folder = self.running.service.folder
        shutil.rmtree((folder / "state").rename(folder / "deleted"), ignore_errors=True)
        self.printed_before_deletion = len(self.running.service.printed())
        await until(lambda: (folder / "state" / "events.sqlite-wal").exists())
        await asyncio.sleep(1)  # for the service to set it up


def _is_lost(share):
    """Links that fail together, two frames at a time."""
    return random.Random(int(time.time() * RATE_HZ / 2)).random() < share


class PairDay(Day):
    """Two services on one sound broker. The standby reads two of the streams through `links`."""

    def __init__(self, running, links, *more):
        super().__init__(running, *more)
        self._links = links

    def kinds(self):
        on_streams = [(name, begin) for name, begin in super().kinds().items() if name != "clock jump"]
        stall = {f"standby's link {n + 1} stalls": n for n in range(len(self._links))}
        return {
            **{name: partial(self._outage, "link", partial(self._stall, n)) for name, n in stall.items()},
            "standby loses frames": lambda: self._outage("link", self._lose_frames),
            **dict(on_streams[:3]),
            "main instance killed": lambda: self._outage("link", self._kill),
            **dict(on_streams[3:]),
        }

    async def _stall(self, number, _seconds):
        self._links[number].flowing.clear()
        await asyncio.sleep(0.8)
        self._links[number].flowing.set()

    async def _lose_frames(self, seconds):
        for share, lasting_s in ((0.2, min(seconds, PERIOD_S)), (0.0, 0.0)):
            for link in self._links:
                link.loses = partial(_is_lost, share)
            await asyncio.sleep(lasting_s)

    async def _kill(self, _seconds):
        self.running.service.kill()
        await self.running.service.start()
        await asyncio.sleep(2)
