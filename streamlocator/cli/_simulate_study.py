"""The study that the options of `streamlocator simulate` ask for. One that cannot apply is refused."""

import argparse
import cmath
import math
from dataclasses import replace
from typing import Any

from streamlocator.cli._by_terminal import by_terminal, check_terminal
from streamlocator.cli._simulate_options import CYCLES, NOISE_PERCENT
from streamlocator.emulation.faults import Clearing, Instruments, Study
from streamlocator.errors import InputError
from streamlocator.grid.line import Line, TappedLoad
from streamlocator.simulate import Cvt, Errors, Fault, Pmu, Recorder, Scenario, cases
from streamlocator.simulate.places import breaker_ends, leg_km
from streamlocator.simulate.scenario import TYPICAL_LOAD_PU

_VOLTAGE_FLAGS = ("--cvt", "--cvt-stack-nf", "--cvt-burden-va", "--clip-kv")
# A flag, and the one that must be given with it. Both are for the same terminal.
_REFINEMENTS = {
    "--cvt-stack-nf": "--cvt",
    "--cvt-burden-va": "--cvt",
    "--ct-remanence-percent": "--ct-saturation-ka",
}


def with_undeclared_loads(line: Line, args: argparse.Namespace) -> Line:
    """The line as it is simulated."""
    if args.undeclared_load and line.feeder:
        raise InputError("--undeclared-load is for lines; a feeder's loads are the load_kva of its spans")
    loads = (TappedLoad(km, mva) for km, mva in args.undeclared_load)
    return replace(line, tapped_loads=(*line.tapped_loads, *loads))


def read_study(line: Line, args: argparse.Namespace) -> Study:
    fault = _fault(line, args)
    return Study(
        fault=fault,
        clearing=_clearing(line, fault, args),
        instruments=_instruments(line, args),
        loading=_feeder_loading(args) if line.feeder else _line_loading(line, args),
        imperfect=args.imperfect,
        seed=args.seed,
        errors_seed=args.seed if args.errors_seed is None else args.errors_seed,
    )


def _fault(line: Line, args: argparse.Namespace) -> Fault:
    if args.behind is not None:
        elsewhere = "--distance-km", "--branch", "--other-circuit", "--reclose"
        _refuse(
            args, elsewhere, "cannot go with --behind: that fault is on the bus, and the line stays closed"
        )
        names = [terminal.name for terminal in breaker_ends(line)]
        check_terminal("--behind", args.behind, names, "with a bus")
    distance_km = sum(leg_km(line, args.branch)) / 2 if args.distance_km is None else args.distance_km
    fault = Fault(args.type, distance_km, args.resistance_ohm, arc_volts=1e3 * args.arc_kv)
    return replace(fault, branch=args.branch, bus=args.behind, circuit=int(args.other_circuit))


def _clearing(line: Line, fault: Fault, args: argparse.Namespace) -> Clearing:
    if args.reclose is None:
        _refuse(args, ("--dead-time-s", "--single-pole"), "needs --reclose")
    if args.single_pole and len(fault.phases) != 1:
        raise InputError(f"--single-pole is for a fault of one phase to earth, not {fault.type}")
    names = [terminal.name for terminal in breaker_ends(line, fault.circuit)]
    clearing = names if fault.bus is None else [fault.bus]
    given = by_terminal("--cycles", args.cycles, clearing, "that clears this fault")
    cycles = dict.fromkeys(names, CYCLES) | given
    return Clearing(cycles, args.reclose, args.dead_time_s or cases.DEAD_TIME_S, args.single_pole)


def _feeder_loading(args: argparse.Namespace) -> Scenario:
    _refuse(args, ("--power-factor",), "is for tapped loads; a feeder's loads have that of their load_kva")
    loading = Scenario(feeder_delta_share=(args.delta_percent or 0.0) / 100)
    if args.load_percent is None:
        return loading
    if len(args.load_percent) > 1:
        raise InputError("--load-percent takes one figure on a feeder, for all its loads")
    return replace(loading, feeder_load_pu=args.load_percent[0] / 100)


def _line_loading(line: Line, args: argparse.Namespace) -> Scenario:
    _refuse(args, ("--delta-percent", "--no-indicators"), "is for feeders")
    count = len(line.tapped_loads)
    if not count:
        _refuse(
            args, ("--load-percent", "--power-factor"), "needs a [[line.tapped_load]] or --undeclared-load"
        )

    def for_each(flag: str, default: float) -> list[float]:
        values: list[float] = _value(args, flag) or [default]
        if len(values) not in (1, count):
            raise InputError(f"{flag} has {len(values)} figures; give one, or one for each load ({count})")
        return values * count if len(values) == 1 else values

    size, angle = cmath.polar(TYPICAL_LOAD_PU)
    percents, factors = for_each("--load-percent", 100 * size), for_each("--power-factor", math.cos(angle))
    directions = (complex(abs(factor), math.copysign(math.sqrt(1 - factor**2), factor)) for factor in factors)
    shares = (percent / 100 * direction for percent, direction in zip(percents, directions, strict=True))
    return Scenario(tapped_load_pu=tuple(shares))


def _instruments(line: Line, args: argparse.Namespace) -> Instruments:
    names = [terminal.name for terminal in line.terminals if terminal.measured]
    if not names:
        raise InputError(f'line "{line.name}" has no terminal with channels, so there is nothing to write')
    if args.comtrade:
        _refuse(args, ("--class",), "is for PMUs, and --comtrade writes samples")
    classes, rates = _at_terminals(line, args, "--class"), _at_terminals(line, args, "--rate")
    for rate_hz in rates.values():
        _check_rate(line, rate_hz, sampled=args.comtrade)
    pmus = {name: Pmu(classes.get(name), rates.get(name), declared=True) for name in names}
    recorders = {name: Recorder(rates.get(name)) for name in names}
    return Instruments(
        pmus={} if args.comtrade else pmus,
        recorders=recorders if args.comtrade else {},
        errors=_errors(line, names, args),
        fault_error_percent=_at_terminals(line, args, "--fault-error-percent"),
        indicators=not (args.no_indicators or args.comtrade),
    )


def _check_rate(line: Line, rate_hz: float, *, sampled: bool) -> None:
    if not (sampled or rate_hz.is_integer()):
        raise InputError(f"--rate must be a whole number of frames a second, not {rate_hz:g}")
    low, high = (8 * line.frequency_hz, math.inf) if sampled else (10, 4 * line.frequency_hz)
    if not low <= rate_hz <= high:
        wanted = f"at least {low:g} samples" if sampled else f"from {low:g} to {high:g} frames"
        raise InputError(f"--rate must be {wanted} a second on this line, not {rate_hz:g}")


def _errors(line: Line, names: list[str], args: argparse.Namespace) -> dict[str, Errors]:
    for flag, needed in _REFINEMENTS.items():
        having = _at_terminals(line, args, needed)
        for terminal, _ in _value(args, flag):
            if not having or (terminal in names and terminal not in having):
                raise InputError(f"{flag} needs {needed} at the same terminal")

    def errors(name: str) -> Errors:
        def given(flag: str, default: Any = None) -> Any:
            return _at_terminals(line, args, flag).get(name, default)

        def thousands(flag: str) -> float | None:
            return None if given(flag) is None else 1e3 * float(given(flag))

        stack_nf, burden_va = given("--cvt-stack-nf", Cvt.stack_nf), given("--cvt-burden-va", Cvt.burden_va)
        return Errors(
            noise_percent=given("--noise-percent", NOISE_PERCENT),
            cvt=given("--cvt") and Cvt(given("--cvt"), stack_nf=stack_nf, burden_va=burden_va),
            ct_saturation_a=thousands("--ct-saturation-ka"),
            ct_remanence=given("--ct-remanence-percent", 0.0) / 100,
            current_clip_a=thousands("--clip-ka"),
            voltage_clip_v=thousands("--clip-kv"),
        )

    return {name: errors(name) for name in names}


def _at_terminals(line: Line, args: argparse.Namespace, flag: str) -> dict[str, Any]:
    """A per-terminal option's value at each terminal that has the channels for it."""
    kind = "voltage" if flag in _VOLTAGE_FLAGS else "current"
    names = [end.name for end in line.terminals if end.measured and getattr(end, kind)]
    if not names:
        _refuse(args, (flag,), f"needs a terminal with {kind} channels")
    return by_terminal(flag, _value(args, flag), names, f"with {kind} channels")


def _value(args: argparse.Namespace, flag: str) -> Any:
    return getattr(args, flag.removeprefix("--").replace("-", "_"))


def _refuse(args: argparse.Namespace, flags: tuple[str, ...], reason: str) -> None:
    for flag in flags:
        value = _value(args, flag)
        if value is not None and value is not False and value != []:
            raise InputError(f"{flag} {reason}")
