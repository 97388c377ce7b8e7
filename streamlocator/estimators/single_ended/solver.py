"""The solver that the single-ended methods share, and its uncertainty.

Each method solves V = x·z·I + R·I_F, Prajapati (1), by choosing a polarising current that it takes to be in
phase with I_F. The fault is where the loop's voltage is in phase with that current.
"""

import math

from streamlocator.estimators.common import uncertainty
from streamlocator.estimators.common.distribution_factor import plausible_sources
from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.common.roots import MARGIN, Profile, resistive_places, secondary_root_sigma_km
from streamlocator.estimators.types import Candidate, Estimate, NotApplicable
from streamlocator.grid.line import ESTIMATED_SUSCEPTANCE_SIGMA
from streamlocator.grid.sequence_network import dot

_TIE_BREAK_RATIO = 3.0  # how much better one root must explain I0 for the other to be dropped; chosen
_LOAD_SIGMA = 0.3  # of a tapped load's rated current, which may be anything from none to all of it
_NO_CURRENT_A = 1e-6  # only keeps a division finite
_UNMEASURED = "The parallel circuit's earth current is not measured; set parallel_current to allow for it."


def locate(loop: FaultLoop, polarising: Profile, *, zero: bool = False, measured: bool = False) -> Estimate:
    """The place where the loop's voltage is in phase with `polarising`, of zero sequence if `zero`.

    A `measured` one is the total fault current, so nothing is assumed of the remote source.
    """
    line, places = loop.line, _places(loop, polarising)
    if not places:
        raise NotApplicable("no distance fits the measurements")
    if line.tap and max(places) > line.tap.at_km:
        raise NotApplicable("the fault is past the tap, where one end cannot tell the branch or the infeed")
    roots = tuple(Candidate(line.name, km, _sigma_km(loop, polarising, km, zero, measured)) for km in places)
    warnings = [_UNMEASURED] if loop.unmeasured_coupling else []
    warnings += [f"From one end, a fault at {km:.1f} km would look the same." for km in places[1:]]
    sigma_km = uncertainty.covering_sigma_km(places[0], roots)
    return Estimate(places[0], sigma_km, candidates=roots if len(roots) > 1 else (), warnings=tuple(warnings))


def _fault_ohm(loop: FaultLoop, polarising: Profile, km: float) -> complex:
    """The impedance that a fault at `km` would need to have. It is a resistance at the true place."""
    amperes = polarising(km)
    if not abs(amperes) > _NO_CURRENT_A:
        raise NotApplicable("the fault changed no current at this end")
    return loop.voltage_at(km) / amperes


def _places(loop: FaultLoop, polarising: Profile) -> list[float]:
    """The roots that could be real. For one phase to earth, I1 + I2 = 2·I0 at the fault may break a tie."""
    places = resistive_places(lambda km: _fault_ohm(loop, polarising, km), loop.line)
    if len(places) < 2 or loop.zero_weight != 1:
        return places
    z1, z0 = loop.remote_source(), loop.remote_source(zero=True)
    if z1 is None or z0 is None:
        return places
    i12, i0 = loop.fault_current(z1), loop.fault_current(z0, zero=True)
    (least, best_km), (next_least, _), *_ = sorted((abs(2 * i0(km) / i12(km) - 1), km) for km in places)
    return [best_km] if next_least > _TIE_BREAK_RATIO * least + MARGIN else places


def _sigma_km(loop: FaultLoop, polarising: Profile, km: float, zero: bool, measured: bool) -> float:
    """The standard error of a root.

    What the method assumes is priced by how far the answer would move if the fault current were the one
    that each plausible remote source gives. That takes in the reactance effect, load and infeed.
    """
    source, line = loop.remote_source(zero=zero), loop.line
    line_ohm = line.z0_ohm if zero else line.z1_ohm
    sources = plausible_sources(source, line_ohm, line.impedance_error_percent / 100)
    step = uncertainty.SLOPE_STEP * loop.length_km
    volts, next_volts = loop.voltage_at(km), loop.voltage_at(km + step)

    def newton(current: Profile) -> tuple[float, float]:
        """The reactance that this current leaves at `km`, and its slope in Ω/km."""
        reactance = (volts / (current(km) or 1e-9)).imag
        next_reactance = (next_volts / (current(km + step) or 1e-9)).imag
        return reactance, max(abs(next_reactance - reactance) / step, 1e-9)

    steps = (newton(loop.fault_current(each, zero=zero)) for each in sources if not measured)
    assumed_km = math.hypot(*(ohms / slope for ohms, slope in steps)) / math.sqrt(len(sources))
    if source is not None and not measured:
        # A straight line misjudges a large shift, and misses a wrong root.
        places = _places(loop, loop.fault_current(source, zero=zero))
        assumed_km = max(assumed_km, min((abs(place - km) for place in places), default=loop.length_km))
    volts_per_km = newton(polarising)[1] * abs(polarising(km))
    sigma_km = math.hypot(assumed_km, _quadrature_sigma_v(loop, km, abs(volts), zero) / volts_per_km)

    def aligned(km: float) -> complex:
        return _fault_ohm(loop, polarising, km) * abs(polarising(km))

    return max(sigma_km, secondary_root_sigma_km(aligned, line, km, sigma_km * volts_per_km))


def _quadrature_sigma_v(loop: FaultLoop, km: float, fault_volts: float, zero: bool) -> float:
    """The standard error of the part of the fault's voltage in quadrature with its current."""
    line, phasor_error = loop.line, loop.data.local.relative_error
    instrument, impedance = uncertainty.tolerances(line)
    instrument = math.hypot(instrument, uncertainty.NOISE)
    z1 = loop.positive.series_ohm(km)
    z0 = loop.zero_network().series_ohm(km) if loop.zero_weight else z1
    earth_ohm = loop.zero_weight * (z0 - z1) / 3  # k0·Z1
    terms = []
    for w, v, i, v_pre, i_pre in zip(loop.weights, *loop.phases, *loop.prefault_phases, strict=True):
        ohms = abs(w * z1 + earth_ohm + w * loop.limiter_ohm)
        terms += [instrument * abs(w * v), instrument * ohms * abs(i)]
        terms += [phasor_error * abs(w * (v - v_pre)), phasor_error * ohms * abs(i - i_pre)]
    zero_a = abs(loop.zero_weight * loop.zero.current)
    averaged = loop.asymmetry is None and not all(loop.weights)
    z1_factor = uncertainty.LOOP_TOLERANCE_FACTOR if averaged else 1
    terms.append(z1_factor * impedance * abs(z1 * loop.fault.current))
    terms.append(uncertainty.Z0_TOLERANCE_FACTOR * impedance * abs(z0) * zero_a)
    angle = math.hypot(instrument, phasor_error)
    if zero:  # a small earth current is the sum of three large ones, each with its own error
        angle *= math.hypot(*loop.superimposed_a) / (3 * abs(loop.superimposed_zero.current))
    terms += [fault_volts * angle, uncertainty.fault_path_sigma_v(loop.data, fault_volts)]
    terms.append(impedance * abs(loop.limiter_ohm * dot(loop.weights, loop.phases[1])))
    if loop.asymmetry:  # which also turns the fault current, by about its share of the line's drop
        line_drop_v = abs(2 * line.z1_ohm * loop.superimposed.current or 1)
        rotation = loop.asymmetry.sigma_v(loop.length_km, corrected=False) / line_drop_v
        terms += [loop.asymmetry.sigma_v(km), fault_volts * rotation]
    if line.susceptance_estimated:
        unloaded_pu, _ = loop.positive.propagate(1, 0j, km)
        terms.append(ESTIMATED_SUSCEPTANCE_SIGMA * abs((unloaded_pu - 1) * loop.fault.voltage))
    for load in line.tapped_loads:  # one end cannot tell what it draws, which no longer flows beyond it
        beyond_ohm = abs(z1 - loop.positive.series_ohm(min(load.at_km, km)))
        terms.append(_LOAD_SIGMA * line.rated_a(load) * (beyond_ohm + fault_volts / abs(loop.fault.current)))
    if loop.unmeasured_coupling:
        mutual_ohm = abs(loop.zero_network(1).series_ohm(km) - z0)
        terms.append(uncertainty.UNMEASURED_PARALLEL * mutual_ohm * zero_a)
    return math.hypot(*terms)
