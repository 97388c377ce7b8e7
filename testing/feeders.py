"""A branched, loaded 12.47 kV feeder, and faults on it solved by OpenDSS.

sub - a - b - c - d - e     the trunk, on lighter conductor from d
      |   |   `- c1         a cable
      |   `- b1 - b2
      |       `- b3
      `- a1 - a2
"""

import numpy as np
from opendssdirect import dss

from streamlocator.config.feeders import longest_path
from streamlocator.estimators.types import FaultData, TerminalPhasors
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.switching import SwitchingState
from streamlocator.measurements import Phasors

HEAVY = (0.19 + 0.39j, 0.48 + 1.20j)
LIGHT = (0.37 + 0.44j, 0.72 + 1.35j)
LATERAL = (0.69 + 0.48j, 1.08 + 1.50j)
CABLE = (0.32 + 0.13j, 0.95 + 0.40j)
SPANS = (
    Span("a", None, 2.5, *HEAVY, 500 + 200j),
    Span("b", "a", 3.0, *HEAVY, 400 + 150j),
    Span("c", "b", 3.0, *HEAVY, 450 + 220j, "FI-c"),
    Span("d", "c", 3.5, *LIGHT, 300 + 100j),
    Span("e", "d", 3.0, *LIGHT, 350 + 150j),
    Span("a1", "a", 2.0, *LATERAL, 250 + 100j, "FI-a1"),
    Span("a2", "a1", 2.5, *LATERAL, 300 + 90j),
    Span("b1", "b", 1.5, *LATERAL, 200 + 90j, "FI-b1"),
    Span("b2", "b1", 2.5, *LATERAL, 250 + 120j),
    Span("b3", "b1", 2.0, *LATERAL, 150 + 50j, "FI-b3"),
    Span("c1", "c", 2.0, *CABLE, 400 + 130j, "FI-c1"),
)
KV = 12.47
# OpenDSS load settings. Its own default turns any load into an impedance below 0.95 pu, so that is lowered.
LOADS = {
    "default": "",
    "impedance": "model=2",
    "current": "model=5 vminpu=0.6 vlowpu=0.5",
    "power": "model=1 vminpu=0.7 vlowpu=0.5",
    "exponential": "model=4 cvrwatts=1.2 cvrvars=2.5 vminpu=0.6 vlowpu=0.5",
}


def feeder_line(spans=SPANS, exponents=(2.0, 2.0), **settings):
    feeder = Feeder(tuple(spans), exponents)
    head = Terminal("Sub", station="SUB", voltage=("VA", "VB", "VC"), current=("IA", "IB", "IC"))
    exact = {"instrument_error_percent": 0.0, "impedance_error_percent": 0.0}
    return Line(
        "F", 60.0, KV, longest_path(feeder), (head, Terminal("end")), feeder=feeder, **exact | settings
    )


def path_to(name, spans=SPANS):
    span = next(span for span in spans if span.name == name)
    return [*(path_to(span.parent, spans) if span.parent else []), span]


def distance_km(name, share, spans=SPANS):
    *before, last = path_to(name, spans)
    return sum(span.length_km for span in before) + share * last.length_km


def indicator_states(name, spans=SPANS):
    return {span.indicator: span in path_to(name, spans) for span in spans if span.indicator}


def _conductor(name, start, end, span, km, charging):
    z1, z0 = span.z1_ohm_per_km, span.z0_ohm_per_km
    c1, c0 = (0, 0) if not charging else (250, 250) if (z1, z0) == CABLE else (10, 5)
    return (
        f"new line.{name} bus1={start} bus2={end} length={km} units=km "
        f"r1={z1.real} x1={z1.imag} r0={z0.real} x0={z0.imag} c1={c1} c0={c0}"
    )


def _fault(bus, fault_type, ohms):
    nodes = ["ABC".index(phase) + 1 for phase in fault_type.removesuffix("G")]
    if fault_type in ("AB", "BC", "CA"):
        return [f"new fault.f bus1={bus}.{nodes[0]} bus2={bus}.{nodes[1]} r={ohms}"]
    common = 0 if fault_type.endswith("G") else 4
    return [f"new fault.f{node} bus1={bus}.{node} bus2={bus}.{common} r={ohms}" for node in nodes]


def _solve(commands):
    for command in [*commands, "solve"]:
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    dss.Circuit.SetActiveElement("line.head")
    voltage, current = (
        np.array(v[:6]).view(complex) for v in (dss.CktElement.Voltages(), dss.CktElement.Currents())
    )
    return Phasors(voltage, current)


def solved(
    name,
    share,
    fault_type,
    ohms,
    *,
    spans=SPANS,
    loads="impedance",
    conn="wye",
    demand=0.8,
    charging=True,
    told=None,
):
    """The data of a fault `share` of the way along a span, or on the bus if `name` is None.

    `demand` is the fraction of its connected load that a node takes. It, `loads` and `conn` are one value, or
    one for each span.
    """
    commands = [
        "clear",
        f"new circuit.f basekv={KV} pu=1.03 bus1=bus r1=0.1 x1=1.1 r0=0.1 x0=0.9",
        "new line.head bus1=bus bus2=sub r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0",
        "set maxiterations=200 tolerance=1e-6",
    ]
    settings = zip(*(np.broadcast_to(value, len(spans)) for value in (loads, conn, demand)), strict=True)
    for span, (kind, connection, taken) in zip(spans, settings, strict=True):
        start, km = span.parent or "sub", span.length_km
        if span.name == name:
            commands.append(_conductor("near", start, "fault", span, km * share, charging))
            start, km = "fault", km * (1 - share)
        commands.append(_conductor(span.name, start, span.name, span, km, charging))
        if kva := complex(span.load_kva * taken):
            commands.append(
                f"new load.{span.name} bus1={span.name} kv={KV} kw={kva.real} kvar={kva.imag} "
                f"conn={connection} {LOADS[kind]} vmaxpu=1.5"
            )
    prefault = _solve(commands)
    fault = _solve(_fault("fault" if name else "bus", fault_type, ohms))
    line = told or feeder_line(spans)
    return FaultData(line, (head_phasors(line, prefault, fault), None), fault_type, 60.0)


def head_phasors(line, prefault, fault):
    """The substation's phasors, with the switching state that they show."""
    peak_a = np.abs(fault.current)
    switching = SwitchingState.prefault(line, line.terminals[0], prefault).through_fault(peak_a, peak_a.max())
    return TerminalPhasors(prefault, fault, switching=switching)
