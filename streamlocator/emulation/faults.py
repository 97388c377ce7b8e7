"""A simulated fault and trip, as the line's own instruments measure it, with the true answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamlocator.events import iso_time
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.simulate import cases
from streamlocator.simulate.instruments import Errors
from streamlocator.simulate.measure import ORIGIN_S, Pmu, Recorder, as_phasors, as_samples
from streamlocator.simulate.scenario import Fault
from streamlocator.simulate.tolerances import as_built, random_errors
from streamlocator.simulate.transient import simulate

_MARGIN_S = 1.5  # before the fault and after the trip, enough for the longest M filter
_SEED_SPACING_S = 60  # each seed has its own minute, so that its events have their own ids


def simulate_trip(
    line: Line,
    asked: Fault,
    device: Pmu | Recorder,
    *,
    cycles: float,
    noise: float,
    imperfect: bool,
    seed: int,
) -> tuple[Window, float, dict[str, Any]]:
    """The measurements, the fault's start in them, and the true answer under the names that an event uses.

    The resistance of `asked` is as an event gives it, and `noise` is in percent. The seed picks the start.
    """
    rng = np.random.default_rng(seed)
    # An event gives the resistance between two faulted phases, and the model's is from each to earth.
    share = 0.5 if asked.type in ("ABG", "BCG", "CAG") else 1.0
    fault = replace(asked, resistance_ohm=share * asked.resistance_ohm, arc_volts=share * asked.arc_volts)
    fault = replace(fault, start_s=_MARGIN_S + rng.uniform(0, 0.1))
    scenario = cases.trip(line, fault, cycles)
    scenario = replace(scenario, end_s=scenario.switchings[0].time_s + _MARGIN_S)
    waveforms = simulate(as_built(line, rng) if imperfect else line, scenario)
    errors = random_errors(line, rng, noise) if imperfect else Errors(noise)
    origin_s = ORIGIN_S + _SEED_SPACING_S * seed
    if isinstance(device, Pmu):
        window = as_phasors(waveforms, device, errors, seed=seed, origin_s=origin_s)
    else:
        window = as_samples(waveforms, device, errors, seed=seed, origin_s=origin_s)
    zeros_s = [zero.time_s for zero in waveforms.interruptions if zero.pole in fault.phases]
    truth = {
        "line": line.name,
        "time": iso_time(window.origin_s + fault.start_s),
        "fault_type": fault.type,
        "distance_km": round(fault.distance_km, 6),
        "from": line.terminals[0].name,
    }
    if line.tap:
        leg = line.terminals[1 if fault.distance_km > line.tap.at_km else 0]
        truth["branch"] = fault.branch or leg.name
    truth["resistance_ohm"] = asked.resistance_ohm
    truth["duration_ms"] = round(1e3 * (max(zeros_s) - fault.start_s), 1) if zeros_s else None
    return window, fault.start_s, truth
