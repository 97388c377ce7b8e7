"""How soon a subscriber of mosquitto hears of a fault, and a screen shows it.

Single faults; the same while the pages are under load; and the p-class suite in real time.
"""

import argparse
import asyncio
import json
import math
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.emulation.serving import read_feeds
from streamlocator.measurements import Block
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate.server import PmuServer
from testing.fleet import DELAYS_S, bench, feeds_of, first_answers, line_tables, member, time_of
from testing.needs import ACCEPTANCE_DATA
from testing.rig import Verdicts, until
from testing.viewers import HEAVY_PAGES, browsing, fill_store, watching

_LINES, _PERIOD_S = 10, 20
_APART_S = 1.8  # between faults, so that each has been published and stored before the next
_SUITE = ACCEPTANCE_DATA / "suites" / "p-class"


class _TimedServer(PmuServer):
    """Notes when each data frame was handed to the socket."""

    def __init__(self, *args):
        super().__init__(*args)
        self.sent_at = []

    def send(self, frames):
        self.sent_at += [time.time()] * len(frames)
        super().send(frames)


def _allowing_frames(members, feeds, passes):
    """For each line, the feed and number of each frame that allowed a first answer, by a dry run."""
    pipeline, tracker = Pipeline([each.line for each in members]), IncidentTracker()
    for number, (layout, _, _) in enumerate(feeds):
        pipeline.describe(str(number), layout)
    rows = len(feeds[0][1].time_s)
    arrivals = sorted(
        (block.time_s[n % rows] + n // rows * _PERIOD_S + delay_s, number, n)
        for number, (_, block, delay_s) in enumerate(feeds)
        for n in range(passes * rows)
    )
    allowing = {each.line.name: [] for each in members}
    for now, number, n in arrivals:
        frame = Block._make(column[n % rows : n % rows + 1] for column in feeds[number][1])
        pipeline.push(str(number), frame._replace(time_s=frame.time_s + n // rows * _PERIOD_S), now)
        for finding in (finding for case in pipeline.advance(now) for finding in tracker.process(case)):
            if finding.event.revision == 1:
                allowing[finding.event.line].append((number, n))
    return allowing


async def single_faults(folder, faults, verdicts, stored=0):
    """With `stored` events in the store, clients ask for the heaviest pages and exports without a pause."""
    passes = math.ceil(faults / _LINES)
    print(f"{passes * _LINES} single faults, with frames sent {1e3 * max(DELAYS_S):g} ms after their stamps")
    members = [member(seed, _PERIOD_S, 1.0 + _APART_S * seed) for seed in range(_LINES)]
    feeds = feeds_of(members)
    allowing = _allowing_frames(members, feeds, passes)
    if stored:
        print(
            f"while {len(HEAVY_PAGES)} clients ask without a pause for pages and exports of {stored:,} events"
        )
        fill_store(Path(folder, "service", "state"), stored)
    async with bench(folder, line_tables(members), feeds, kind=_TimedServer) as running:
        with (
            watching(running.service.port) as shown_at,
            browsing(running.service.port, HEAVY_PAGES * bool(stored)),
        ):
            shift_s = running.pmus.programme.next_shift_s(1)
            await running.pmus.programme.play(shift_s, passes=passes)
    firsts, from_inception, from_frame = first_answers(running.heard), [], []
    for each in members:
        heard = [at for at, event in firsts if event["line"] == each.line.name]
        for turn, (at, (number, n)) in enumerate(zip(heard, allowing[each.line.name], strict=False)):
            from_inception.append(1e3 * (at - each.inception_s(shift_s + turn * _PERIOD_S)))
            from_frame.append(1e3 * (at - running.pmus.servers[number].sent_at[n]))
    verdicts.at_most("events too few or too many", abs(len(firsts) - passes * _LINES), 0)
    verdicts.note("first answer after inception: median", np.median(from_inception), "ms")
    verdicts.at_most("first answer after inception: latest", max(from_inception), 100, "ms")
    verdicts.note("after the frame that allowed it: median", np.median(from_frame), "ms")
    verdicts.note("after the frame that allowed it: 90 %", np.percentile(from_frame, 90), "ms")
    verdicts.at_most("after the frame that allowed it: 99 %", np.percentile(from_frame, 99), 5, "ms")
    on_screen_ms = [1e3 * (shown_at.get(event["id"], math.inf) - time_of(event)) for _, event in firsts]
    verdicts.at_most("on the screen after inception: latest", max(on_screen_ms), 1000, "ms")


def _comparable(event, shift_s):
    """All but what moves with the clock."""
    same = {key: value for key, value in event.items() if key not in ("id", "incident", "revision")}
    return {**same, "time": round(time_of(event) - shift_s, 4)}


async def suite(folder, verdicts):
    print("The p-class suite, played in real time")
    truth = json.loads((_SUITE / "truth.json").read_text())["lines"]
    config, capture = _SUITE / "lines.toml", _SUITE / "capture.pcap"
    # The capture was taken 0.23 to 0.33 s after its stamps, which alone would use up the time allowed.
    # Its streams keep their order, with the delays of the other trials.
    recorded = [feed for (feed,) in read_feeds([capture]).values()]
    middle_s = np.mean([np.mean(delay_s) for _, _, delay_s in recorded])
    feeds = [
        (layout, block, DELAYS_S[int(np.mean(delay_s) > middle_s)]) for layout, block, delay_s in recorded
    ]
    async with bench(folder, config.read_text(), feeds) as running:
        shift_s = running.pmus.programme.next_shift_s()
        await running.pmus.programme.play(shift_s)
        await until(lambda: len(running.heard.finals()) >= len(truth), 30, required=False)
    firsts = {event["line"]: at for at, event in reversed(first_answers(running.heard))}
    delays_ms = [
        1e3 * (firsts.get(name, math.inf) - shift_s - f["inception_unix"]) for name, f in truth.items()
    ]
    verdicts.note(f"first answer after inception: median of {len(truth)}", np.median(delays_ms), "ms")
    verdicts.at_most("first answer after inception: latest", max(delays_ms), 250, "ms")
    command = [sys.executable, "-m", "streamlocator", "replay", "--json", "-c", config, capture]
    replayed = [_comparable(json.loads(line), 0) for line in subprocess.check_output(command).splitlines()]
    live = [_comparable(event, shift_s) for event in running.heard.finals()]
    differing = {
        e["line"] for one, other in ((live, replayed), (replayed, live)) for e in one if e not in other
    }
    verdicts.at_most("lines whose final events differ from a replay's", len(differing), 0)
    for name in sorted(differing)[:3]:
        for source, events in (("live", live), ("replay", replayed)):
            print(f"    {source}: {[event for event in events if event['line'] == name]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="single faults; 0 leaves them out")
    parser.add_argument(
        "--stored", type=int, default=100_000, help="events under the pages; 0 leaves that out"
    )
    args, verdicts = parser.parse_args(), Verdicts()
    sys.setswitchinterval(1e-4)  # or the subscriber's thread would wait to note an arrival
    for stored in dict.fromkeys((0, args.stored)) if args.faults else ():
        with TemporaryDirectory() as folder:
            asyncio.run(single_faults(folder, args.faults, verdicts, stored))
    if _SUITE.exists():
        with TemporaryDirectory() as folder:
            asyncio.run(suite(folder, verdicts))
    else:
        print("The p-class suite is left out: it needs the acceptance data, which are not in the repository")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
