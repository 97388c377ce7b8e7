"""A line as built, with errors that only a fault shows, and what it can teach in a day."""

from dataclasses import replace

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.analysis.learning.memory import LineMemory
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate import (
    ORIGIN_S,
    Fault,
    Scenario,
    as_built,
    as_phasors,
    as_streams,
    cases,
    random_errors,
    simulate,
)
from streamlocator.simulate.tolerances import random_gains
from testing.random_faults import random_line, random_scenario
from testing.real_instruments import untransposed

FAULT_LEVEL_SHARE = 0.5  # of the instruments' tolerance: the bound on their further error in a fault
_STRIDE_S = 0.1


class BuiltLine:
    """`line` is as configured. Its sources and its instruments' errors stay the same throughout."""

    def __init__(self, rng, instrument_percent, impedance_percent):
        tolerances = {
            "instrument_error_percent": instrument_percent,
            "impedance_error_percent": impedance_percent,
        }
        true, self.line = untransposed(replace(random_line(rng, "P"), **tolerances), rng)
        self._rng, self._true, self._network = rng, as_built(true, rng), random_scenario(rng, true, (3, 5))
        percent = FAULT_LEVEL_SHARE * instrument_percent
        self.errors = {
            name: replace(
                errors,
                fault_current_gain=random_gains(percent, rng),
                fault_voltage_gain=random_gains(percent, rng),
            )
            for name, errors in random_errors(self.line, rng, 0.02).items()
        }

    def _measured(self, scenario, hour):
        angle_deg = 8 + 7 * np.sin(2 * np.pi * hour / 24)
        scenario = replace(
            scenario, sources=self._network.sources, load_angle_deg=angle_deg, steps_per_cycle=128
        )
        seed, origin_s = int(self._rng.integers(2**31)), ORIGIN_S + round(3600 * hour)
        return as_phasors(simulate(self._true, scenario), None, self.errors, seed=seed, origin_s=origin_s)

    def load(self, hour):
        return self._measured(Scenario(end_s=2.2), hour)

    def outside_fault(self, hour, fault_type, terminal):
        fault = Fault(
            fault_type, resistance_ohm=self._rng.uniform(0.5, 5), start_s=1.5 + self._rng.uniform(0, 0.02)
        )
        return self._measured(replace(cases.bus_fault(self._true, fault, terminal), end_s=4.6), hour)

    def fault(self, hour):
        """A random fault on the line: its distance and its data."""
        scenario = random_scenario(self._rng, self._true, (3, 5))
        return scenario.faults[0].distance_km, self._measured(scenario, hour)

    def live_through_a_day(self, memory, *, hours=range(0, 24, 3), outside_faults=3):
        for hour in hours:
            watch(self.line, self.load(hour), memory)
        for fault_type in self._rng.permutation(["AG", "BG", "CG", "AB", "BCG", "CA"])[:outside_faults]:
            window = self.outside_fault(
                self._rng.uniform(0, 24), str(fault_type), str(self._rng.choice(["S", "R"]))
            )
            watch(self.line, window, memory)


def watch(line, window, memory=None):
    """The final events of a window, played through a new pipeline, and the line's state at its end."""
    pipeline, tracker = Pipeline([line], monitor=False, memory=memory or LineMemory()), IncidentTracker()
    streams, snapshots = as_streams(line, window), []
    for name, (layout, _) in streams.items():
        pipeline.describe(name, layout)
    for now in window.origin_s + np.arange(0, window.traces["S"].time_s[-1] + _STRIDE_S, _STRIDE_S):
        for name, (_, block) in streams.items():
            rows = np.searchsorted(block.time_s, [now - _STRIDE_S - 1e-4, now - 1e-4])
            pipeline.push(name, block.rows(*rows), now)
        snapshots += pipeline.advance(now)
    if not snapshots:
        pipeline.survey()
    findings = [
        finding for snapshot in snapshots + pipeline.finish() for finding in tracker.process(snapshot)
    ]
    return [finding.event for finding in findings if finding.event.final], pipeline.line_states()[0]
