"""The capacitive voltage transformer, as its linear equivalent circuit at the intermediate voltage.

    divider's EMF ── stack (C1 + C2) ── tuning reactor ──┬─────────────┬── output
                                                       burden     suppression

The reactor cancels the stack at nominal frequency only. When the voltage collapses, the energy in the two
and in the suppression circuit runs out through the burden, and that is the subsidence transient.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamlocator.arrays import Floats, Ints
from streamlocator.errors import InputError
from streamlocator.simulate.solver.circuit import Circuit, Equations, earth
from streamlocator.simulate.solver.stepping import Stepper, initial_peaks

Suppression = Literal["active", "passive"]

_EACH_PHASE = np.eye(3)


@dataclass(frozen=True)
class Cvt:
    """A CVT. Less capacitance, a lower intermediate voltage or more burden make its transient larger.

    An active suppression circuit is a resistor behind a parallel LC that blocks nominal frequency. A passive
    one is a resistor behind a gap or a saturable reactor, which conducts only in an overvoltage, and a small
    permanent load. The defaults are round figures and not those of one make. They give what is usual of
    an active CVT: after a short circuit at a voltage zero, near 30 % of the peak, gone in about two cycles.
    """

    suppression: Suppression = "active"
    stack_nf: float = 100.0  # C1 + C2
    intermediate_kv: float = 6.0  # rms across C2, at nominal voltage
    reactor_q: float = 30.0  # X/R of the tuning reactor together with the transformer's windings
    burden_va: float = 100.0
    burden_power_factor: float = 1.0  # lagging
    damping_w: float = 450.0  # active: what the resistor would take at nominal voltage, were it not blocked
    filter_var: float = 300.0  # active: what each arm of the LC takes at nominal voltage
    loading_w: float = 30.0  # passive: the permanent load

    def __post_init__(self) -> None:
        if self.suppression not in ("active", "passive"):
            raise InputError(f"a CVT's suppression circuit is active or passive, not {self.suppression!r}")
        for name, value in vars(self).items():
            if name != "suppression" and not 0 < value < math.inf:
                raise InputError(f"a CVT's {name} must be above 0, not {value:g}")
        if self.burden_power_factor > 1:
            raise InputError(f"a CVT's burden_power_factor cannot be {self.burden_power_factor:g}, above 1")


def through_cvts(voltage: Floats, cvt: Cvt, rate_hz: float, frequency_hz: float, nominal_hz: float) -> Floats:
    """Voltages [step, phase] as CVTs pass them on, from their steady state at `frequency_hz`."""
    omega = 2 * math.pi * frequency_hz
    equations, output, gain = _equivalent_circuit(cvt, 2 * math.pi * nominal_hz)
    stepper = Stepper(equations, np.ascontiguousarray(voltage), output, 1 / rate_hz, omega)
    stepper.start_steady(1, initial_peaks(voltage, omega / rate_hz), opened=(), bypassed=())
    stepper.advance(len(voltage), opened=(), bypassed=(), parting=())
    return stepper.outputs / gain


def _equivalent_circuit(cvt: Cvt, omega: float) -> tuple[Equations, Ints, float]:
    """Three CVTs, their output nodes, and their gain at nominal frequency, which has no angle.

    Impedances are in per unit of the stack's reactance.
    """
    base_va = (1e3 * cvt.intermediate_kv) ** 2 * omega * 1e-9 * cvt.stack_nf
    circuit = Circuit()
    inner, output = circuit.nodes(3), circuit.nodes(3)

    def connect(start: Ints, end: Ints, impedance: complex) -> None:
        circuit.branches(start, end, _EACH_PHASE * impedance.real, _EACH_PHASE * impedance.imag / omega)

    burden = base_va / cvt.burden_va * complex(np.exp(1j * math.acos(cvt.burden_power_factor)))
    connect(output, earth(3), burden)
    admittance = 1 / burden
    if cvt.suppression == "active":
        blocked = circuit.nodes(3)
        connect(output, blocked, 1j * base_va / cvt.filter_var)
        circuit.capacitors(output, blocked, _EACH_PHASE * cvt.filter_var / base_va / omega)
        connect(blocked, earth(3), base_va / cvt.damping_w)
    else:
        connect(output, earth(3), base_va / cvt.loading_w)
        admittance += cvt.loading_w / base_va
    # The reactor is trimmed, as in the factory, until the series drop is in phase with the output.
    series = 1 / cvt.reactor_q * complex(1, -admittance.imag / admittance.real)
    circuit.source(inner, _EACH_PHASE * series.real, _EACH_PHASE * (1 + series.imag) / omega, 0.0)
    circuit.capacitors(inner, output, _EACH_PHASE / omega)
    return circuit.equations(), output, 1 / (1 + (series * admittance).real)
