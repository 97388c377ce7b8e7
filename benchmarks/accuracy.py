"""Error and interval coverage on random simulated faults, by PMU class, frame rate and fault duration.

Each fault goes through the live pipeline twice: with exact instruments and line data, and with both off
within their stated tolerances. Two textbook formulas are given the same frames.
"""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.arrays import Complexes
from streamlocator.events import Event
from streamlocator.grid.line import Line
from streamlocator.grid.sequence import to_sequences
from streamlocator.measurements import Block, Window
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate import (
    Errors,
    Fault,
    Pmu,
    as_built,
    as_phasors,
    as_streams,
    random_errors,
    simulate,
)
from streamlocator.simulate.filters import PhasorFilter
from testing.random_faults import IMPEDANCE_PERCENT, INSTRUMENT_PERCENT, random_line, random_scenario

NOISE_PERCENT = 0.02
CONDITIONS = (
    "Exact instruments and line data",
    f"CTs and VTs within {INSTRUMENT_PERCENT:g} %, line data within {IMPEDANCE_PERCENT:g} %",
)


@dataclass(frozen=True)
class Group:
    """One row of the table."""

    pmu_class: PhasorFilter
    cycles_a_frame: int
    cycles: tuple[float, float]  # from inception to the parting of the contacts

    @property
    def cells(self) -> list[str]:
        rates = f"{50 // self.cycles_a_frame}, {60 // self.cycles_a_frame}"
        return [self.pmu_class, rates, "{:g} to {:g}".format(*self.cycles)]


GROUPS = [Group(*each) for each in product(("P", "M"), (1, 2), ((1.5, 3.0), (3.0, 6.0), (6.0, 12.0)))]


@dataclass(frozen=True)
class Outcome:
    """Errors and widths are in % of line length. Ours are None unless the fault gave one event, located."""

    lumped: float
    per_frame: float
    error: float | None
    half_width: float | None
    covered: bool
    complaint: str | None


def watch(line: Line, window: Window) -> list[Event]:
    """The final events that the service would publish, with frames arriving in tenths of a second."""
    pipeline, tracker = Pipeline([line]), IncidentTracker()
    streams = as_streams(line, window)
    for name, (layout, _) in streams.items():
        pipeline.describe(name, layout)
    found = []
    for last, now in pairwise(window.origin_s + np.arange(0, window.traces["S"].time_s[-1] + 0.2, 0.1)):
        for name, (_, block) in streams.items():
            if len(due := np.flatnonzero((block.time_s > last) & (block.time_s <= now))):
                pipeline.push(name, Block(*(field[due] for field in block)), now)
        found += pipeline.advance(now)
    found += pipeline.finish()
    return [finding.event for case in found for finding in tracker.process(case) if finding.event.final]


def strongest_frame(window: Window) -> list[Complexes]:
    """Positive and negative sequence of Vs, Is, Vr and Ir in the frame with the most differential current."""
    near, far = window.traces.values()
    _, here, there = np.intersect1d(near.time_s, far.time_s, return_indices=True)
    vs, i_s, vr, ir = near.voltage[here], near.current[here], far.voltage[there], far.current[there]
    frame = np.argmax(np.linalg.norm(i_s + ir, axis=1))
    return [to_sequences(phases[frame])[1:] for phases in (vs, i_s, vr, ir)]


def lumped_km(line: Line, frame: Sequence[Complexes]) -> float:
    """Solves Vs - m Z Is = Vr - (1 - m) Z Ir in positive sequence, with no shunt capacitance."""
    vs, i_s, vr, ir = (each[0] for each in frame)
    return float(((vs - vr + line.z1_ohm * ir) / (line.z1_ohm * (i_s + ir))).real * line.length_km)


def per_frame_km(line: Line, frame: Sequence[Complexes]) -> float:
    """Where the long-line voltages from the two ends agree best, in positive and negative sequence."""
    vs, i_s, vr, ir = frame
    z, y = line.sections[0].z1_ohm_per_km, 1e-6j * line.sections[0].b1_us_per_km
    gamma, surge = np.sqrt(z * y), np.sqrt(z / y)
    km = line.length_km / 2
    for _ in range(10):  # Gauss-Newton
        near, far = gamma * km, gamma * (line.length_km - km)
        gap = vs * np.cosh(near) - surge * i_s * np.sinh(near) - vr * np.cosh(far) + surge * ir * np.sinh(far)
        slope = gamma * (
            vs * np.sinh(near) - surge * i_s * np.cosh(near) + vr * np.sinh(far) - surge * ir * np.cosh(far)
        )
        km -= np.vdot(slope, gap).real / np.vdot(slope, slope).real
    return float(km)


def judge(line: Line, fault: Fault, window: Window) -> Outcome:
    def percent(km: float) -> float:
        return 100 * abs(km) / line.length_km

    frame = strongest_frame(window)
    lumped, per_frame = (
        percent(method(line, frame) - fault.distance_km) for method in (lumped_km, per_frame_km)
    )
    events = watch(line, window)
    truth = (
        f"{fault.type} of {fault.resistance_ohm:.1f} Ω at {fault.distance_km:.3f} of {line.length_km:.0f} km"
    )
    if len(events) != 1 or events[0].status != "located":
        return Outcome(lumped, per_frame, None, None, False, f"{truth} gave {[e.status for e in events]}")
    event = events[0]
    low, high = event.interval_km
    covered = low <= fault.distance_km <= high
    right = covered and event.fault_type.replace("ABCG", "ABC") == fault.type.replace("ABCG", "ABC")
    complaint = f"{truth} gave {event.fault_type} at {low:.3f} to {high:.3f} by {event.method}"
    error, half_width = percent(event.distance_km - fault.distance_km), percent(high - low) / 2
    return Outcome(lumped, per_frame, error, half_width, covered, None if right else complaint)


def trial(seed: int, number: int) -> tuple[Outcome, Outcome]:
    """One fault in each of the CONDITIONS. It depends only on the seed and its number."""
    rng = np.random.default_rng([seed, number])
    group = GROUPS[number % len(GROUPS)]
    stated = random_line(rng, group.pmu_class)
    true = replace(as_built(stated, rng), instrument_error_percent=0, impedance_error_percent=0)
    scenario = random_scenario(rng, true, group.cycles)
    pmu = Pmu(group.pmu_class, true.frequency_hz / group.cycles_a_frame)
    measure = partial(as_phasors, simulate(true, scenario), pmu, seed=int(rng.integers(2**32)))
    return (
        judge(true, scenario.faults[0], measure(Errors(NOISE_PERCENT))),
        judge(stated, scenario.faults[0], measure(random_errors(stated, rng, NOISE_PERCENT))),
    )


def spread(errors: Sequence[float]) -> str:
    return " / ".join(
        f"{error:.3f}" if error < 1 else f"{error:.1f}" for error in np.percentile(errors, [50, 90, 100])
    )


def figures(outcomes: Sequence[Outcome]) -> list[str]:
    located = [outcome for outcome in outcomes if outcome.error is not None]
    ours = ["-"] * 3
    if located:
        ours = [
            spread([outcome.error for outcome in located]),
            f"{np.median([outcome.half_width for outcome in located]):.2f}",
            f"{100 * np.mean([outcome.covered for outcome in located]):.1f}",
        ]
    yardsticks = [spread([o.lumped for o in outcomes]), spread([o.per_frame for o in outcomes])]
    return [str(len(outcomes)), f"{100 * len(located) / len(outcomes):.1f}", *ours, *yardsticks]


def table(outcomes: Sequence[Outcome]) -> Iterator[list[str]]:
    header = [
        "Class",
        "Frames/s",
        "Cycles to trip",
        "Faults",
        "Located, %",
        "Error",
        "Half-width",
        "Covered, %",
    ]
    yield [*header, "Lumped formula", "Per-frame least squares"]
    yield ["---"] * (len(header) + 2)
    for first, group in enumerate(GROUPS[: len(outcomes)]):
        yield group.cells + figures(outcomes[first :: len(GROUPS)])
    yield ["All", "", "", *figures(outcomes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1200, help="faults (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other faults")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--verbose", action="store_true", help="list each miss on standard error")
    args = parser.parse_args()
    if args.count < 1 or args.jobs < 1 or args.seed < 0:
        parser.error("--count and --jobs must be at least 1, and --seed at least 0")
    with ProcessPoolExecutor(args.jobs) as pool:
        results = list(pool.map(partial(trial, args.seed), range(args.count), chunksize=10))
    print(f"{args.count} simulated faults, seed {args.seed}, {NOISE_PERCENT} % noise.")
    print("In % of line length: errors as median / 90th percentile / worst, and the median half-width.")
    for title, outcomes in zip(CONDITIONS, zip(*results, strict=True), strict=True):
        print(f"\n### {title}\n")
        for row in table(outcomes):
            print(f"| {' | '.join(row)} |", flush=True)
        for number, outcome in enumerate(outcomes):
            if args.verbose and outcome.complaint:
                print(f"{number} {GROUPS[number % len(GROUPS)].cells}: {outcome.complaint}", file=sys.stderr)


if __name__ == "__main__":
    main()
