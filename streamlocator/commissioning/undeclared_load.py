"""A tapped load that the file does not declare: a balanced current that leaves the line, and takes power."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from math import radians

from streamlocator.commissioning.consistency import Standing, standing_differential
from streamlocator.commissioning.equivalent_circuit import EquivalentCircuit, expected
from streamlocator.commissioning.readings import Reading
from streamlocator.grid.line import Line, TappedLoad

# All chosen, not derived.
_MOST_MVA = 60.0  # a larger load has a substation with breakers, and its own line ends
_LEAST_POWER_FACTOR = 0.8
_MOST_UNBALANCE = 0.15  # of its current, in negative and zero sequence, besides what the CTs leave
_ANYWHERE = 12**-0.5  # the standard error of a place that is equally likely anywhere on the line
_OFF_LINE_SIGMAS = 2.5
_USUAL_LOADING = 0.7  # of its rating, for want of the real one
_RATIO_RAD = radians(1.5)  # two CTs' angle errors, as built


def find(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> TappedLoad | None:
    """The load that would make two terminals agree, if a real one could."""
    line = circuit.line
    standing = None if line.tap or line.series_capacitors else standing_differential(circuit, readings)
    if standing is None or line.tapped_loads or abs(standing.amperes) < standing.uncertainty_a:
        return None
    mva = 3e-6 * standing.volts * standing.amperes.conjugate()
    balanced = standing.unbalance_a < _MOST_UNBALANCE * abs(standing.amperes) + standing.uncertainty_a / 2
    if not (balanced and _LEAST_POWER_FACTOR * abs(mva) < mva.real and abs(mva) < _MOST_MVA):
        return None
    shift, sigma = _shift_from_centre(line, standing)
    if max(abs(shift.real) - 0.5, abs(shift.imag)) > _OFF_LINE_SIGMAS * sigma:
        return None
    weight = _ANYWHERE**2 / (_ANYWHERE**2 + sigma**2)
    share = min(max(0.5 + weight * shift.real, 0.0), 1.0)
    sigma_km = sigma * weight**0.5 * line.length_km
    return TappedLoad(share * line.length_km, abs(mva) / _USUAL_LOADING, mva, sigma_km)


def _shift_from_centre(line: Line, standing: Standing) -> tuple[complex, float]:
    """The load's place as a share of the line, as a three-phase fault's would be found, and its sigma."""
    drop_v = line.z1_ohm * standing.amperes
    return standing.mismatch_v / drop_v, standing.uncertainty_v / 2 / abs(drop_v)


def could_be_a_ratio(circuit: EquivalentCircuit, readings: Sequence[Reading]) -> bool:
    """Whether a wrong CT ratio would look the same: as a load at that end, in phase with its current."""
    standing = standing_differential(circuit, readings)
    assert standing is not None
    shift, sigma = _shift_from_centre(circuit.line, standing)
    if 0.5 - abs(shift.real) > _OFF_LINE_SIGMAS * sigma:
        return False
    for index, reading in enumerate(readings):
        due_a = expected(circuit, readings, index)[1].positive
        slack_rad = _RATIO_RAD + standing.charging_uncertainty_a / (abs(due_a) + 1e-9)
        if abs(cmath.phase(reading.current.positive * due_a.conjugate())) < slack_rad:
            return True
    return False


def with_load(line: Line, load: TappedLoad) -> Line:
    return replace(line, tapped_loads=(load,))


def warning(line: Line, load: TappedLoad) -> str:
    place = f"near {load.at_km:.1f} km (±{2 * load.place_sigma_km:.1f} km)"
    if load.place_sigma_km > 0.7 * _ANYWHERE * line.length_km:
        place = "somewhere along it"
    return (
        f"The line loses {load.draws_mva.real:.1f} MW and {load.draws_mva.imag:.1f} Mvar {place}, as to a "
        "tapped load. That is allowed for; add a [[line.tapped_load]] with its at_km and rated_mva."
    )


def doubt(load: TappedLoad) -> str:
    return (
        f"The line seems to lose {load.draws_mva.real:.1f} MW, through a CT's ratio or to a tapped load: "
        "if it has one, add a [[line.tapped_load]]."
    )
