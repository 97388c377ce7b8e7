"""The true answer to a simulated fault, read from its waveforms."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.events import iso_time
from streamlocator.grid.line import Line, Terminal
from streamlocator.measurements import Window
from streamlocator.simulate import Errors, Fault, Scenario, Waveforms
from streamlocator.simulate.places import branch_of, breaker_ends
from streamlocator.simulate.scenario import PHASES
from streamlocator.simulate.streams import station_channels

_BURNING_AMPERES = 1e-6  # above the solver's rounding: a fault that has gone out carries nothing
# Each distortion that starts at a threshold, and the settings of `Errors` that set it.
_THRESHOLDS = {"saturated": ("ct_saturation_a",), "clipped": ("current_clip_a", "voltage_clip_v")}


def true_answer(waveforms: Waveforms, scenario: Scenario, origin_s: int, ohms: float) -> dict[str, Any]:
    """The scenario's one fault under the names that an event uses. `ohms` is as an event gives it."""
    line, (fault,) = waveforms.line, scenario.faults
    closings_s = [switching.time_s for switching in scenario.switchings if switching.action == "close"]
    reclose_s = min(closings_s, default=math.inf)
    truth: dict[str, Any] = {
        "line": line.name,
        "time": iso_time(origin_s + fault.start_s),
        "status": "external" if fault.bus is not None or fault.circuit else "located",
        "fault_type": fault.type,
        **_place(line, fault),
        "resistance_ohm": ohms,
        "duration_ms": _duration_ms(waveforms, fault, fault.start_s, reclose_s),
    }
    if closings_s:
        truth["tripped"] = _tripped(waveforms, fault, reclose_s)
        truth["reclose"] = "failed" if fault.end_s is None else "held"
        truth["reclose_time"] = iso_time(origin_s + reclose_s)
        if fault.end_s is None:
            truth["reclose_duration_ms"] = _duration_ms(waveforms, fault, reclose_s, math.inf)
    return truth


def distorted_channels(
    line: Line,
    window: Window,
    errors: Mapping[str, Errors],
    measure: Callable[[Mapping[str, Errors]], Window],
) -> dict[str, dict[str, list[str]]]:
    """The channels that were `saturated` and `clipped`, at each terminal that was given such a threshold.

    They are those that read differently when `measure` is run without it.
    """
    distorted = {}
    for name, settings in _THRESHOLDS.items():
        lifted: dict[str, Any] = dict.fromkeys(settings)
        without = {end: replace(each, **lifted) for end, each in errors.items()}
        limited = [end for end in line.terminals if end.measured and without[end.name] != errors[end.name]]
        if limited:
            clean = measure(without)
            distorted[name] = {end.name: _differing(end, window, clean) for end in limited}
    return distorted


def _place(line: Line, fault: Fault) -> dict[str, Any]:
    first = line.terminals[0].name
    if fault.bus is not None:
        return {"distance_km": None, "from": first, "behind": fault.bus}
    distance_km = round(fault.distance_km, 6)
    if fault.circuit:
        return {"distance_km": None, "from": first, "other_circuit_km": distance_km}
    branch = branch_of(line, fault)
    return {"distance_km": distance_km, "from": first} | ({} if branch is None else {"branch": branch})


def _duration_ms(waveforms: Waveforms, fault: Fault, from_s: float, until_s: float) -> float | None:
    """Until the last faulted pole opened or, with no breaker of ours to clear it, the fault went out."""
    if fault.bus is None:
        zeros = [zero for zero in waveforms.interruptions if zero.pole in fault.phases]
        ends_s = [zero.time_s for zero in zeros if from_s <= zero.time_s < until_s]
    else:
        ends_s = waveforms.time_s[np.abs(waveforms.fault_current).max(axis=1) > _BURNING_AMPERES].tolist()
    return round(1e3 * (max(ends_s) - from_s), 1) if ends_s else None


def _tripped(waveforms: Waveforms, fault: Fault, until_s: float) -> str | None:
    """The poles that had opened at every end."""
    opened = {(zero.terminal, zero.pole) for zero in waveforms.interruptions if zero.time_s < until_s}
    ends = breaker_ends(waveforms.line, fault.circuit)
    return "".join(pole for pole in PHASES if all((end.name, pole) in opened for end in ends)) or None


def _differing(terminal: Terminal, one: Window, other: Window) -> list[str]:
    def channels(window: Window) -> list[tuple[str, NDArray[Any]]]:
        stations = station_channels(terminal, window.traces[terminal.name]).values()
        return [(channel.name, values) for pairs in stations for channel, values in pairs]

    pairs = zip(channels(one), channels(other), strict=True)
    return [name for (name, ours), (_, theirs) in pairs if not np.array_equal(ours, theirs)]
