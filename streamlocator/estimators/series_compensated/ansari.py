"""Ansari's method for a series-compensated double circuit, from one end's currents."""

from itertools import pairwise

import numpy as np

from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.uncertainty import covering_sigma_km
from streamlocator.estimators.series_compensated.network import Segment
from streamlocator.estimators.series_compensated.segment_fit import SegmentFit
from streamlocator.estimators.series_compensated.signals import PhasorSignals, waveforms_of
from streamlocator.estimators.types import Candidate, Estimate, FaultData, FaultElsewhere, NotApplicable
from streamlocator.grid.line import Line

# These limits are chosen. They have been tried on simulated faults only.
_PRUNE_RATIO = 5.0  # a segment whose rough fit leaves this many times the best residual is not refined
_MAX_DELTA_CHI2 = 12.0  # a segment that costs this much more than the best is 400 times less likely
_MAX_CHI2 = 30.0  # past this the line's data cannot explain the currents within their tolerances
_MAX_RESIDUAL = 0.25  # of the voltage that the superimposed current would drop along the whole line
_MIN_EARTH_SHARE = 0.05  # of the superimposed current: less needs no zero-sequence source
_MIN_DIFFERENCE = 0.02  # of the same, between the circuits: what even exact CTs are allowed
_MAX_UNSHARED_LOAD, _UNSHARED_FLOOR = 0.5, 0.01  # of the load, and of the superimposed current for noise


def series_parallel(data: FaultData) -> Estimate:
    """Ansari's method: km from both circuits' amperes at one end, and the ohms of both sources.

    The loop equations are (16) and (17), as in `ansari_formula`, or (19), (20), (22) and (23) for a capacitor
    along the line. Closed solutions ignore the MOVs, so the loops are solved numerically, phase by phase.
    That needs no fault type. Voltages, where measured, replace the local source and give the resistance.

    The paper gives no rule for the side of a capacitor. Here each segment of each circuit is fitted, and
    those that explain the currents about as well as the best are all reported.
    """
    has_voltage = data.local.prefault.voltage is not None and data.local.fault.voltage is not None
    _check(data, has_voltage)
    fits, scatter_v = _likely_fits(data)
    own = [fit for fit in fits if not fit.segment.parallel]
    if not own:
        raise FaultElsewhere("the currents fit a fault on the parallel circuit")
    places = [_candidate(data.line, fit, scatter_v) for fit in own]
    warnings = []
    if len(places) > 1:
        listed = " or ".join(f"{place.distance_km:.1f} km ({place.branch})" for place in places)
        warning = f"The currents do not show which side of a series capacitor the fault is on: {listed}."
        warnings.append(warning)
    if len(own) < len(fits):
        warnings.append("The currents also fit a fault on the parallel circuit; check which circuit tripped.")
    current, voltage = own[0].solution.fault_a[-1], own[0].solution.fault_v[-1]
    per_phase_ohm = float(np.vdot(current, voltage).real / np.vdot(current, current).real)
    return Estimate(
        places[0].distance_km,
        covering_sigma_km(places[0].distance_km, places),
        resistance_ohm=reported_resistance_ohm(per_phase_ohm, data.fault_type) if has_voltage else None,
        current_ka=float(np.abs(current).max() / 1e3),
        candidates=tuple(places) if len(places) > 1 else (),
        warnings=tuple(warnings),
    )


def ansari_formula(
    delta_ia: complex, delta_ib: complex, z_l: complex, z_sc: complex, z_sa: complex, z_sb: complex
) -> float:
    """Ansari's closed form: the distance as a fraction of a double circuit with capacitors at both ends.

    All values are positive sequence. `delta_ia` and `delta_ib` are the superimposed amperes of the faulted
    and the healthy circuit at the local bus. The ohms are of each circuit (Z_LA = Z_LB), each capacitor
    (−jX, with its MOV not conducting), and the local and remote sources.

    M. Ansari, "Single-end fault location algorithm for series-compensated parallel transmission lines using
    only current measurement", (16) and (17). Its printed solution, (18), does not follow from them.
    """
    loop_ohm = z_l + 2 * z_sc
    fault_a = ((z_sa + z_sb) * (delta_ia + delta_ib) + loop_ohm * delta_ib) / z_sb  # (17)
    fraction = (z_l + z_sc) / z_l - loop_ohm * (delta_ia - delta_ib) / (z_l * fault_a)  # (16)
    return fraction.real


def _check(data: FaultData, has_voltage: bool) -> None:
    line, end = data.line, data.local
    if end.prefault.parallel_current is None or end.fault.parallel_current is None:
        raise NotApplicable("it needs the parallel circuit's currents")
    if line.tap or line.feeder or any(terminal.limiter_ohm for terminal in line.terminals):
        raise NotApplicable("it needs two like circuits between two buses, with no tap or limiter")
    local, remote = line.terminals
    if local.positive_only:
        raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
    own = end.fault.current - end.prefault.current
    other = end.fault.parallel_current - end.prefault.parallel_current
    size_a = float(np.abs(own).max())
    earth = abs(own.sum() + other.sum()) > _MIN_EARTH_SHARE * size_a
    with_sources = [remote] if has_voltage else [local, remote]
    for terminal in with_sources:
        if not terminal.source_z1_ohm or (earth and not terminal.source_z0_ohm):
            needed = "source_z1_ohm, and for earth faults source_z0_ohm"
            raise NotApplicable(f"it needs {needed}, at {terminal.name}")
    # The same test serves a fault off the line, which both circuits feed alike, and no fault at all.
    ct_mismatch = max(_MIN_DIFFERENCE, 2 * line.instrument_error_percent / 100)
    if not np.abs(own - other).max() > ct_mismatch * size_a:
        reason = "both circuits carry the same currents, as they do for a fault at or beyond a bus"
        raise NotApplicable(reason)
    unshared_a = np.abs(end.prefault.current - end.prefault.parallel_current).max()
    if unshared_a > _MAX_UNSHARED_LOAD * np.abs(end.prefault.current).max() + _UNSHARED_FLOOR * size_a:
        raise NotApplicable("the circuits did not share the load, so one was open, bypassed or miswired")


def _likely_fits(data: FaultData) -> tuple[list[SegmentFit], float]:
    """The fits that the currents cannot rule out, best first, and the scatter by which they were judged."""
    line, phasors, waveforms = data.line, PhasorSignals(data), waveforms_of(data)
    edges = sorted({0.0, line.length_km, *(bank.at_km for bank in line.series_capacitors)})
    segments = [Segment(*ends, parallel) for parallel in (False, True) for ends in pairwise(edges)]
    fits = [SegmentFit(data, phasors, each, (each.low_km + each.high_km) / 2) for each in segments]
    if waveforms:
        # Where the line beyond the fault resonates they have false minima, so start from the phasors.
        fits = [SegmentFit(data, waveforms, fit.segment, fit.distance_km) for fit in fits]
    least_v = min(max(fit.residual_v, fit.noise_v) for fit in fits)
    fits = [fit for fit in fits if fit.residual_v <= _PRUNE_RATIO * least_v]
    for fit in fits:
        fit.refine()
    scatter_v = min(fits, key=lambda fit: fit.cost(fit.scatter_v) + 6 * np.log(fit.scatter_v)).scatter_v
    fits.sort(key=lambda fit: fit.cost(scatter_v))
    best = fits[0].cost(scatter_v)
    if not (best < _MAX_CHI2 and fits[0].residual_v < _MAX_RESIDUAL * fits[0].line_drop_v):
        reason = "no place on the line fits the currents; check the sources, the banks and the CTs"
        raise NotApplicable(reason)
    return [fit for fit in fits if fit.cost(scatter_v) < best + _MAX_DELTA_CHI2], scatter_v


def _candidate(line: Line, fit: SegmentFit, scatter_v: float) -> Candidate:
    """The fitted place, kept on its own side of a capacitor. It may run past a line end that has none."""
    low, high = fit.segment.low_km, fit.segment.high_km
    stops = {bank.at_km for bank in line.series_capacitors}
    km = float(np.clip(fit.distance_km, low if low in stops else None, high if high in stops else None))
    name = f"before the bank at {high:g} km" if high < line.length_km else f"beyond the bank at {low:g} km"
    return Candidate(name, km, fit.sigma_km(scatter_v))
