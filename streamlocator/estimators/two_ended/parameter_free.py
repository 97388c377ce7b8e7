"""The symmetrical-fault method, which needs no line parameters."""

import cmath
import math

from streamlocator.estimators.common.fault_loop import loop_weights
from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.roots import quadratic_roots
from streamlocator.estimators.common.uncertainty import NOISE, fault_path_sigma_v, tolerances
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.two_ended.voltage_profiles import both_ends
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.sequence_network import Triple, dot, line_side

_LINE_ANGLES_RAD = (math.radians(25), math.radians(95))  # thin conductors to bundles, with room for error
_MARGIN = 0.1  # of the line: how far outside it a root may lie and still be the real one; chosen


def symmetrical(data: FaultData) -> Estimate:
    """The symmetrical-fault method: the one root of `symmetrical_formula` that a real line could have."""
    line, ends, weights = data.line, both_ends(data), loop_weights(data.fault_type)
    if data.fault_type in ("AG", "BG", "CG"):
        raise NotApplicable("a fault of one phase has a second unknown impedance, that of the earth")
    if data.fault_type not in ("ABC", "ABCG") and any(end.positive_only for end in line.terminals):
        raise NotApplicable("an unbalanced fault needs all three phases at both ends")
    if line.series_capacitors or len({section.z1_ohm_per_km for section in line.sections}) > 1:
        raise NotApplicable("the line's impedance is not spread evenly along it")
    local, remote = (_TerminalLoop(data, index, end, weights) for index, end in enumerate(ends))
    if not local.current or not remote.current:
        raise NotApplicable("it needs current from both ends")
    fits = []
    for m, r_f, z_l in symmetrical_formula(local.voltage, local.current, remote.voltage, remote.current):
        inductive = _LINE_ANGLES_RAD[0] < cmath.phase(z_l) < _LINE_ANGLES_RAD[1]
        if inductive and -_MARGIN < m < 1 + _MARGIN and r_f > -_MARGIN * abs(z_l):
            fits.append((m, r_f, z_l))
    if len(fits) != 1:
        raise NotApplicable("the measurements do not single out one distance and line impedance")
    m, r_f, z_l = fits[0]
    sigma_km = _sigma_pu(data, local, remote, m, r_f, z_l) * line.length_km
    largest_a = max(abs(a + b) for a, b in zip(local.currents, remote.currents, strict=True))
    return Estimate(
        m * line.length_km, sigma_km, reported_resistance_ohm(r_f, data.fault_type), largest_a / 1e3
    )


def symmetrical_formula(
    v_s: complex, i_s: complex, v_r: complex, i_r: complex
) -> list[tuple[float, float, complex]]:
    """The symmetrical-fault equations: each root as (m per unit of the line, R_F in Ω, the line's Z in Ω).

    V_S = m·Z·I_S + R·I_F and V_R = (1 − m)·Z·I_R + R·I_F are four real equations in m, R and the complex Z.
    They hold for three phases, and between two, and say nothing of m where the ends' voltages are equal.
    Prajapati describes the method (figure 4.2) without equations, so these are derived from its (12) and
    (13). Arguments and reference are those of `two_end_lumped_formula`.
    """
    i_f = i_s + i_r
    z_s, k_s = v_s / i_s, i_f / i_s
    z_r, k_r = (v_r / i_r).conjugate(), (i_f / i_r).conjugate()
    roots = []
    # The two parts of the line have the same angle, which is a quadratic in R.
    for r_f in quadratic_roots((k_s * k_r).imag, -(z_s * k_r + k_s * z_r).imag, (z_s * z_r).imag):
        to_fault = (v_s - r_f * i_f) / i_s
        z_l = to_fault + (v_r - r_f * i_f) / i_r
        if z_l:
            roots.append(((to_fault / z_l).real, r_f, z_l))
    return roots


class _TerminalLoop:
    """One end's loop voltage and current."""

    def __init__(self, data: FaultData, index: int, end: TerminalPhasors, weights: Triple) -> None:
        self._line, self._end, self._weights = data.line, end, weights
        self._terminal = terminal = data.line.terminals[index]
        self._voltages, self.currents = line_side(self._line, terminal, end.fault, terminal.limiter_ohm)
        self.voltage, self.current = dot(weights, self._voltages), dot(weights, self.currents)

    def sigmas(self, m: float, z_l: complex) -> tuple[float, float]:
        """Standard errors of this end's loop equation in volts, and of its share of I_F in amperes."""
        line, end, weights = self._line, self._end, self._weights
        instrument, impedance = tolerances(line)
        scale = math.hypot(instrument, NOISE)
        volts, amperes = [], []
        prefault = line_side(line, self._terminal, end.prefault, 0j)
        for w, v, i, v_pre, i_pre in zip(weights, self._voltages, self.currents, *prefault, strict=True):
            volts.append(abs(w) * math.hypot(scale * abs(v), end.relative_error * abs(v - v_pre)))
            amperes.append(abs(w) * math.hypot(scale * abs(i), end.relative_error * abs(i - i_pre)))
        charging = m * line.charging_a * abs(self.voltage) / line.phase_volts
        limiter_ohm = abs(self._terminal.limiter_ohm)
        volts += [(abs(m * z_l) + limiter_ohm) * each for each in (*amperes, charging / 2)]
        volts.append(impedance * limiter_ohm * abs(self.current))
        if untransposed := asymmetry(line, weights, end.fault):
            volts.append(untransposed.sigma_v(m * line.length_km, corrected=False))
        return math.hypot(*volts), math.hypot(*amperes, charging)


def _sigma_pu(
    data: FaultData, s: _TerminalLoop, r: _TerminalLoop, m: float, r_f: float, z_l: complex
) -> float:
    """The standard error of m, to first order in the errors of the loop equations at ends S and R."""
    i_f = s.current + r.current
    gain_s, gain_r = (1 - m) / (z_l * s.current), m / (z_l * r.current)
    per_ohm = i_f * (gain_s - gain_r)  # what one ohm more of R does to m, which must stay real
    if not per_ohm.imag:
        raise NotApplicable("the two ends' voltages are equal")
    (volts_s, amperes_s), (volts_r, amperes_r) = s.sigmas(m, z_l), r.sigmas(1 - m, z_l)
    shared_volts = math.hypot(fault_path_sigma_v(data, abs(r_f * i_f)), r_f * amperes_s, r_f * amperes_r)
    spread = math.hypot(abs(gain_s) * volts_s, abs(gain_r) * volts_r, abs(per_ohm / i_f) * shared_volts)
    return spread * abs(per_ohm) / abs(per_ohm.imag)
