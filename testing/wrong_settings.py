"""Random faults and external disturbances, each with one thing wrong. docs/simulate.md gives the ranges."""

from dataclasses import dataclass, field, replace

import numpy as np

from streamlocator.analysis.incidents import IncidentTracker
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.offline import locate
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.simulate import (
    Pmu,
    Recorder,
    as_built,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    random_errors,
    simulate,
)
from testing import scenarios
from testing.circuits import with_terminal
from testing.random_faults import random_line, random_scenario

MISTAKES = (
    *("wrong class", "no class", "thinned stream", "wrong VT side", "no VT side", "filtered record"),
    *("clock cycles out", "clock out", "clock unlocked"),
    *("voltage NaN", "VT fuse blown", "CT reversed"),
    *("data stop", "zero fill", "frames lost"),
)
DISTURBANCES = {
    "fault": 0.55,
    "failed reclose": 0.08,
    "closing onto a fault": 0.07,
    "bus fault": 0.25,
    "switching": 0.05,
}
MISS_PERCENT = 1.0  # of the line, by which an interval must miss to send a crew to the wrong place
_STRIDE_S = 0.1


@dataclass
class Trial:
    """`line` is as configured, and `window` as measured."""

    mistake: str
    disturbance: str
    line: Line
    window: Window
    faults: int
    distance_km: float
    told: str
    missing_voltage: dict = field(default_factory=dict)  # by terminal: the phase, and from when


def cosine_filtered(trace, per_cycle=16):
    """A record as a relay's filtered report gives it."""
    taps = 2 / per_cycle * np.cos(2 * np.pi * np.arange(per_cycle) / per_cycle)
    filtered = trace.mapped(lambda _, x: np.column_stack([np.convolve(each, taps, "valid") for each in x.T]))
    return replace(filtered, time_s=trace.time_s[per_cycle - 1 :])


def _scenario(rng, line, disturbance):
    base = random_scenario(rng, line, (2, 5))
    fault, cycles = base.faults[0], rng.uniform(2, 5)
    if disturbance == "failed reclose":
        scenario = cases.reclose(line, fault, cycles, holds=False, dead_time_s=rng.uniform(0.6, 0.9))
    elif disturbance == "closing onto a fault":
        scenario = scenarios.close_onto_fault(line, fault, cycles)
    elif disturbance == "bus fault":
        scenario = cases.bus_fault(line, fault, str(rng.choice(["S", "R"])), cycles)
    else:
        scenario = base if disturbance == "fault" else replace(base, faults=())
    changes = {name: getattr(base, name) for name in ("sources", "load_angle_deg", "frequency_offset_hz")}
    return replace(scenario, end_s=scenario.end_s + 0.4, steps_per_cycle=128, **changes), fault


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    mistake = MISTAKES[number % len(MISTAKES)]
    disturbance = str(rng.choice(list(DISTURBANCES), p=list(DISTURBANCES.values())))
    pmu_class = "M" if mistake == "thinned stream" or rng.random() < 1 / 3 else "P"
    line = random_line(rng, pmu_class)
    for index in range(2):
        line = with_terminal(line, index, vt=str(rng.choice(["line", "bus"], p=[0.6, 0.4])))
    built = as_built(line, rng)
    scenario, fault = _scenario(rng, built, disturbance)
    hz, one = line.frequency_hz, str(rng.choice(["S", "R"]))
    some = ["S", "R"] if rng.random() < 0.5 else [one]
    rate_hz = hz if mistake == "thinned stream" else hz / rng.choice([1, 2])
    errors, clock_ms = random_errors(line, rng, 0.02), 0.0
    if mistake == "clock cycles out":
        clock_ms = 1e3 / hz * rng.choice([-1, 1]) * rng.integers(1, 6)
    elif mistake in ("clock out", "clock unlocked"):
        clock_ms = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.1), np.log(250)))
    errors[one] = replace(errors[one], clock_ms=clock_ms, clock_locked=mistake != "clock unlocked")
    factors = np.ones(3)
    factors[rng.integers(3)] = {"VT fuse blown": 0.01, "CT reversed": -1}.get(mistake, 1)
    gain = "current_gain" if mistake == "CT reversed" else "voltage_gain"
    errors[one] = replace(errors[one], **{gain: tuple(factors * getattr(errors[one], gain))})
    if mistake == "frames lost":
        errors[one] = replace(errors[one], lost_fraction=0.1)
    waveforms = simulate(built, scenario)
    if mistake == "filtered record":
        window = as_samples(waveforms, dict.fromkeys(some, Recorder(16 * hz)), errors, seed=number)
    else:
        window = as_phasors(waveforms, Pmu(pmu_class, rate_hz), errors, seed=number)
    traces, missing_voltage = dict(window.traces), {}
    gap_s = fault.start_s + rng.uniform(2, 8) / hz
    for name in some:
        index = "SR".index(name)
        terminal = line.terminals[index]
        if mistake == "wrong class":
            line = with_terminal(line, index, pmu_class="P" if pmu_class == "M" else "M")
        elif mistake == "no class":
            line = with_terminal(line, index, pmu_class=None)
        elif mistake == "wrong VT side":
            line = with_terminal(line, index, vt="line" if terminal.vt == "bus" else "bus")
        elif mistake == "no VT side":
            line = with_terminal(line, index, vt="line", vt_stated=False)
        elif mistake == "filtered record":
            traces[name] = cosine_filtered(traces[name])
        elif mistake == "thinned stream":
            even = np.round(traces[name].time_s * hz) % 2 == 0
            thinned = traces[name].mapped(lambda _, values, even=even: values[even])
            traces[name] = replace(thinned, time_s=traces[name].time_s[even], rate_hz=hz / 2)
        elif mistake == "data stop":
            traces[name] = traces[name].between(0, gap_s)
        elif mistake == "zero fill":
            live = traces[name].time_s[:, None] < gap_s
            traces[name] = traces[name].mapped(lambda _, values, live=live: values * live)
    if mistake == "voltage NaN":
        missing_voltage[one] = int(rng.integers(3)), rng.choice([0.0, fault.start_s - 0.1])
    faults = {"failed reclose": 2, "bus fault": 0, "switching": 0}.get(disturbance, 1)
    if faults == 2 and mistake in ("data stop", "zero fill") and "S" in some:
        faults = 1  # the end that recloses has fallen silent
    told = (
        f"{pmu_class}{rate_hz:g}/{hz:g} {[t.vt for t in built.terminals]} {one} {some} {clock_ms:.1f} ms; "
        f"{fault.type} {fault.resistance_ohm:.1f} Ω at {fault.distance_km:.1f} of {line.length_km:.1f} km"
    )
    window = replace(window, traces=traces)
    return Trial(mistake, disturbance, line, window, faults, fault.distance_km, told, missing_voltage)


def snapshots(trial):
    """The trial's frames through the live pipeline."""
    streams, origin_s = as_streams(trial.line, trial.window), trial.window.origin_s
    pipeline = Pipeline([trial.line], monitor=False)
    for name, (layout, block) in streams.items():
        pipeline.describe(name, layout)
        if name in trial.missing_voltage:
            phase, from_s = trial.missing_voltage[name]
            block.phasors[block.time_s > origin_s + from_s, phase] = np.nan
    for now in origin_s + np.arange(
        0, max(t.time_s[-1] for t in trial.window.traces.values()) + 1, _STRIDE_S
    ):
        for name, (_, block) in streams.items():
            pipeline.push(
                name, block.rows(*np.searchsorted(block.time_s, [now - _STRIDE_S - 1e-4, now - 1e-4])), now
            )
        yield from pipeline.advance(now)
    yield from pipeline.finish()


def revisions(trial, tracker=None):
    """Every revision of every event; of records, the final ones."""
    if trial.mistake == "filtered record":
        return [finding.event for finding in locate(trial.line, trial.window)]
    tracker = tracker or IncidentTracker()
    return [finding.event for snapshot in snapshots(trial) for finding in tracker.process(snapshot)]


@dataclass
class Outcome:
    """Counts for one trial. A withdrawn event counts as false, since a crew may have left by then."""

    mistake: str
    faults: int
    extra: int  # false or doubled events
    lost: int
    located: int
    answers: int
    misleading: int
    errors_percent: list
    half_widths_percent: list


def judge(trial, events):
    percent, km = 100 / trial.line.length_km, trial.distance_km
    finals = [event for event in events if event.final and event.status != "external"]
    located = [event for event in finals if event.status == "located"][: trial.faults]
    intervals = [event.interval_km for event in events if event.status == "located" and trial.faults]
    return Outcome(
        trial.mistake,
        trial.faults,
        extra=max(len({event.id for event in events}) - trial.faults, 0),
        lost=max(trial.faults - len(finals), 0),
        located=len(located),
        answers=len(intervals),
        misleading=sum(max(low - km, km - high) * percent > MISS_PERCENT for low, high in intervals),
        errors_percent=[abs(event.distance_km - km) * percent for event in located],
        half_widths_percent=[np.ptp(event.interval_km) / 2 * percent for event in located],
    )
