"""How well and how quickly `inspect --suggest` pairs the ends of a meshed grid from its load alone.

    python -m benchmarks.pairing

Each row is five grids of 300 lines, with a second of data and names that tell nothing.
"""

import time
import tomllib
from collections import Counter

from streamlocator.inspection.suggest import suggest
from streamlocator.inspection.survey import Survey
from testing.utility.grids import grid, written_ends

CASES = {
    "exact instruments": {},
    "errors to 0.3 %": {"error": 0.003},
    "errors to 0.3 %, a fifth of substations unmeasured": {"error": 0.003, "unmeasured": 0.2},
    "errors to 1 %, a fifth unmeasured": {"error": 0.01, "unmeasured": 0.2},
    "errors to 0.3 %, a fifth unmeasured, load without any change": {
        "error": 0.003,
        "unmeasured": 0.2,
        "swing": 0,
    },
    "errors to 0.3 %, a tenth of lines double": {"error": 0.003, "parallel": 0.1},
}


def outcomes(seed, **settings):
    lines, (layout, block) = grid(300, seed, **settings)
    began = time.process_time()
    survey = Survey()
    survey.describe("pdc", layout)
    survey.push("pdc", block, 0)
    text = suggest(survey.summaries(), [])
    counts = Counter(seconds=time.process_time() - began)
    true = {frozenset(line.ends) for line in lines if all(line.ends)}
    counts["lines"] = len(true)
    for line, part in zip(tomllib.loads(text)["line"], text.split("[[line]]\n")[1:], strict=True):
        if all(ends := written_ends(line)):
            counts[
                "flagged" if "which circuit" in part else "right" if frozenset(ends) in true else "wrong"
            ] += 1
    return counts


def main():
    print("| Case | Lines with both ends | Paired | Flagged as parallel | Wrong | Seconds a grid |")
    print("|---|---|---|---|---|---|")
    for name, settings in CASES.items():
        total = sum((outcomes(seed, **settings) for seed in range(5)), Counter())
        cells = (total[key] for key in ("lines", "right", "flagged", "wrong"))
        print(f"| {name} | {' | '.join(map(str, cells))} | {total['seconds'] / 5:.1f} |", flush=True)


if __name__ == "__main__":
    main()
