"""Random faults through real CTs, VTs and lines. docs/simulate.md gives the ranges."""

from dataclasses import replace

import numpy as np

from streamlocator.grid.geometry import Conductor, Wire, phase_matrices
from streamlocator.grid.line import Line, Section, TappedLoad
from streamlocator.simulate import Cvt, Errors, Pmu, as_built, as_phasors, cases, random_errors, simulate
from testing.random_faults import random_line, random_scenario
from testing.wrong_settings import Trial

FLAWS = ("none", "CVTs", "CT saturation", "clipping", "tapped load", "undeclared load", "untransposed", "all")
BUILT = {"instrument_error_percent": 1.0, "impedance_error_percent": 5.0}
DEFAULT = {name: getattr(Line, name) for name in BUILT}
EXACT = dict.fromkeys(BUILT, 0.0)
_OUTSIDE_SHARE = 0.2
# Phases and earth wires as (across, height), in units of the phase spacing.
_TOWERS = (
    ([(-1, 2.2), (0, 2.2), (1, 2.2)], [(-0.7, 3.3), (0.7, 3.3)]),
    ([(0.8, 2.6), (0.9, 3.6), (0.8, 4.6)], [(0, 5.7)]),
    ([(-0.6, 2.2), (0.6, 2.2), (0.5, 3.1)], [(0, 4.1)]),
)


def untransposed(line, rng):
    """The line on real towers, transposed at the thirds if it is long, and as its sequence values give it."""
    phases, earth_wires = _TOWERS[rng.integers(len(_TOWERS))]
    spacing_m, wire = 2.5 + line.voltage_kv / 50, Conductor(0.014, 0.011, 0.07)
    conductor = wire.bundled(2 if line.voltage_kv > 300 else 1, 0.4)
    z, b = phase_matrices(
        [Wire(spacing_m * x, spacing_m * y, conductor) for x, y in rng.permutation(phases)],
        [Wire(spacing_m * x, spacing_m * y, Conductor(0.006, 0.003, 0.8)) for x, y in earth_wires],
        rng.uniform(30, 1000),
        line.frequency_hz,
    )
    (z1, z0), (b1, b0) = (((3 * m.trace() - m.sum()).item() / 6, m.sum().item() / 3) for m in (z, b))
    stated, count = Section(line.length_km, z1, z0, b1, b0), 3 if line.length_km > 100 else 1
    sections = []
    for turn in range(count):
        z_rows, b_rows = (tuple(map(tuple, np.roll(m, turn, (0, 1)).tolist())) for m in (z, b))
        matrices = {"z_matrix_ohm_per_km": z_rows, "b_matrix_us_per_km": b_rows}
        sections.append(replace(stated, length_km=line.length_km / count, **matrices))
    return replace(line, sections=tuple(sections)), replace(line, sections=(stated,))


def random_cvt(rng):
    return Cvt() if rng.random() < 0.5 else replace(Cvt(), burden_va=rng.uniform(25, 150))


def _with_flaws(rng, flaw, waveforms, errors):
    """Each terminal's errors, with the flaw. A CT is only ever overloaded by a fault, never by load."""
    errors, name = dict(errors), str(rng.choice(list(errors)))
    current = np.abs(waveforms.ends[name].current)
    peak_a, load_a = current.max(), current[:500].max()
    if flaw in ("CVTs", "all"):
        errors = {each: replace(own, cvt=random_cvt(rng)) for each, own in errors.items()}
    if flaw == "CT saturation" or (flaw == "all" and rng.random() < 0.3):
        knee_a = max(peak_a * rng.uniform(0.4, 1.5), 3 * load_a)
        errors[name] = replace(errors[name], ct_saturation_a=knee_a, ct_remanence=rng.uniform(-0.5, 0.5))
    if flaw == "clipping":
        errors[name] = replace(errors[name], current_clip_a=max(peak_a * rng.uniform(0.3, 0.7), 1.5 * load_a))
    return errors


def draw(seed, number, flaw, *, exact=False):
    """One trial. With `exact` the flaw is the only error, and the file says so. Or else it has defaults."""
    rng = np.random.default_rng([seed, number])
    pmu_class = "M" if rng.random() < 1 / 3 else "P"
    true = stated = replace(random_line(rng, pmu_class), **(EXACT if exact else BUILT))
    if flaw in ("untransposed", "all"):
        true, stated = untransposed(true, rng)
    if flaw in ("tapped load", "undeclared load"):
        count = 1 if flaw == "undeclared load" else rng.integers(1, 3)
        places_km = np.sort(rng.uniform(0.1, 0.9, count)) * true.length_km
        true = replace(true, tapped_loads=tuple(TappedLoad(km, rng.uniform(10, 40)) for km in places_km))
        stated = true if flaw == "tapped load" else stated
    scenario = random_scenario(rng, true, (2, 4))
    fault, outside = scenario.faults[0], rng.random() < _OUTSIDE_SHARE
    if outside:
        behind = cases.bus_fault(true, fault, str(rng.choice(["S", "R"])))
        scenario = replace(scenario, faults=behind.faults, switchings=(), end_s=behind.end_s)
    drawn = rng.uniform(0.3, 0.9) * np.exp(1j * rng.uniform(0.1, 0.5))
    waveforms = simulate(as_built(true, rng), replace(scenario, tapped_load_pu=complex(drawn)))
    errors = random_errors(true, rng, 0.02) if not exact else dict.fromkeys("SR", Errors(0.02))
    pmu = Pmu(pmu_class, true.frequency_hz / (2 if flaw == "all" else 1))
    window = as_phasors(waveforms, pmu, _with_flaws(rng, flaw, waveforms, errors), seed=number)
    tolerances = (
        DEFAULT
        if not exact
        else EXACT | {"impedance_error_percent": 5.0 * (true.sections != stated.sections)}
    )
    told = (
        f"{pmu_class} {fault.type} {fault.resistance_ohm:.1f} Ω at {fault.distance_km / true.length_km:.2f}"
    )
    disturbance = "bus fault" if outside else "fault"
    return Trial(
        flaw, disturbance, replace(stated, **tolerances), window, not outside, fault.distance_km, told
    )
