"""The symmetrical-fault method, which needs no line impedance."""

import cmath
import math

from streamlocator.estimators.common.fault_loop import loop_weights
from streamlocator.estimators.common.roots import quadratic_roots
from streamlocator.estimators.common.uncertainty import NOISE, path_doubt_volts, tolerances
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.two_ended.voltage_profiles import both_ends
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.sequence_network import Triple, dot, line_side

_LINE_ANGLES_RAD = (math.radians(25), math.radians(95))  # thin conductors to bundles, with room for error
_MARGIN = 0.1  # of the line: how far outside it a root may lie and still be the real one


def symmetrical(data: FaultData) -> Estimate:
    """Distance in km and resistance in Ω from both ends' fault-time volts and amperes alone.

    Prajapati describes it (figure 4.2) without equations. The loops V_S = m·Z·I_S + R·I_F and
    V_R = (1 − m)·Z·I_R + R·I_F are four real equations in m, R and the complex Z. They hold for three
    phases, and between two. They say nothing of m where the two ends' voltages are equal.
    """
    ends, weights = both_ends(data), _weights(data)
    near, far = (_Loop(data, index, end, weights) for index, end in enumerate(ends))
    if not near.current or not far.current:
        raise NotApplicable("it needs current from both ends")
    total = near.current + far.current
    fits = []
    for resistance in _resistances(near, far):
        near_ohm, far_ohm = ((end.voltage - resistance * total) / end.current for end in (near, far))
        line_ohm = near_ohm + far_ohm
        if _LINE_ANGLES_RAD[0] < cmath.phase(line_ohm) < _LINE_ANGLES_RAD[1]:
            part = (near_ohm / line_ohm).real
            if -_MARGIN < part < 1 + _MARGIN and resistance > -_MARGIN * abs(line_ohm):
                fits.append((part, resistance, line_ohm))
    if len(fits) != 1:
        raise NotApplicable("the measurements do not single out one distance and line impedance")
    part, resistance, line_ohm = fits[0]
    length_km = data.line.length_km
    return Estimate(
        part * length_km,
        _sigma(data, near, far, part, resistance, line_ohm) * length_km,
        resistance_ohm=max(resistance, 0.0),
        current_ka=max(abs(a + b) for a, b in zip(near.currents, far.currents, strict=True)) / 1e3,
    )


def _weights(data: FaultData) -> Triple:
    line, weights = data.line, loop_weights(data.fault_type)
    if abs(sum(weights)) > 0.5:
        raise NotApplicable("a fault of one phase has a second unknown impedance, that of the earth")
    if data.fault_type not in ("ABC", "ABCG") and any(end.positive_only for end in line.terminals):
        raise NotApplicable("an unbalanced fault needs all three phases at both ends")
    if line.series_capacitors or len({section.z1_ohm_per_km for section in line.sections}) > 1:
        raise NotApplicable("the line's impedance is not spread evenly along it")
    return weights


class _Loop:
    """One end's loop voltage and current."""

    def __init__(self, data: FaultData, index: int, end: TerminalPhasors, weights: Triple) -> None:
        self._line, self._end, self._weights = data.line, end, weights
        self._terminal = terminal = data.line.terminals[index]
        self._voltages, self.currents = line_side(self._line, terminal, end.fault, terminal.limiter_ohm)
        self.voltage, self.current = dot(weights, self._voltages), dot(weights, self.currents)

    def doubts(self, part: float, line_ohm: complex) -> tuple[float, float]:
        """Standard errors of this end's loop equation in volts, and of its share of I_F in amperes."""
        line, end, weights = self._line, self._end, self._weights
        instrument, impedance = tolerances(line)
        scale = math.hypot(instrument, NOISE)
        volts, amperes = [], []
        before = line_side(line, self._terminal, end.prefault, 0j)
        for w, v, i, v_old, i_old in zip(weights, self._voltages, self.currents, *before, strict=True):
            volts.append(abs(w) * math.hypot(scale * abs(v), end.relative_error * abs(v - v_old)))
            amperes.append(abs(w) * math.hypot(scale * abs(i), end.relative_error * abs(i - i_old)))
        charging = part * line.charging_a * abs(self.voltage) / line.phase_volts
        limiter_ohm = abs(self._terminal.limiter_ohm)
        volts += [(abs(part * line_ohm) + limiter_ohm) * each for each in (*amperes, charging / 2)]
        volts.append(impedance * limiter_ohm * abs(self.current))
        if skew := asymmetry(line, weights, end.fault.current, end.fault.parallel_current):
            volts.append(skew.doubt_volts(part * line.length_km, corrected=False))
        return math.hypot(*volts), math.hypot(*amperes, charging)


def _resistances(near: _Loop, far: _Loop) -> list[float]:
    """The values of R for which the two parts of the line have the same angle."""
    total = near.current + far.current
    z_near, k_near = near.voltage / near.current, total / near.current
    z_far, k_far = (far.voltage / far.current).conjugate(), (total / far.current).conjugate()
    return quadratic_roots(
        (k_near * k_far).imag, -(z_near * k_far + k_near * z_far).imag, (z_near * z_far).imag
    )


def _sigma(data: FaultData, near: _Loop, far: _Loop, part: float, resistance: float, ohms: complex) -> float:
    """The standard error of m, to first order in the errors of the two loop equations."""
    total = near.current + far.current
    near_gain, far_gain = (1 - part) / (ohms * near.current), part / (ohms * far.current)
    lever = total * (near_gain - far_gain)  # what one ohm more of R does to m, which must stay real
    if not lever.imag:
        raise NotApplicable("the two ends' voltages are equal")
    (near_volts, near_amperes), (far_volts, far_amperes) = near.doubts(part, ohms), far.doubts(1 - part, ohms)
    shared_volts = math.hypot(
        path_doubt_volts(data, abs(resistance * total)),
        resistance * near_amperes,
        resistance * far_amperes,
    )
    spread = math.hypot(
        abs(near_gain) * near_volts, abs(far_gain) * far_volts, abs(lever / total) * shared_volts
    )
    return spread * abs(lever) / abs(lever.imag)
