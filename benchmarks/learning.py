"""How the error and the interval shrink after a day of load and three outside faults.

docs/simulate.md has the method.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamlocator.analysis.learning.memory import LineMemory
from streamlocator.service.process import prepare
from testing.learning import BuiltLine, watch
from testing.rig import Verdicts

TOLERANCES = ((5.0, 10.0), (5.0, 2.0))  # of the instruments and of the line data, in per cent
STAGES = ("nothing", "a day of load", "that, and 3 outside faults")
_FAULTS = 5  # on each line


def _line(seed, tolerances, number):
    """[stage, fault, (error, half-width, covered)], in % of the line."""
    built = BuiltLine(np.random.default_rng([seed, number]), *tolerances)
    faults, memory, stages = [built.fault(24 + 4 * k) for k in range(_FAULTS)], LineMemory(), []
    for lessons in ({"hours": (), "outside_faults": 0}, {"outside_faults": 0}, {"hours": ()}):
        built.live_through_a_day(memory, **lessons)
        stages.append(
            [_scored(built.line, km, watch(built.line, window, memory)[0]) for km, window in faults]
        )
    return stages


def _scored(line, km, events):
    if not events or events[0].status != "located":
        return np.inf, np.inf, False
    (low, high), percent = events[0].interval_km, 100 / line.length_km
    return abs(events[0].distance_km - km) * percent, (high - low) / 2 * percent, low <= km <= high


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40, help="lines (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other lines")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    args, verdicts, shares = parser.parse_args(), Verdicts(), {}
    if args.count < 2 or args.jobs < 1 or args.seed < 0:
        parser.error("--count must be at least 2, --jobs at least 1, and --seed at least 0")
    print(f"{args.count * _FAULTS} simulated faults, seed {args.seed}. Sizes are in % of line length.\n")
    print("| Tolerances: instruments, line data | Learned from | Error: 50 / 90 % | Half-width | Covered |")
    print("|---" * 5 + "|")
    with ProcessPoolExecutor(args.jobs, initializer=prepare) as pool:
        for tolerances in TOLERANCES:
            lines = list(pool.map(partial(_line, args.seed, tolerances), range(args.count)))
            stages, title = np.concatenate(lines, axis=1), "{:g} %, {:g} %".format(*tolerances)
            for name, (errors, widths, covered) in zip(STAGES, stages.transpose(0, 2, 1), strict=True):
                median, ninth = np.percentile(errors, [50, 90], method="higher")
                cells = f"{median:.2f} / {ninth:.2f} | {np.median(widths):.2f} | {100 * covered.mean():.0f} %"
                print(f"| {title} | {name} | {cells} |")
            shares[title] = np.median(stages[-1, :, :2], axis=0) / np.median(stages[0, :, :2], axis=0)
    print()
    for title, (error, width) in shares.items():
        verdicts.note(f"at {title}: the median error falls to", 100 * error, "%")
        verdicts.note(f"at {title}: the median half-width falls to", 100 * width, "%")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
