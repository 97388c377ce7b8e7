"""Ansari's method for a series-compensated double circuit, from one end's currents."""

from itertools import pairwise

import numpy as np

from streamlocator.estimators.common.candidates import covering_sigma_km
from streamlocator.estimators.series_compensated.network import Zone
from streamlocator.estimators.series_compensated.segment_fit import Fit
from streamlocator.estimators.series_compensated.signals import Settled, waveforms_of
from streamlocator.estimators.types import Candidate, Estimate, FaultData, FaultElsewhere, NotApplicable
from streamlocator.grid.line import Line

# The one reason for declining that shows this line to be healthy.
ON_PARALLEL_CIRCUIT = "the currents fit a fault on the parallel circuit"

_HOPELESS = 5.0  # a zone whose rough fit leaves this many times the best one's residual is not refined
_RULED_OUT = 12.0  # a zone that costs this much more than the best is 400 times less likely
_WORST_COST = 30.0  # past this the line's data cannot explain the currents within their tolerances
_WORST_MISFIT = 0.25  # of the voltage that the change in current would drop along the whole line


def series_parallel(data: FaultData) -> Estimate:
    """Distance in km from the amperes in both circuits at one end, and the ohms of both sources.

    Ansari, "Single-end fault location algorithm for series-compensated parallel transmission lines using
    only current measurement", loop equations (16) and (17), or (19), (20), (22) and (23) for a bank along the
    line. The printed solutions (18), (21) and (24) do not follow from them and ignore the varistors, so the
    loops are solved numerically, phase by phase. That needs no fault type. Voltages, where measured, take the
    place of the near source.

    The paper gives no rule for the side of a bank. Here each stretch of each circuit is fitted, and those
    that explain the currents about as well as the best are all reported.
    """
    _check(data)
    fits, scatter_v = _likely_fits(data)
    own = [fit for fit in fits if not fit.zone.parallel]
    if not own:
        raise FaultElsewhere(ON_PARALLEL_CIRCUIT)
    line = data.line
    places = [Candidate(_name(line, fit.zone), _place_km(line, fit), fit.sigma_km(scatter_v)) for fit in own]
    warnings = []
    if len(places) > 1:
        listed = " or ".join(f"{place.distance_km:.1f} km ({place.branch})" for place in places)
        warnings.append(
            f"The currents do not show which side of a series capacitor the fault is on: {listed}."
        )
    if len(own) < len(fits):
        warnings.append("The currents also fit a fault on the parallel circuit; check which circuit tripped.")
    return Estimate(
        places[0].distance_km,
        covering_sigma_km(places[0].distance_km, places),
        current_ka=float(np.abs(own[0].solution.fault_a[-1]).max() / 1e3),
        candidates=tuple(places) if len(places) > 1 else (),
        warnings=tuple(warnings),
    )


def _check(data: FaultData) -> None:
    line, end = data.line, data.local
    if end.prefault.parallel_current is None or end.fault.parallel_current is None:
        raise NotApplicable("it needs the parallel circuit's currents")
    if line.tap or line.feeder or any(terminal.limiter_ohm for terminal in line.terminals):
        raise NotApplicable("it needs two like circuits between two buses, with no tap or limiter")
    near, far = line.terminals
    if near.positive_only:
        raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
    own, other = (
        end.fault.current - end.prefault.current,
        end.fault.parallel_current - end.prefault.parallel_current,
    )
    size_a = float(np.abs(own).max())
    earth = abs(own.sum() + other.sum()) > 0.05 * size_a
    for terminal in (near, far) if end.fault.voltage is None or end.prefault.voltage is None else (far,):
        if not terminal.source_z1_ohm or (earth and not terminal.source_z0_ohm):
            raise NotApplicable(
                f"it needs source_z1_ohm, and for earth faults source_z0_ohm, at {terminal.name}"
            )
    # The same test serves a fault off the line, which both circuits feed alike, and no fault at all.
    if not np.abs(own - other).max() > max(0.02, line.instrument_error_percent / 50) * size_a:
        raise NotApplicable(
            "both circuits carry the same currents, as they do for a fault at or beyond a bus"
        )
    unshared_a = np.abs(end.prefault.current - end.prefault.parallel_current).max()
    if unshared_a > 0.5 * np.abs(end.prefault.current).max() + 0.01 * size_a:
        raise NotApplicable("the circuits did not share the load, so one was open, bypassed or miswired")


def _likely_fits(data: FaultData) -> tuple[list[Fit], float]:
    """The zones that the currents cannot rule out, best first, and the scatter by which they were judged."""
    line, phasors, waveforms = data.line, Settled(data), waveforms_of(data)
    edges = sorted({0.0, line.length_km, *(bank.at_km for bank in line.series_capacitors)})
    zones = [Zone(low, high, parallel) for parallel in (False, True) for low, high in pairwise(edges)]
    fits = [Fit(data, phasors, zone, (zone.low_km + zone.high_km) / 2) for zone in zones]
    if waveforms:
        # Where the line beyond the fault resonates they have false minima, so start from the phasors.
        fits = [Fit(data, waveforms, fit.zone, fit.distance_km) for fit in fits]
    least_v = min(max(fit.misfit_v, fit.noise_v) for fit in fits)
    fits = [fit for fit in fits if fit.misfit_v <= _HOPELESS * least_v]
    for fit in fits:
        fit.refine()
    scatter_v = min(fits, key=lambda fit: fit.cost(fit.scatter_v) + 6 * np.log(fit.scatter_v)).scatter_v
    fits.sort(key=lambda fit: fit.cost(scatter_v))
    best = fits[0].cost(scatter_v)
    if not (best < _WORST_COST and fits[0].misfit_v < _WORST_MISFIT * fits[0].line_drop_v):
        raise NotApplicable(
            "no place on the line fits the currents; check the sources, the banks and the CTs"
        )
    return [fit for fit in fits if fit.cost(scatter_v) < best + _RULED_OUT], scatter_v


def _place_km(line: Line, fit: Fit) -> float:
    """The fitted distance, kept on its own side of a bank. It may run past a line end that has none."""
    low, high = fit.zone.low_km, fit.zone.high_km
    stops = {bank.at_km for bank in line.series_capacitors}
    return float(np.clip(fit.distance_km, low if low in stops else None, high if high in stops else None))


def _name(line: Line, zone: Zone) -> str:
    if zone.high_km < line.length_km:
        return f"before the bank at {zone.high_km:g} km"
    return f"beyond the bank at {zone.low_km:g} km"
