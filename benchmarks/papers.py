"""Print the five papers' tables beside our errors on the same cases, as Markdown.

    python -m benchmarks.papers [SUITES] [--write docs/validation.md]

Our figures come from the installed command, run on the simulated acceptance suites in the folder SUITES.
"""

import argparse
import json
import math
import re
import statistics
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

# Errors in % of line length, as each paper prints them.
KIM_SHORT_KM = (10, 20, 50, 80, 90)
KIM_SHORT = {  # Table 1, by fault resistance
    2: (0.0151, 0.0124, 0.0034, 0.0061, 0.0092),
    4: (0.0166, 0.0133, 0.0035, 0.0065, 0.0098),
    8: (0.0169, 0.0134, 0.0036, 0.0065, 0.0101),
    20: (0.0181, 0.0145, 0.0035, 0.0071, 0.0107),
    80: (0.0160, 0.0125, 0.0023, 0.0078, 0.0113),
}
KIM_LONG = {  # Tables 2 and 3, by length and distance: without and with shunt capacitance
    (200, 20): (0.7597, 0.0426),
    (200, 50): (0.7206, 0.0320),
    (200, 100): (0.0840, 0.0404),
    (200, 150): (1.0895, 0.1435),
    (200, 180): (1.3700, 0.1935),
    (300, 10): (1.0811, 0.0632),
    (300, 20): (1.3055, 0.0591),
    (300, 50): (1.6193, 0.0470),
    (300, 100): (1.1282, 0.00377),
    (300, 150): (0.1960, 0.0900),
    (300, 200): (1.7060, 0.2250),
    (300, 250): (2.6193, 0.3480),
    (300, 280): (2.5247, 0.3713),
}
BUKVISOVA_M = {1: (9, 83), 5: (26, 215), 10: (27, 402), 50: (72, 2908), 100: (128, 9107)}  # Table 2, metres
BARATI_OHM = (2, 6, 10)
BARATI = {  # Tables 4, 5 and 6, by distance. Table 3 repeats Table 2, so it is left out.
    ("ABC", 2): {
        0.1: (0.02, 0.15, 0.27),
        0.25: (0.03, 0.18, 0.4),
        0.5: (0.05, 0.29, 0.63),
        0.9: (0.14, 0.63, 1.02),
    },
    ("AG", 1): {
        0.1: (0.08, 0.28, 0.46),
        0.25: (0.1, 0.34, 0.68),
        0.5: (0.13, 0.44, 0.82),
        0.9: (0.25, 0.86, 1.32),
    },
    ("AG", 2): {
        0.1: (0.06, 0.24, 0.42),
        0.25: (0.08, 0.3, 0.61),
        0.5: (0.11, 0.38, 0.74),
        0.9: (0.23, 0.74, 1.18),
    },
}
BARATI_LIMITERS = {1.5: (0.17, 0.14), 3: (0.29, 0.2), 1.5j: (1.25, 1.0), 3j: (1.9, 1.5)}  # Table 7
ANSARI = {  # Tables I and II, by our distance: banks at the ends, and in the middle. Their 0.5 is our 0.55.
    0.05: (0.07, 0.06),
    0.1: (0.11, 0.16),
    0.2: (0.12, 0.21),
    0.3: (0.17, 0.27),
    0.4: (0.22, 0.4),
    0.55: (0.27, 1.18),
    0.6: (0.34, 0.41),
    0.7: (0.41, 0.32),
    0.8: (0.49, 0.33),
    0.9: (0.6, 0.37),
    0.95: (0.78, 0.48),
}
PRAJAPATI = ("reactance", "takagi", "modified-takagi", "two-end-lumped", "symmetrical")
MARKS = ("<!-- benchmarks/papers.py -->", "<!-- end -->")


@dataclass(frozen=True)
class Case:
    facts: dict
    estimates: dict

    def error(self, method):
        """In % of line length, or None where the method gave no answer."""
        if method not in self.estimates:
            return None
        return (
            abs(self.estimates[method]["distance_km"] - self.facts["distance_km"])
            / self.facts["length_km"]
            * 100
        )


def run_suite(folder):
    truth = json.loads((folder / "truth.json").read_text())
    estimates = {}
    for verb, *rest in truth["commands"]:
        command = [sys.executable, "-m", "streamlocator", verb, "-c", "lines.toml", "--json", *rest]
        output = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
        estimates |= {event["line"]: event["estimates"] for event in map(json.loads, output.splitlines())}
    cases = []
    for line in tomllib.loads((folder / "lines.toml").read_text())["line"]:
        facts = truth["lines"][line["name"]]
        facts["part"] = round(facts["distance_km"] / facts["length_km"], 3)
        facts["limiter_ohm"] = complex(*line["terminal"][0].get("limiter_ohm", (0, 0)))
        facts["banks"] = len(line.get("series_capacitor", ()))
        cases.append(Case(facts, estimates.get(line["name"], {})))
    return cases


def pick(cases, **facts):
    """The case with these facts, or one with no answers if the suite has none."""
    return next((case for case in cases if facts.items() <= case.facts.items()), Case({}, {}))


def beside(theirs, ours, digits):
    return f"{theirs:g} / " + ("none" if ours is None else f"**{ours:.{digits}f}**")


def table(caption, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"{caption}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def kim(suites):
    short, long = run_suite(suites / "kim-short"), run_suite(suites / "kim-long")
    rows = []
    for ohms, printed in KIM_SHORT.items():
        ours = (pick(short, distance_km=km, resistance_ohm=ohms).error("les") for km in KIM_SHORT_KM)
        rows.append([ohms, *(beside(*pair, 4) for pair in zip(printed, ours, strict=True))])
    yield table("Kim, Table 1: `les` on a 100 km line.", ["Ω", *(f"{km} km" for km in KIM_SHORT_KM)], rows)
    rows = []
    for (length_km, km), (lumped, shunted) in KIM_LONG.items():
        case = pick(long, length_km=length_km, distance_km=km)
        rows.append(
            [
                length_km,
                km,
                beside(lumped, case.error("two-end-lumped"), 2),
                beside(shunted, case.error("les"), 4),
            ]
        )
    header = ["Line, km", "Fault, km", "Without capacitance (`two-end-lumped`)", "With it (`les`)"]
    yield table("Kim, Tables 2 and 3: long lines.", header, rows)


def bukvisova(suites):
    cases, rows = run_suite(suites / "bukvisova"), []
    for ohms, printed in BUKVISOVA_M.items():
        case = pick(cases, distance_km=4.49, fault_type="AG", resistance_ohm=ohms)
        errors = (case.error(method) for method in ("two-terminal-ls", "reactance"))
        metres = (error and error * case.facts["length_km"] * 10 for error in errors)
        rows.append([ohms, *(beside(*pair, 1) for pair in zip(printed, metres, strict=True))])
    header = ["Ω", "Two ends (`two-terminal-ls`)", "Distance relay (`reactance`)"]
    yield table("Bukvisova, Table 2: errors in metres, for a fault at 4.49 km of 27.88.", header, rows)


def barati(suites):
    cases, rows = run_suite(suites / "barati"), []
    for (fault_type, number), by_part in BARATI.items():
        method = f"eriksson-limiter-{number}"
        for part, printed in by_part.items():
            ours = (
                pick(cases, fault_type=fault_type, part=part, resistance_ohm=ohms).error(method)
                for ohms in BARATI_OHM
            )
            rows.append(
                [
                    f"`{method}`",
                    fault_type,
                    part,
                    *(beside(*pair, 2) for pair in zip(printed, ours, strict=True)),
                ]
            )
    header = ["Method", "Type", "Distance", *(f"{ohms} Ω" for ohms in BARATI_OHM)]
    yield table("Barati, Tables 4 to 6: a 3 Ω resistive limiter.", header, rows)
    methods, rows = ("eriksson-limiter-1", "eriksson-limiter-2"), []
    for limiter_ohm, printed in BARATI_LIMITERS.items():
        ours = map(pick(cases, limiter_ohm=limiter_ohm, resistance_ohm=4).error, methods)
        rows.append([limiter_ohm, *(beside(*pair, 2) for pair in zip(printed, ours, strict=True))])
    header = ["Limiter, Ω", *(f"`{method}`" for method in methods)]
    yield table("Barati, Table 7: three phases through 4 Ω at mid-line.", header, rows)


def ansari(suites):
    cases, rows = run_suite(suites / "ansari"), []
    for part, printed in ANSARI.items():
        ours = (pick(cases, part=part, banks=banks).error("series-parallel") for banks in (2, 1))
        rows.append([part, *(beside(*pair, 2) for pair in zip(printed, ours, strict=True))])
    yield table(
        "Ansari, Tables I and II: `series-parallel`.",
        ["Distance", "Banks at the ends", "Bank in the middle"],
        rows,
    )


def prajapati(suites):
    cases, rows = run_suite(suites / "p-class"), []
    for method in PRAJAPATI:
        errors = sorted(error for case in cases if (error := case.error(method)) is not None) or [math.nan]
        figures = statistics.median(errors), errors[math.ceil(0.9 * len(errors)) - 1]
        answered = sum(method in case.estimates for case in cases)
        rows.append([f"`{method}`", f"{answered} of {len(cases)}", *(f"**{each:.2f}**" for each in figures)])
    caption = (
        "Prajapati prints no figures. These are its methods on the `p-class` suite, with unknown sources."
    )
    yield table(caption, ["Method", "Answered", "Median", "90th percentile"], rows)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = Path(__file__).resolve().parents[2] / "shared" / "suites"
    parser.add_argument("suites", nargs="?", type=Path, default=default, help="default: %(default)s")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="also replace the tables in this page")
    args = parser.parse_args()
    if args.suites == default and not default.is_dir():
        print("The papers' tables are left out: they need the acceptance data, which a clone lacks")
        return
    try:
        tables = [
            each for paper in (kim, bukvisova, barati, ansari, prajapati) for each in paper(args.suites)
        ]
    except (OSError, subprocess.CalledProcessError) as problem:
        sys.exit(f"cannot run the suites in {args.suites}: {problem}")
    text = "\n\n".join(["Errors in % of line length unless stated, as the paper's / **ours**.", *tables])
    print(text)
    if args.write:
        marked = re.compile(".*".join(map(re.escape, MARKS)), re.DOTALL)
        page, count = marked.subn(lambda _: f"\n\n{text}\n\n".join(MARKS), args.write.read_text("utf-8"))
        if not count:
            sys.exit(f"{args.write} has no {MARKS[0]} ... {MARKS[1]} to put the tables between")
        args.write.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
