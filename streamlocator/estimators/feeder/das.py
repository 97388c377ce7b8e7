"""Das's method for a radial feeder with laterals, tapped loads and mixed conductors."""

from collections.abc import Collection

import numpy as np

from streamlocator.estimators.common.candidates import covering_sigma_km
from streamlocator.estimators.feeder.search import Place, Search
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.feeder import Feeder

_MOST_LISTED = 6  # places named in a warning; `candidates` has them all


def das(data: FaultData) -> Estimate:
    """Every place, in km along its own path, that fits the volts and amperes at the feeder's head.

    Das's steps A to F, from section III of Prajapati and Pandya's review, which gives no equations. The same
    impedance may lie on several laterals, so fault indicators narrow the places down. States that contradict
    each other or the impedance drop nothing. Where several places remain there is no branch, and the standard
    error covers them all. The resistance, in Ω, is that in each faulted phase.
    """
    feeder = _feeder_of(data)
    everywhere = {span.name for span in feeder.spans}
    indicated = feeder.indicated(data.indicators)
    search = Search(data, feeder)
    places, warnings = _settled_places(search, indicated), []
    if not places and indicated != everywhere:
        places = _settled_places(search, everywhere)
        clash = "the measured impedance" if indicated else "each other"
        warnings.append(f"The fault indicators contradict {clash} and were not used; check and reset them.")
    if not places:
        raise NotApplicable("no place on the feeder fits the measurements")
    places.sort(key=lambda place: place.candidate.distance_km)
    candidates = tuple(place.candidate for place in places)
    best = min(places, key=lambda p: p.miss_km + covering_sigma_km(p.candidate.distance_km, candidates))
    if len(places) > 1:
        warnings.append(_several(places))
    return Estimate(
        best.candidate.distance_km,
        covering_sigma_km(best.candidate.distance_km, candidates),
        resistance_ohm=max(best.resistance_ohm, 0.0),
        current_ka=best.current_a / 1e3,
        branch=best.candidate.branch if len(places) == 1 else None,
        candidates=candidates,
        warnings=tuple(warnings),
    )


def _feeder_of(data: FaultData) -> Feeder:
    line, before, during = data.line, data.local.prefault, data.local.fault
    if line.feeder is None:
        raise NotApplicable("it needs a radial feeder, described by its spans")
    if before.voltage is None or during.voltage is None:
        raise NotApplicable("it needs this end's voltages")
    if line.terminals[0].positive_only:
        raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
    # Between phases, a source is far stiffer than a load. So a fault ahead changes the current far more than
    # the voltage, each for its size, and a dip that comes from behind changes them about alike.
    change_v, change_a = np.std(during.voltage - before.voltage), np.std(during.current - before.current)
    if not change_a * line.phase_volts > 2 * change_v * np.std(before.current) or change_a < 1e-3:
        raise NotApplicable(
            "the loads only followed a change in the supply, so the fault is not on this feeder"
        )
    return line.feeder


def _settled_places(search: Search, names: Collection[str]) -> list[Place]:
    """The places found once the loads' behaviour has been learned from the healthy phases."""
    for _ in range(2):
        places = search.places(names)
        if not places:
            return places
        search = search.learned(places)
    return search.places(names)


def _several(places: list[Place]) -> str:
    listed = [f"{place.candidate.branch} at {place.candidate.distance_km:.2f} km" for place in places]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED} more"]
    return f"{len(places)} places fit, and no fault indicator tells them apart: {', '.join(listed)}."
