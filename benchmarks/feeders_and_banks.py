"""The accuracy tables of docs/feeders.md and docs/series-compensation.md, on seeded random faults.

Run from the project's root: python -m benchmarks.feeders_and_banks
"""

from dataclasses import replace

import numpy as np

from streamlocator.estimators.feeder.das import das
from streamlocator.estimators.feeder.novosel import novosel
from streamlocator.estimators.types import Z95
from streamlocator.offline import locate
from streamlocator.simulate import FAULT_TYPES, Errors, Fault, as_phasors, as_samples, cases, simulate
from testing import compensated, feeders

COUNT = 100


def print_row(name, answers, length_km):
    """`answers` holds (true, found, low, high) in km for each fault that was located."""
    true, found, low, high = np.array(answers).T
    errors = np.percentile(np.abs(found - true) / length_km * 100, [50, 90, 100])
    figures = " | ".join(f"{error:.2f}" for error in errors)
    print(f"| {name} | {len(true)} | {figures} | {np.mean((low <= true) & (true <= high)):.0%} |", flush=True)


def feeder_row(name, method, kinds, unevenness=0.0):
    random, answers = np.random.default_rng(11), []
    line, spans = feeders.feeder_line(), len(feeders.SPANS)
    for _ in range(COUNT):
        span, share = feeders.SPANS[random.integers(spans)].name, random.uniform(0.02, 0.98)
        evidence = feeders.solved(
            span,
            share,
            random.choice(FAULT_TYPES),
            random.uniform(0.01, 10),
            loads=random.choice(kinds, spans),
            conn=random.choice(["wye", "delta"], spans),
            demand=0.8 * (1 + unevenness * random.uniform(-1, 1, spans)),
            told=line,
        )
        estimate = method(replace(evidence, indicators=feeders.indicator_states(span)))
        found, reach = estimate.distance_km, Z95 * estimate.sigma_km
        answers.append((feeders.distance_km(span, share), found, found - reach, found + reach))
    print_row(name, answers, line.length_km)


def compensated_rows():
    random, answers = np.random.default_rng(12), {as_samples: [], as_phasors: []}
    for number in range(COUNT):
        line = compensated.compensated_line(("ends", "middle", "near", "far")[number % 4])
        km, ohms = random.uniform(0.02, 0.98) * line.length_km, np.exp(random.uniform(0, np.log(100)))
        fault = Fault(random.choice(FAULT_TYPES), km, ohms, random.uniform(0, 4e3), random.uniform(0.4, 0.42))
        scenario = cases.trip(line, fault, random.uniform(3, 6))
        waveforms = simulate(line, replace(scenario, load_angle_deg=random.uniform(-20, 20)))
        for measure, found in answers.items():
            findings = locate(line, measure(waveforms, errors=Errors(noise_percent=0.1), seed=number))
            if len(findings) == 1 and (event := findings[0].event).status == "located":
                found.append((km, event.distance_km, *event.interval_km))
    print_row("Waveforms", answers[as_samples], compensated.LENGTH_KM)
    print_row("P-class phasors", answers[as_phasors], compensated.LENGTH_KM)


if __name__ == "__main__":
    print("| Case | Located | Median % | 90th percentile % | Worst % | In the interval |")
    feeder_row("das, impedance loads", das, ["impedance"])
    feeder_row("das, OpenDSS's default loads", das, ["default"])
    feeder_row("das, steady-current loads", das, ["current"])
    feeder_row("das, mixed and uneven loads", das, list(feeders.LOADS), unevenness=0.3)
    feeder_row("novosel, impedance loads", novosel, ["impedance"])
    compensated_rows()
