"""Random faults and external disturbances, each with one thing wrong: a setting, a clock, a channel, a gap.

Every trial starts with nothing known about its terminals. docs/simulate.md has the method.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.service.process import prepare
from testing.rig import Verdicts
from testing.wrong_settings import MISS_PERCENT, MISTAKES, draw, judge, revisions


class _TimedTracker(IncidentTracker):
    seconds = 0.0

    def process(self, snapshot):
        start = time.process_time()
        findings = super().process(snapshot)
        self.seconds += time.process_time() - start
        return findings


def _trial(seed, number):
    """The outcome, the processor time of each live event, and the trial in words."""
    trial, tracker = draw(seed, number), _TimedTracker()
    outcome = judge(trial, revisions(trial, tracker))
    event_ms = 1e3 * tracker.seconds / trial.faults if trial.faults and tracker.seconds else None
    return outcome, event_ms, f"{number} {trial.mistake}, {trial.disturbance}: {trial.told}"


def _total(outcomes, name):
    return sum(getattr(outcome, name) for outcome in outcomes)


def _row(title, outcomes):
    errors = [error for outcome in outcomes for error in outcome.errors_percent] or [np.nan]
    widths = [width for outcome in outcomes for width in outcome.half_widths_percent] or [np.nan]
    counts = (_total(outcomes, name) for name in ("faults", "located", "extra", "lost"))
    misleading = f"{_total(outcomes, 'misleading')} of {_total(outcomes, 'answers')}"
    sizes = f"{np.median(errors):.2f} / {np.percentile(errors, 90):.2f}", f"{np.median(widths):.2f}"
    return f"| {' | '.join((title, *map(str, counts), misleading, *sizes))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="trials (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="another seed gives other trials")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--verbose", action="store_true", help="list each miss on standard error")
    args, verdicts = parser.parse_args(), Verdicts()
    if args.count < 100 or args.jobs < 1 or args.seed < 0:
        parser.error("--count must be at least 100, --jobs at least 1, and --seed at least 0")
    with ProcessPoolExecutor(args.jobs, initializer=prepare) as pool:
        results = list(pool.map(partial(_trial, args.seed), range(args.count), chunksize=10))
    outcomes, times_ms, _ = zip(*results, strict=True)
    print(f"{args.count} simulated trials, seed {args.seed}. Error and half-width are in % of line length.\n")
    print(
        "| Wrong | Faults | Located | False or doubled | Lost | Misleading | Error: 50 / 90 % | Half-width |"
    )
    print("|---" * 8 + "|")
    for mistake in MISTAKES:
        print(_row(mistake, [outcome for outcome in outcomes if outcome.mistake == mistake]))
    print(_row("all", outcomes), end="\n\n")
    for outcome, _, told in results if args.verbose else ():
        if wrong := [name for name in ("extra", "lost", "misleading") if getattr(outcome, name)]:
            print(f"{' and '.join(wrong)}: {told}", file=sys.stderr)
    verdicts.at_most("false or doubled events", _total(outcomes, "extra"), 0)
    verdicts.at_most("lost faults", _total(outcomes, "lost"), 0)
    misleading = 100 * _total(outcomes, "misleading") / _total(outcomes, "answers")
    verdicts.at_most(f"answers outside their interval by over {MISS_PERCENT:g} %", misleading, 0.5, "%")
    located = 100 * _total(outcomes, "located") / _total(outcomes, "faults")
    verdicts.at_most("faults without a distance", 100 - located, 5, "%")
    times_ms = [each for each in times_ms if each is not None]
    verdicts.note("processor time for a whole event: median", np.median(times_ms), "ms")
    verdicts.at_most("processor time for a whole event: 99 %", np.percentile(times_ms, 99), 50, "ms")
    verdicts.note("processor time for a whole event: most", max(times_ms), "ms")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
