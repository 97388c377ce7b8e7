"""Simulated lines behind PMU servers, and the configuration that watches them."""

import json
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlocator.grid.line import Line, Section, Terminal
from streamlocator.simulate import FAULT_TYPES, ORIGIN_S, Fault, concentrate
from streamlocator.simulate.loop import simulate_loop
from streamlocator.simulate.programme import Programme
from testing.rig import HOST, OPEN_BROKER, Mosquitto, ServiceProcess, Subscriber, until
from testing.unreliable_server import UnreliableServer

DELAYS_S = (0.02, 0.035)  # from time stamp to sending, for first ends and second; P class needs 17 ms itself
_VOLTAGES, _CURRENTS = ("VA", "VB", "VC"), ("IA", "IB", "IC")


class Member(NamedTuple):
    """A line, the fault that it has in every pass (or None), and each end's frames for one pass."""

    line: Line
    fault: Fault | None
    ends: list

    def named(self, name):
        """The same line and data under another name."""
        line = _with_name(self.line, name)
        ends = [
            (replace(layout, stations=(replace(layout.stations[0], name=terminal.station),)), block)
            for terminal, (layout, block) in zip(line.terminals, self.ends, strict=True)
        ]
        return Member(line, self.fault, ends)

    def inception_s(self, shift_s):
        return ORIGIN_S + shift_s + self.fault.start_s


@cache
def member(seed, period_s, fault_at_s=None):
    """A 60 Hz line of random length with P-class PMUs. The seed also picks its fault's type and place."""
    rng = np.random.default_rng(seed)
    length_km = round(rng.uniform(30, 200), 1)
    section = Section(length_km, 0.04 + 0.38j, 0.2 + 1.15j, b1_us_per_km=4.3, b0_us_per_km=2.8)
    ends = tuple(Terminal(end, voltage=_VOLTAGES, current=_CURRENTS, pmu_class="P") for end in "SR")
    line = _with_name(Line("", 60, 230, (section,), ends), f"L{seed}")
    fault = None
    if fault_at_s is not None:
        kind, place_km = FAULT_TYPES[seed % len(FAULT_TYPES)], length_km * rng.uniform(0.1, 0.9)
        fault = Fault(kind, place_km, rng.uniform(1, 10), 1000, fault_at_s + rng.uniform(0, 1 / 60))
    return Member(line, fault, simulate_loop(line, fault, period_s, seed))


def _with_name(line, name):
    ends = tuple(replace(end, station=f"{name}-{end.name}") for end in line.terminals)
    return replace(line, name=name, terminals=ends)


def feeds_of(members, pairs=1):
    """Pairs of concentrators that share the lines: one has the first ends, and a slower one the second."""
    return [
        (*concentrate([each.ends[end] for each in members[pair::pairs]], 2 * pair + end + 1), DELAYS_S[end])
        for pair in range(pairs)
        for end in (0, 1)
    ]


class Pmus:
    """A server for each feed, and the programme that plays them."""

    def __init__(self, servers, feeds):
        self.servers = servers
        self.programme = self.programme_of(feeds)

    def programme_of(self, feeds):
        return Programme(list(zip(self.servers, feeds, strict=True)))

    async def connected(self):
        await until(lambda: all(server.started.is_set() for server in self.servers))

    def tables(self, **more):
        return "".join(
            table("[stream]", name=f"pdc{n}", url=server.url, idcode=server.encoder.layout.idcode, **more)
            for n, server in enumerate(self.servers, start=1)
        )


@asynccontextmanager
async def serving(feeds, schemes=None, kind=UnreliableServer, urls=None):
    """`urls` gives some of the servers, by number, an address of their own."""
    async with AsyncExitStack() as stack:
        servers = [
            await stack.enter_async_context(kind((urls or {}).get(n, f"{scheme}://{HOST}:0"), feeds[n][0]))
            for n, scheme in enumerate(schemes or ["tcp"] * len(feeds))
        ]
        yield Pmus(servers, feeds)


class Bench(NamedTuple):
    service: ServiceProcess
    pmus: Pmus
    broker: Mosquitto
    heard: Subscriber
    tables: str  # the service's configuration


@asynccontextmanager
async def bench(
    folder,
    lines,
    feeds,
    *,
    schemes=None,
    kind=UnreliableServer,
    environment=None,
    urls=None,
    broker_settings=OPEN_BROKER,
    **stream_keys,
):
    """Everything started and connected, with nothing yet playing. `lines` is TOML."""
    async with (
        Mosquitto(folder, broker_settings) as broker,
        Subscriber(broker.port) as heard,
        serving(feeds, schemes, kind, urls) as pmus,
    ):
        tables = table("mqtt", url=broker.url) + pmus.tables(**stream_keys) + lines
        async with ServiceProcess(Path(folder, "service"), tables, environment) as service:
            await pmus.connected()
            await until(heard.statuses)
            yield Bench(service, pmus, broker, heard, tables)


def table(heading, **values):
    """TOML. JSON writes these strings, numbers and lists the same way."""
    return f"[{heading}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())


def line_tables(members):
    return "".join(_line_table(each.line) for each in members)


def _line_table(line):
    (section,) = line.sections
    return table(
        "[line]",
        name=line.name,
        frequency_hz=line.frequency_hz,
        voltage_kv=line.voltage_kv,
        length_km=section.length_km,
        z1_ohm_per_km=[section.z1_ohm_per_km.real, section.z1_ohm_per_km.imag],
        z0_ohm_per_km=[section.z0_ohm_per_km.real, section.z0_ohm_per_km.imag],
        b1_us_per_km=section.b1_us_per_km,
        b0_us_per_km=section.b0_us_per_km,
    ) + "".join(
        table(
            "[line.terminal]",
            name=t.name,
            station=t.station,
            voltage=t.voltage,
            current=t.current,
            pmu_class="P",
        )
        for t in line.terminals
    )


def time_of(event):
    return datetime.fromisoformat(event["time"]).timestamp()


def first_answers(subscriber):
    """When each event first reached the subscriber, and what it said then."""
    firsts = {}
    for at, event in subscriber.timed_events():
        firsts.setdefault(event["id"], (at, event))
    return list(firsts.values())
