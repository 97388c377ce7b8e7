"""Remakes the captures and answers.json: `python replay_data/make.py [FOLDER]`."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamlocator.config import load_config
from streamlocator.events import iso_time
from streamlocator.simulate import (
    ORIGIN_S,
    Fault,
    Pmu,
    as_built,
    as_phasors,
    as_streams,
    cases,
    random_errors,
    simulate,
)
from streamlocator.simulate.capture import write_capture

HERE = Path(__file__).parent
DELAYS_S = (0.03, 0.06)  # the far end's frames arrive later


def make(folder: Path) -> None:
    alder, cedar = load_config(HERE / "lines.toml").lines
    earth = Fault("AG", 37.2, resistance_ohm=12, arc_volts=1500, start_s=1.0063)
    phases = Fault("BC", 171.5, resistance_ohm=3, arc_volts=2500, start_s=1.0112)
    captures = {
        "p-class.pcap": (alder, cases.trip(alder, earth, cycles=(3.5, 4.5)), Pmu("P", 60)),
        "m-class.pcap": (cedar, cases.trip(cedar, phases, cycles=2), Pmu("M", 25)),
        "quiet.pcap": (alder, cases.bus_fault(alder, earth, "Birch"), Pmu("P", 60)),
    }
    answers = {}
    for number, (name, (line, scenario, pmu)) in enumerate(captures.items()):
        rng, origin_s = np.random.default_rng(number), ORIGIN_S + 60 * number
        waveforms = simulate(as_built(line, rng), replace(scenario, end_s=2.0, frequency_offset_hz=0.02))
        window = as_phasors(
            waveforms, pmu, random_errors(line, rng, noise_percent=0.02), seed=number, origin_s=origin_s
        )
        streams = as_streams(line, window).values()
        write_capture(
            folder / name, [(*stream, delay) for stream, delay in zip(streams, DELAYS_S, strict=True)]
        )
        answers[name] = [
            {
                "line": line.name,
                "time": iso_time(origin_s + fault.start_s),
                "fault_type": fault.type,
                "distance_km": fault.distance_km,
                "resistance_ohm": fault.resistance_ohm,
            }
            for fault in scenario.faults
            if fault.bus is None
        ]
    (folder / "answers.json").write_text(json.dumps(answers, indent=2) + "\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
