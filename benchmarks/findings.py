"""How crews' findings refine later answers, and what one mistyped finding costs.

docs/findings.md has the method.
"""

import argparse
import os
import sys
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamlocator.dispatch.confirming import Entry, next_finding
from streamlocator.dispatch.incident import Incident
from streamlocator.dispatch.refinement import Refiner
from streamlocator.display import DEFAULT_DISPLAY
from streamlocator.offline import locate
from testing.learning import BuiltLine
from testing.rig import Verdicts

# Tolerances of the instruments and of the line data in per cent, the ends that are measured, and the share
# by which the constants of a third of the line differ from the rest, unknown to the configuration.
SETUPS = {
    "two ends; 5 %, 10 %": (5.0, 10.0, 2, 0.0),
    "two ends; 1 %, 5 %": (1.0, 5.0, 2, 0.0),
    "one end; 1 %, 5 %": (1.0, 5.0, 1, 0.0),
    "rebuilt; 1 %, 5 %": (1.0, 5.0, 2, 0.25),
}
STAGES = {
    "none": (0, False),
    "1": (1, False),
    "3": (3, False),
    "6": (6, False),
    "1, mistyped": (1, True),
    "6, one mistyped": (6, True),
}
_EARLIER, _LATER = 6, 4  # faults on each line
_SPAN_KM = 0.35


def _answers(seed, setup, number):
    """A line, and the true place and the answer of each of its faults that was located."""
    instruments, impedances, ends, unlike = SETUPS[setup]
    built = BuiltLine(np.random.default_rng([seed, number]), instruments, impedances)
    line, answers = built.line, []
    if ends == 1:
        line = replace(
            line, terminals=(line.terminals[0], replace(line.terminals[1], voltage=(), current=()))
        )
    # A third with smaller constants is longer on the ground than in the simulation's uniform line.
    on_the_ground = np.cumsum([0, *np.roll([1 + unlike, 1, 1], number)])
    thirds_km, on_the_ground = np.linspace(0, line.length_km, 4), on_the_ground / on_the_ground[-1]
    for day in range(_EARLIER + _LATER):
        true_km, window = built.fault(24 * day + 5 * day % 24)
        true_km = float(np.interp(true_km, thirds_km, on_the_ground * line.length_km))
        found = locate(line, replace(window, traces=dict(list(window.traces.items())[:ends])))
        answers += [(true_km, each.event) for each in found[:1] if each.event.status == "located"]
    return line, answers


def _finding(line, event, found_km):
    """A crew names the nearest tower."""
    tower_km = min(round(found_km / _SPAN_KM) * _SPAN_KM, line.length_km)
    return next_finding(Incident([event], line), Entry(distance_km=tower_km), event.time_s, DEFAULT_DISPLAY)


def scored(line, answers, rng):
    """[stage, later fault, (error, covered, distance)], in % of the line."""
    earlier, later, percent, stages = answers[:-_LATER], answers[-_LATER:], 100 / line.length_km, []
    for count, mistyped in STAGES.values():
        places = [[event, true_km] for true_km, event in earlier[:count]]
        if mistyped and places:  # by up to 15 % of the line: farther out, it would be ignored
            places[-1][1] = np.clip(places[-1][1] + rng.uniform(-15, 15) / percent, 0, line.length_km)
        refiner = Refiner(_finding(line, *each) for each in places)
        refined = [(true_km, refiner.refined(event, line)) for true_km, event in later]
        stages.append(
            [
                (
                    abs(e.distance_km - km) * percent,
                    e.interval_km[0] <= km <= e.interval_km[1],
                    e.distance_km * percent,
                )
                for km, e in refined
            ]
        )
    return stages


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50, help="lines (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other lines")
    args, verdicts, results = parser.parse_args(), Verdicts(), {}
    print(
        f"{_LATER} later faults on each of {args.count} simulated lines, seed {args.seed}, in % of length.\n"
    )
    print("| Measured; tolerances | Findings | Error: 50 / 90 % | Covered |\n" + "|---" * 4 + "|")
    for setup in SETUPS:
        lines = (_answers(args.seed, setup, number) for number in range(args.count))
        rng = np.random.default_rng(args.seed)
        stages = np.concatenate([scored(*each, rng) for each in lines if each[1]], axis=1)
        results[setup] = dict(zip(STAGES, stages.transpose(0, 2, 1), strict=True))
        for name, (errors, covered, _) in results[setup].items():
            cells = "{:.2f} / {:.2f}".format(*np.percentile(errors, [50, 90]))
            print(f"| {setup} | {name} | {cells} | {100 * covered.mean():.0f} % |")
    print()
    for setup, stages in results.items():
        share = 100 * np.median(stages["6"][0]) / np.median(stages["none"][0])
        verdicts.note(f"{setup}: the median error falls to", share, "%")
        moved = np.abs(stages["1, mistyped"][2] - stages["none"][2]).max()
        verdicts.at_most(f"{setup}: most moved by one mistyped", moved, 0.501, "%")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
