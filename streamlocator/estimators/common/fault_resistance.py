"""The one convention in which every method reports fault resistance."""


def reported_resistance_ohm(per_phase_ohm: float, fault_type: str | None) -> float:
    """Fault resistance as `Estimate` states it, from that of each faulted phase's path to their junction.

    Between two phases, two such paths are in series. Errors can give a negative value, reported as zero.
    """
    phases = (fault_type or "ABC").removesuffix("G")
    paths = 2 if len(phases) == 2 else 1
    return paths * max(per_phase_ohm, 0.0)
