"""Novosel's method for a radial feeder."""

from math import hypot

from streamlocator.estimators.common.fault_loop import loop_weights
from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.feeder.das import das
from streamlocator.estimators.types import Estimate, FaultData
from streamlocator.grid.sequence_network import SequenceNetwork, dot, line_side


def novosel(data: FaultData) -> Estimate:
    """Distance in km along the feeder's longest path, with all its load as one impedance beyond the fault.

    Prajapati and Pandya's review, section III, describes the method without equations. In their (1),
    V = Z(x)·I + R·I_F, the fault current is I_F = (ΔI − Y·ΔV) / (1 − Y·Z1(x)), where Y is the admittance
    in siemens that the feeder showed before the fault. On a uniform feeder that is Novosel's quadratic.

    What it assumes is priced by how far it lies from `das`, which assumes less. It declines where that
    does.
    """
    fuller = das(data)
    line, end, weights = data.line, data.local, loop_weights(data.fault_type)
    head = line.terminals[0]
    old_v, old_a = line_side(line, head, end.prefault, 0j)
    new_v, new_a = line_side(line, head, end.fault, head.limiter_ohm)
    positive, zero = (
        SequenceNetwork.positive(line, data.frequency_hz),
        SequenceNetwork.zero(line, data.frequency_hz, 0),
    )
    balanced = loop_weights("ABC")
    live = abs(dot(balanced, old_v)) > 0.5 * line.phase_volts
    admittance = dot(balanced, old_a) / dot(balanced, old_v) if live else 0j
    # The zero sequence divides in its own way, so it is left out of the changes.
    aerial = tuple(weight - sum(weights) / 3 for weight in weights)
    changes = zip(aerial, new_a, old_a, new_v, old_v, strict=True)
    seen_a = sum(w * (i - i_old - admittance * (v - v_old)) for w, i, i_old, v, v_old in changes)

    def reactance_left(km: float) -> float:
        z1, z0 = positive.series_ohm(km), zero.series_ohm(km)
        voltage = dot(weights, new_v) - z1 * dot(weights, new_a) - (z0 - z1) * sum(weights) * sum(new_a) / 3
        return (voltage * (1 - admittance * z1) / seen_a).imag

    km = find_root(reactance_left, fuller.distance_km, line.length_km)
    return Estimate(km, hypot(fuller.sigma_km, km - fuller.distance_km))
