"""Random faults and outside faults through real CTs, VTs and lines. docs/simulate.md has the method."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamlocator.service.process import prepare
from testing.real_instruments import FLAWS, draw
from testing.rig import Verdicts
from testing.wrong_settings import MISS_PERCENT, judge, revisions


def _trial(seed, exact, flaw_and_number):
    flaw, number = flaw_and_number
    trial = draw(seed, number, flaw, exact=exact)
    events = revisions(trial)
    finals = [event for event in events if event.final and event.status == "located"][: trial.faults]
    covered = [event.interval_km[0] <= trial.distance_km <= event.interval_km[1] for event in finals]
    blamed = any("or its input clipped" in warning for event in finals for warning in event.warnings)
    return judge(trial, events), covered, blamed, f"{number} {flaw}, {trial.disturbance}: {trial.told}"


def _row(flaw, results):
    outcomes, covered, blamed, _ = zip(*results, strict=True)
    total = {
        name: sum(getattr(each, name) for each in outcomes) for name in vars(outcomes[0]).keys() & _COUNTS
    }
    errors = [error for each in outcomes for error in each.errors_percent]
    widths = [width for each in outcomes for width in each.half_widths_percent]
    cells = (
        f"{total['located']} of {total['faults']}",
        f"{total['extra']} / {total['lost']}",
        " / ".join(f"{each:.2f}" for each in np.percentile(errors, [50, 90, 100])),
        f"{np.median(widths):.2f}",
        f"{100 * np.concatenate(covered).mean():.0f} %",
        f"{total['misleading']} of {total['answers']}",
        sum(blamed),
    )
    return f"| {flaw} | {' | '.join(map(str, cells))} |", total


_COUNTS = {"faults", "located", "extra", "lost", "misleading", "answers"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150, help="trials of each flaw (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other trials")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--exact", action="store_true", help="with no other error, and a file that says so")
    parser.add_argument("--verbose", action="store_true", help="list each miss on standard error")
    args, verdicts = parser.parse_args(), Verdicts()
    if args.count < 20 or args.jobs < 1 or args.seed < 0:
        parser.error("--count must be at least 20, --jobs at least 1, and --seed at least 0")
    with ProcessPoolExecutor(args.jobs, initializer=prepare) as pool:
        trials = product(FLAWS, range(args.count))
        results = list(pool.map(partial(_trial, args.seed, args.exact), trials, chunksize=10))
    print(
        f"{len(results)} simulated trials, seed {args.seed}. Error and half-width are in % of line length.\n"
    )
    print(
        "| Flaw | Located | False / lost | Error: 50 / 90 / 100 % | Half-width "
        "| Covered | Misleading | CT named |"
    )
    print("|---" * 8 + "|")
    for flaw in FLAWS:
        print(_row(flaw, [result for result in results if result[0].mistake == flaw])[0])
    print()
    for outcome, _, _, told in results if args.verbose else ():
        if wrong := [name for name in ("extra", "lost", "misleading") if getattr(outcome, name)]:
            print(
                f"{' and '.join(wrong)}: {told} {outcome.errors_percent} {outcome.half_widths_percent}",
                file=sys.stderr,
            )
    total = _row("", results)[1]
    verdicts.at_most("false or doubled events", total["extra"], 0)
    verdicts.at_most("lost faults", total["lost"], 0)
    misleading = 100 * total["misleading"] / total["answers"]
    verdicts.note(f"answers outside their interval by over {MISS_PERCENT:g} %", misleading, "%")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
