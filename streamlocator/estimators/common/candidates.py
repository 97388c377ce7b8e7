"""One standard error for a method that finds several places."""

from collections.abc import Iterable

from streamlocator.estimators.types import Z95, Candidate


def covering_sigma_km(distance_km: float, candidates: Iterable[Candidate]) -> float:
    """The least standard error whose 95 % interval about `distance_km` holds every candidate's own."""
    return max(abs(place.distance_km - distance_km) / Z95 + place.sigma_km for place in candidates)
