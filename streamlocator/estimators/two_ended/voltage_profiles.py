"""What the closed-form two-ended methods share: each end's reckoning of the voltage along the line.

They work on changes from before the fault, without the zero sequence. Changes carry no load, so instrument
errors scale with the fault alone, and the least certain line data, the earth's, are not needed.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from streamlocator.estimators.common.fault_loop import Loop, loop_weights
from streamlocator.estimators.common.uncertainty import GUESSED_SUSCEPTANCE, NOISE, RESOLUTION, tolerances
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.types import Z95, Estimate, FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.line import SeriesCapacitor
from streamlocator.grid.sequence import to_phases, to_sequences
from streamlocator.grid.sequence_network import SequenceNetwork, Triple, dot, line_side, open_poles, triple
from streamlocator.grid.varistor import series_capacitor_ohm

# Of a bank's voltage: what subsynchronous ringing, and the varistor's linear model, leave unexplained.
_BANK_DOUBT = 0.06
_NONE: Triple = (0j, 0j, 0j)

Bank = tuple[float, SeriesCapacitor]  # with its distance from the end in question


def both_ends(data: FaultData) -> tuple[TerminalPhasors, TerminalPhasors]:
    """The two ends of a plain line, each with the voltage of the line itself."""
    line, near = data.line, data.local
    far = data.ends[1] if len(data.ends) > 1 else None
    if line.tap:
        raise NotApplicable("it does not allow for a third terminal")
    if far is None:
        raise NotApplicable("it needs both ends")
    for terminal, end in zip(line.terminals, (near, far), strict=True):
        if end.fault.voltage is None or end.prefault.voltage is None:
            raise NotApplicable(f"it needs the voltages at {terminal.name}")
        if terminal.vt == "bus" and all(open_poles(line, end.fault)):
            raise NotApplicable(f"the breaker at {terminal.name} is open, and its VT is on the bus")
    return near, far


def _blind_before(data: FaultData) -> bool:
    """Whether a bus VT was cut off from the line before the fault, so that changes mean nothing."""
    line = data.line
    ends = zip(line.terminals, data.ends, strict=True)
    return any(end and terminal.vt == "bus" and any(open_poles(line, end.prefault)) for terminal, end in ends)


class Side:
    """The line as one end reckons it, as far as the fault. Distances are from that end."""

    def __init__(self, data: FaultData, index: int, weights: Triple, banks: Sequence[Bank]) -> None:
        line, end = data.line, data.ends[index]
        assert end is not None
        terminal = line.terminals[index]
        self._line, self._blur, self._weights = line, end.relative_error, weights
        self._limiter_ohm = terminal.limiter_ohm
        self.chain = SequenceNetwork.positive(line, data.frequency_hz)
        self.chain = self.chain.reversed() if index else self.chain
        self._now = now = line_side(line, terminal, end.fault, terminal.limiter_ohm)
        self._old = old = line_side(line, terminal, end.prefault, 0j)
        currents = end.fault.current - end.prefault.current
        parallel = None
        if end.fault.parallel_current is not None and end.prefault.parallel_current is not None:
            parallel = end.fault.parallel_current - end.prefault.parallel_current
        if _blind_before(data):
            self._old = old = _NONE, _NONE
            currents, parallel = end.fault.current, end.fault.parallel_current
        self._bank_volts = 0.0
        if banks:
            zero = SequenceNetwork.zero(line, data.frequency_hz)
            chains = (zero.reversed() if index else zero, self.chain, self.chain)
            now, old = (_past_banks(chains, banks, *state) for state in (now, old))
            self._bank_volts = abs(dot(weights, now[0]) - dot(weights, self._now[0]))
        self.prefault = dot(weights, old[0]), dot(weights, old[1])
        self.change = dot(weights, now[0]) - self.prefault[0], dot(weights, now[1]) - self.prefault[1]
        skew = None if terminal.positive_only else asymmetry(line, weights, currents, parallel)
        self._skew = skew.reversed() if skew and index else skew

    def at(self, km: float) -> tuple[complex, complex]:
        """The change in voltage at `km`, and in the current arriving there."""
        voltage, current = self.chain.propagate(*self.change, km)
        return (voltage - self._skew.drop_volts(km) if self._skew else voltage), current

    def doubt_volts(self, km: float) -> float:
        """The standard error of that voltage, in any one direction."""
        instrument, impedance = tolerances(self._line)
        scale = math.hypot(instrument, self._blur)
        line_ohm = abs(self.chain.series_ohm(km))
        ohms, drop = line_ohm + abs(self._limiter_ohm), line_ohm * abs(self.change[1])
        terms = [impedance * drop, _BANK_DOUBT * self._bank_volts, RESOLUTION * self._line.phase_volts]
        for w, v, i, v_old, i_old in zip(self._weights, *self._now, *self._old, strict=True):
            terms += [scale * abs(w * (v - v_old)), scale * ohms * abs(w * (i - i_old))]
            terms.append(NOISE * abs(w) * math.hypot(abs(v), abs(v_old), ohms * abs(i)))
        terms.append(impedance * abs(self._limiter_ohm * dot(self._weights, self._now[1])))
        if self._line.susceptance_estimated:
            terms.append(GUESSED_SUSCEPTANCE * abs((self.chain.propagate(1, 0j, km)[0] - 1) * self.change[0]))
        if self._skew:
            terms.append(self._skew.doubt_volts(km))
        return math.hypot(*terms)


def _past_banks(
    chains: Sequence[SequenceNetwork], banks: Sequence[Bank], voltage: Triple, current: Triple
) -> tuple[Triple, Triple]:
    """The terminal values with which a line without these banks would be in the same state past them."""
    state = to_sequences(np.array([voltage, current]))
    for km, bank in banks:
        through = to_phases(
            np.array([chain.propagate(state[0, k], state[1, k], km)[1] for k, chain in enumerate(chains)])
        )
        drops = to_sequences(np.array([series_capacitor_ohm(bank, abs(phase)) * phase for phase in through]))
        for k, chain in enumerate(chains):
            # The first column of the inverse of a chain matrix, whose determinant is one.
            state[:, k] -= drops[k] * np.array(
                [chain.propagate(0j, 1, km)[1], -chain.propagate(1, 0j, km)[1]]
            )
    volts, amperes = to_phases(state)
    return triple(volts), triple(amperes)


class Pair:
    """Both ends' reckonings, for a fault past the first `banks_passed` series capacitors."""

    def __init__(self, data: FaultData, banks_passed: int) -> None:
        line = data.line
        self.length_km = line.length_km
        typed = data.fault_type and not any(terminal.positive_only for terminal in line.terminals)
        a, b, c = loop_weights(data.fault_type if typed else "ABC")
        earth = (a + b + c) / 3
        weights = a - earth, b - earth, c - earth
        banks = sorted(line.series_capacitors, key=lambda bank: bank.at_km)
        behind, ahead = banks[:banks_passed], banks[banks_passed:]
        self.start_km = behind[-1].at_km if behind else 0.0
        self.end_km = ahead[0].at_km if ahead else self.length_km
        self.near = Side(data, 0, weights, [(bank.at_km, bank) for bank in behind])
        self.far = Side(data, 1, weights, [(self.length_km - bank.at_km, bank) for bank in ahead[::-1]])

    def voltages(self, km: float) -> tuple[complex, complex]:
        return self.near.at(km)[0], self.far.at(self.length_km - km)[0]

    def doubt_volts(self, km: float) -> float:
        return math.hypot(self.near.doubt_volts(km), self.far.doubt_volts(self.length_km - km))

    def clock_turn(self) -> complex:
        """What the far end's phasors must be turned by to agree with the near end's before the fault."""
        km = (self.start_km + self.end_km) / 2
        near = self.near.chain.propagate(*self.near.prefault, km)[0]
        turn = near * self.far.chain.propagate(*self.far.prefault, self.length_km - km)[0].conjugate()
        return turn / abs(turn) if abs(turn) > 1e6 else 1.0  # a dead line, below 1 kV, tells nothing


def locate(data: FaultData, solve: Callable[[Pair], tuple[float, float]]) -> Estimate:
    """Apply `solve`, which gives a distance and its standard error, to each stretch between banks.

    The right stretch holds its own answer, and the two ends agree there on the voltage's angle as well as
    its size. Where more than one stretch does, the standard error spans them.
    """
    both_ends(data)
    found = []
    for banks_passed in range(len(data.line.series_capacitors) + 1):
        pair = Pair(data, banks_passed)
        if pair.end_km > pair.start_km:
            with suppress(NotApplicable):
                km, sigma_km = solve(pair)
                found.append((_misfit(pair, km, sigma_km), km, sigma_km, pair))
    if not found:
        raise NotApplicable("no distance fits the measurements")
    (least, km, sigma_km, pair), *others = sorted(found, key=lambda each: each[0])
    for misfit, other_km, other_sigma_km, _ in others:
        if misfit**2 < least**2 + Z95**2:
            sigma_km = max(sigma_km, abs(other_km - km) / Z95 + other_sigma_km)
    return _with_fault_size(data, pair, Estimate(km, sigma_km))


def _misfit(pair: Pair, km: float, sigma_km: float) -> float:
    """In standard errors, how badly a distance suits its stretch of line."""
    if pair.end_km - pair.start_km == pair.length_km:
        return 0.0
    near, far = pair.voltages(km)
    outside_km = max(pair.start_km - km, km - pair.end_km, 0.0)
    return math.hypot(abs(near - pair.clock_turn() * far) / pair.doubt_volts(km), outside_km / sigma_km)


def _with_fault_size(data: FaultData, pair: Pair, estimate: Estimate) -> Estimate:
    """Add the resistance and current. The ends' voltages at the fault set their currents' relative angle."""
    km = estimate.distance_km
    (near_volts, near), (far_volts, far) = pair.near.at(km), pair.far.at(pair.length_km - km)
    turn = near_volts * far_volts.conjugate()
    if turn and not data.line.terminals[1].positive_only:
        with suppress(NotApplicable):
            resistance_ohm, current_ka = Loop(data).fault_size(km, near + far * turn / abs(turn))
            return replace(estimate, resistance_ohm=resistance_ohm, current_ka=current_ka)
    return estimate
