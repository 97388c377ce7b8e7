"""Das's method for a radial feeder with laterals, tapped loads and mixed conductors."""

from collections.abc import Collection

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.uncertainty import covering_sigma_km
from streamlocator.estimators.feeder.search import FeederPlace, FeederSearch
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.feeder import Feeder

_MAX_LISTED = 6  # places named in a warning; `candidates` has them all
# Between phases a source is far stiffer than a load. So in per unit a fault ahead changes the current far
# more than the voltage, and a dip from behind changes them about alike. The margin is chosen.
_MIN_DELTA_I_OVER_DELTA_V = 2.0
_MIN_DELTA_I_A = 1e-3  # less is no change at all


def das(data: FaultData) -> Estimate:
    """Das's method: every place, in km along its own path, that fits the phasors at the feeder's head.

    Das's steps A to F, from section III of Prajapati and Pandya's review, which gives no equations. The same
    impedance may lie on several laterals, so fault indicators narrow the places down. States that contradict
    each other or the impedance drop nothing. Where several places remain there is no branch, and the standard
    error covers them all.
    """
    feeder = _checked_feeder(data)
    everywhere = {span.name for span in feeder.spans}
    indicated = feeder.indicated(data.indicators)
    search = FeederSearch(data, feeder)
    places, warnings = _places_with_fitted_loads(search, indicated), []
    if not places and indicated != everywhere:
        places = _places_with_fitted_loads(search, everywhere)
        clash = "the measured impedance" if indicated else "each other"
        warnings.append(f"The fault indicators contradict {clash} and were not used; check and reset them.")
    if not places:
        raise NotApplicable("no place on the feeder fits the measurements")
    places.sort(key=lambda place: place.candidate.distance_km)
    candidates = tuple(place.candidate for place in places)
    best = min(places, key=lambda p: p.miss_km + covering_sigma_km(p.candidate.distance_km, candidates))
    if len(places) > 1:
        listed = [f"{place.branch} at {place.distance_km:.2f} km" for place in candidates[:_MAX_LISTED]]
        if len(places) > _MAX_LISTED:
            listed.append(f"and {len(places) - _MAX_LISTED} more")
        names = ", ".join(listed)
        warnings.append(f"{len(places)} places fit, and no fault indicator tells them apart: {names}.")
    return Estimate(
        best.candidate.distance_km,
        covering_sigma_km(best.candidate.distance_km, candidates),
        resistance_ohm=reported_resistance_ohm(best.per_phase_ohm, data.fault_type),
        current_ka=best.current_a / 1e3,
        branch=best.candidate.branch if len(places) == 1 else None,
        candidates=candidates,
        warnings=tuple(warnings),
    )


def das_formula(voltage: Complexes, current: Complexes, z_ohm: Complexes, load_siemens: Complexes) -> float:
    """Das's equation for one section: how far along it a fault from phase A to earth is, as a fraction.

    Each argument is (zero, positive, negative) sequence: volts and amperes at the section's start in the
    fault, the section's impedance, and the admittance of all the load, consolidated at its remote end.

    Derived from steps C and D in section III of H. Prajapati and M. Pandya, "Operation and review of
    different methods of fault identification in power system". It prints no equations for them, and no
    step E. Das's own paper was not consulted.
    """
    fraction = 0.5
    for _ in range(50):  # the load current depends a little on the answer
        fault_v = voltage - fraction * z_ohm * current
        remote_v = fault_v / (1 + (1 - fraction) * z_ohm * load_siemens)  # step D
        fault_a = np.sum(current - load_siemens * remote_v)  # step C
        # Step E: the fault is a resistance, so Im(V_F / I_F) = 0.
        fraction = (np.sum(voltage) / fault_a).imag / (np.sum(z_ohm * current) / fault_a).imag
    return float(fraction)


def _checked_feeder(data: FaultData) -> Feeder:
    line, prefault, fault = data.line, data.local.prefault, data.local.fault
    if line.feeder is None:
        raise NotApplicable("it needs a radial feeder, described by its spans")
    if prefault.voltage is None or fault.voltage is None:
        raise NotApplicable("it needs this end's voltages")
    if line.terminals[0].positive_only:
        raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
    delta_v, delta_i = np.std(fault.voltage - prefault.voltage), np.std(fault.current - prefault.current)
    load_change_a = np.std(prefault.current) * delta_v / line.phase_volts
    if not delta_i > max(_MIN_DELTA_I_OVER_DELTA_V * load_change_a, _MIN_DELTA_I_A):
        reason = "the loads only followed a change in the supply, so the fault is not on this feeder"
        raise NotApplicable(reason)
    return line.feeder


def _places_with_fitted_loads(search: FeederSearch, names: Collection[str]) -> list[FeederPlace]:
    """The places found once the loads' behaviour has been learned from the healthy phases."""
    for _ in range(2):
        places = search.places(names)
        if not places:
            return places
        search = search.learned(places)
    return search.places(names)
