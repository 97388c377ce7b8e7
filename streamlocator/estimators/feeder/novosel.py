"""Novosel's method for a radial feeder."""

from math import hypot, sqrt

from streamlocator.estimators.common.fault_loop import loop_weights
from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.roots import find_root
from streamlocator.estimators.feeder.das import das
from streamlocator.estimators.types import Estimate, FaultData
from streamlocator.grid.sequence_network import SequenceNetwork, dot, line_side


def novosel(data: FaultData) -> Estimate:
    """Novosel's method: km along the feeder's longest path, with all its load beyond the fault.

    In Prajapati and Pandya's (1), V = Z(x)·I + R·I_F, the fault current is (ΔI − Y·ΔV) / (1 − Y·Z1(x)), where
    Y is the feeder's pre-fault admittance in siemens. On a uniform feeder that is `novosel_formula`.

    It starts from `das`, so it is no independent check. Its sigma includes how far it lies from that.
    """
    start = das(data)
    line, end, weights = data.line, data.local, loop_weights(data.fault_type)
    prefault_v, prefault_i = line_side(line, line.terminals[0], end.prefault, 0j)
    voltage, current = line_side(line, line.terminals[0], end.fault, line.terminals[0].limiter_ohm)
    positive = SequenceNetwork.positive(line, data.frequency_hz)
    zero = SequenceNetwork.zero(line, data.frequency_hz)
    balanced, dead = loop_weights("ABC"), end.switching.dead_prefault.all()
    admittance = 0j if dead else dot(balanced, prefault_i) / dot(balanced, prefault_v)
    # The zero sequence divides in its own way, so it is left out of the superimposed quantities.
    zero_weight = sum(weights) / 3
    phases = zip(weights, current, prefault_i, voltage, prefault_v, strict=True)
    polarising = sum((w - zero_weight) * (i - ip - admittance * (v - vp)) for w, i, ip, v, vp in phases)
    polarising /= 1 - zero_weight  # of one phase's fault current, a third is zero sequence

    def fault_ohm(km: float) -> complex:
        z1, z0 = positive.series_ohm(km), zero.series_ohm(km)
        fault_v = dot(weights, voltage) - z1 * dot(weights, current) - (z0 - z1) * zero_weight * sum(current)
        return fault_v * (1 - admittance * z1) / polarising

    km = find_root(lambda km: fault_ohm(km).imag, start.distance_km, line.length_km)
    resistance_ohm = reported_resistance_ohm(fault_ohm(km).real, data.fault_type)
    return Estimate(km, hypot(start.sigma_km, km - start.distance_km), resistance_ohm)


def novosel_formula(
    voltage: complex, current: complex, delta_v: complex, delta_i: complex, z_ohm: complex, load_ohm: complex
) -> float:
    """Novosel's quadratic: the distance as a fraction m of a uniform feeder.

    The phasors are the fault loop's volts and (residually compensated) amperes, and their superimposed parts
    without the zero sequence. `z_ohm` is the feeder's positive-sequence impedance, and `load_ohm` the
    pre-fault V / I less that.

    Derived from (1) and section III of H. Prajapati and M. Pandya, "Operation and review of different methods
    of fault identification in power system", which gives the method in words only. Novosel's own account was
    not consulted.
    """
    source_ohm = -delta_v / delta_i
    # (1) is V = m·Z·I + R·I_F, and I_F = ΔI·(Z_source + Z + Z_load) / ((1 − m)·Z + Z_load).
    # Together: m² − k1·m + k2 − k3·R = 0.
    k1 = voltage / (current * z_ohm) + load_ohm / z_ohm + 1
    k2 = voltage / (current * z_ohm) * (load_ohm / z_ohm + 1)
    k3 = delta_i / (current * z_ohm) * ((source_ohm + load_ohm) / z_ohm + 1)
    # The imaginary part gives R, which leaves m² − b·m + c = 0.
    b = k1.real - k1.imag * k3.real / k3.imag
    c = k2.real - k2.imag * k3.real / k3.imag
    root = sqrt(b * b - 4 * c)
    return min((b - root) / 2, (b + root) / 2, key=lambda m: abs(m - 0.5))
