"""A bad day on loopback: faults throughout, while the streams, the broker and the disk misbehave.

A standby pair has a bad day of its own at the same time. `testing/outages/bad_day.py` has the mishaps.
"""

import argparse
import asyncio
import statistics
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from streamlocator.outputs.store import EventStore
from streamlocator.sources.settings import parse_url
from testing.fleet import bench, feeds_of, line_tables, member
from testing.outages.bad_day import ALLOW_ALL, PERIOD_S, STALLING, TWINS, LoneDay, PairDay
from testing.outages.mishaps import SILENCE_S, frames_between
from testing.outages.relay import Relay
from testing.rig import HOST, OPEN_BROKER, Scrape, ServiceProcess, Verdicts, free_port, until

_SCHEMES = ("tcp", "tcp", "tcp", "udp", "udp", "tcp")
_PAIRS = len(_SCHEMES) // 2
_FAULTED, _HEALTHY = 9, 6
_NEEDED_S = (-0.5, 0.25)  # the data around inception that count as having arrived
_UNDISTURBED_S = (-1.5, 1.0)  # and those that must be sound, for a backlog to be sure of revising the event
_MENDING_S = 0.5  # mosquitto reads its access list within 0.1 s of the signal
_GROWTH_MB = 10


@dataclass
class Outcome:
    mishaps: Counter = field(default_factory=Counter)
    memory_mb: list = field(default_factory=list)  # once a second
    faults: int = 0
    faults_with_data: int = 0
    faults_in_stalls: int = 0
    complaints: dict = field(default_factory=dict)  # sentences, by the kind of thing that must not happen
    scrape: Scrape | None = None


def _judge(day, members):
    """What the subscriber heard, against the faults that were played."""
    outcome, heard = Outcome(day.mishaps, day.memory_mb), day.running.heard
    finals = {e["id"]: e for e in reversed(heard.events()) if e["final"]}  # the first of each, of a pair's
    unexplained = {key: e for key, e in finals.items() if e["status"] != "external"}
    missed, doubled, wrong, unrevised = [], [], [], []
    for index, each in enumerate(members[:_FAULTED]):
        numbers = [n for n in range(len(day.concentrators)) if n // 2 % _PAIRS == index % _PAIRS]
        ends = [day.concentrators[n] for n in numbers]
        own = [event for event in unexplained.values() if event["line"].split()[0] == each.line.name]
        for turn in range(day.passes):
            at_s = turn * PERIOD_S + each.fault.start_s
            arrived = any(end.sent_all(at_s + _NEEDED_S[0], at_s + _NEEDED_S[1]) for end in ends)
            outcome.faults, outcome.faults_with_data = outcome.faults + 1, outcome.faults_with_data + arrived
            found = [unexplained.pop(e["id"]) for e in own if e["id"] in unexplained and day.is_of(e, at_s)]
            name = f"{each.line.name} at {at_s:.2f} s, {each.fault.distance_km:.2f} km"
            missed += [name] * (arrived and not found)
            doubled += [f"{name}: {[e['time'] for e in found]}"] * (len(found) > 1)
            wrong += [f"{name}: {e}" for e in found if _is_wrong(e, each)]
            if STALLING in numbers and _is_owed_a_backlog(day, at_s, *ends):
                outcome.faults_in_stalls += 1
                unrevised += [f"{name}: {e}" for e in found if len(e["terminals"]) < 2]
    outcome.complaints = {
        "faults with data but no event": missed,
        "faults with two events": doubled,
        "false events": list(map(str, unexplained.values())),
        "answers over 2 % out and outside their interval": wrong,
        "one-ended answers that a backlog did not revise": unrevised,
        "events without a final revision": sorted({e["id"] for e in heard.events()} - finals.keys()),
    }
    return outcome


def _is_owed_a_backlog(day, at_s, sound, stalling):
    around = frames_between(at_s + _UNDISTURBED_S[0], at_s + _UNDISTURBED_S[1])
    in_stall = any(around.start in stall and around.stop in stall for stall in stalling.stalls)
    return in_stall and sound.unsent.isdisjoint(around) and sound.wrongly_stamped.isdisjoint(around)


def _is_wrong(event, truth):
    if event["distance_km"] is None:
        return False
    (low, high), true_km = event["interval_km"], truth.fault.distance_km
    return not low <= true_km <= high and abs(event["distance_km"] - true_km) > 0.02 * truth.line.length_km


def _absent(wanted, events):
    keys = {(event["id"], event["revision"]) for event in events}
    return [event for event in wanted if (event["id"], event["revision"]) not in keys]


def _disordered(day):
    """A broker that is mended between two revisions takes the second before the first."""
    revisions, excused = {}, set()
    for at, event in day.running.heard.timed_events():
        revisions.setdefault(event["id"], {}).setdefault(event["revision"], event["final"])
        if any(0 <= at - mended_at < _MENDING_S for mended_at in day.rules_changed_at[1::2]):
            excused.add(event["id"])
    return [
        f"{event_id}: {seen}"
        for event_id, seen in revisions.items()
        if (sorted if event_id in excused else list)(seen.items())
        != [(n, n == len(seen)) for n in range(1, len(seen) + 1)]
    ]


def _members():
    faulted = [member(seed, PERIOD_S, 1.0 + 0.45 * seed) for seed in range(_FAULTED)]
    return faulted + [member(_FAULTED + seed, PERIOD_S) for seed in range(_HEALTHY)]


def _errors(*services):
    return [each.log() for each in services if "internal error" in each.log() or each.process.returncode]


async def soak(folder, passes, gap_s=4.0, seed=1):
    """Play `passes` of `PERIOD_S` to one service, with a mishap every `gap_s` or so."""
    members = _members()
    feeds = feeds_of(members, _PAIRS)
    feeds.append(feeds[TWINS[0]])
    Path(folder, "acl").write_text(ALLOW_ALL)
    options = {
        "schemes": (*_SCHEMES, "tcp-listen"),
        "urls": {TWINS[1]: f"tcp-listen://{HOST}:{free_port()}"},
        # Without a bound on its queues, mosquitto 2.0.11 hangs up after each refusal.
        "broker_settings": f"{OPEN_BROKER}max_queued_messages 1000000\nacl_file {folder}/acl",
    }
    async with bench(folder, line_tables(members), feeds, timeout_s=SILENCE_S, **options) as running:
        day, service, heard = LoneDay(running, feeds, passes, gap_s, seed), running.service, running.heard
        await day.play()
        await until(
            lambda: (now := service.metrics()).total("store_ok") and not now.total("events_undelivered")
        )
        scrape = service.metrics()
        await service.stop()
        await until(lambda: not _absent(service.printed(), heard.events()), 20, required=False)
        with EventStore(service.folder / "state", read_only=True) as store:
            stored = {event.id for event in store.events() if event.final}
        outcome, lately = _judge(day, members), service.printed()[day.printed_before_deletion :]
        outcome.scrape = scrape
        outcome.complaints |= {
            "revisions printed but never received": list(
                map(str, _absent(service.printed(), heard.events()))
            ),
            "events out of order, or without one final revision": _disordered(day),
            "events since the last deletion that are not stored": sorted({e["id"] for e in lately} - stored),
            "internal errors": _errors(service),
        }
    return outcome


async def soak_pair(folder, passes, gap_s=4.0, seed=1):
    """The same for a standby pair."""
    members = _members()
    feeds = feeds_of(members, _PAIRS)
    async with (
        bench(folder, line_tables(members), feeds, schemes=_SCHEMES, timeout_s=SILENCE_S) as running,
        Relay(parse_url(running.pmus.servers[0].url).port) as first,
        Relay(parse_url(running.pmus.servers[1].url).port) as second,
    ):
        tables = running.tables
        for server, link in zip(running.pmus.servers, (first, second), strict=False):
            tables = tables.replace(f'"{server.url}"', f'"tcp://{HOST}:{link.port}"')
        async with ServiceProcess(Path(folder, "standby"), tables) as standby:
            for server in running.pmus.servers:  # the first service may have timed out on them meanwhile
                server.started.clear()
            day = PairDay(running, (first, second), feeds, passes, gap_s, seed)
            await day.play()
            scrape = standby.metrics()
            for service in (running.service, standby):
                await service.stop()
            await until(lambda: not _absent(standby.printed(), running.heard.events()), 20, required=False)
            outcome = _judge(day, members)
            outcome.scrape, outcome.complaints["internal errors"] = scrape, _errors(running.service, standby)
    return outcome


def _report(outcome, verdicts):
    for name, count in outcome.mishaps.items():
        verdicts.note(name, count)
    verdicts.note("faults", outcome.faults)
    verdicts.note("faults whose data arrived from at least one end", outcome.faults_with_data)
    for name, sentences in outcome.complaints.items():
        verdicts.at_most(name, len(sentences), 0)
        print("".join(f"    {sentence}\n" for sentence in sentences[:10]), end="")


async def _both(passes, seed):
    with TemporaryDirectory() as one, TemporaryDirectory() as other:
        return await asyncio.gather(soak(one, passes, seed=seed), soak_pair(other, passes, seed=seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    args, verdicts = parser.parse_args(), Verdicts()
    print(f"A bad day of {args.minutes:g} minutes on {_FAULTED + _HEALTHY} lines", flush=True)
    alone, pair = asyncio.run(_both(max(2, round(args.minutes * 60 / PERIOD_S)), args.seed))
    _report(alone, verdicts)
    verdicts.note("faults during a stall of one end's link", alone.faults_in_stalls)
    fifth = len(alone.memory_mb) // 5
    early, late = map(statistics.median, (alone.memory_mb[fifth : 2 * fifth], alone.memory_mb[-fifth:]))
    verdicts.note("memory in the last fifth of the day", late, "MB")
    verdicts.at_most("its growth since the second fifth", late - early, _GROWTH_MB, "MB")
    print("The same day for a standby pair")
    _report(pair, verdicts)
    verdicts.note("ids that the standby took over", pair.scrape.total("events_adopted_total"))
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
