"""Voltage profiles from the two terminals, which the closed-form two-ended methods share.

They use superimposed quantities without the zero sequence. Those carry no load, so instrument errors scale
with the fault alone, and the least certain line data, the earth's, are not needed.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from streamlocator.estimators.common.fault_loop import FaultLoop, loop_weights
from streamlocator.estimators.common.uncertainty import NOISE, RESOLUTION, tolerances
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.types import Z95, Estimate, FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.line import ESTIMATED_SUSCEPTANCE_SIGMA, SeriesCapacitor
from streamlocator.grid.sequence import to_phases, to_sequences
from streamlocator.grid.sequence_network import Port, SequenceNetwork, Triple, dot, line_side, triple
from streamlocator.grid.varistor import series_capacitor_ohm
from streamlocator.measurements import Phasors

_CAPACITOR_SIGMA = 0.06  # of its voltage, for subsynchronous ringing and the MOV's linear model; chosen
_LEAST_REFERENCE_V = 1e3  # chosen: a lower pre-fault voltage is a dead line's, and gives no angle

Capacitors = Sequence[tuple[float, SeriesCapacitor]]  # each with its distance from the end in question


def both_ends(data: FaultData) -> tuple[TerminalPhasors, TerminalPhasors]:
    """The local and remote ends of a two-terminal line, each with the voltage of the line itself."""
    if data.line.tap:
        raise NotApplicable("it does not allow for a third terminal")
    local, remote = data.local, data.ends[1]
    if remote is None:
        raise NotApplicable("it needs both ends")
    for terminal, end in zip(data.line.terminals, (local, remote), strict=True):
        if end.fault.voltage is None or end.prefault.voltage is None:
            raise NotApplicable(f"it needs the voltages at {terminal.name}")
        if end.switching.bus_vt and end.switching.open_in_fault.all():
            raise NotApplicable(f"the breaker at {terminal.name} is open, and its VT is on the bus")
    return local, remote


class TerminalProfile:
    """The voltage profile from one terminal, true as far as the fault. Distances are from that terminal."""

    def __init__(self, data: FaultData, index: int, weights: Triple, capacitors: Capacitors) -> None:
        line, end, remote = data.line, data.ends[index], index == 1
        assert end is not None
        terminal = line.terminals[index]
        self._line, self._phasor_error, self._weights = line, end.relative_error, weights
        self._limiter_ohm = terminal.limiter_ohm
        self.network = SequenceNetwork.positive(line, data.frequency_hz)
        self.network = self.network.reversed() if remote else self.network
        self._fault = fault = line_side(line, terminal, end.fault, terminal.limiter_ohm)
        self._prefault = prefault = line_side(line, terminal, end.prefault, 0j)
        parallel = None
        if end.fault.parallel_current is not None and end.prefault.parallel_current is not None:
            parallel = end.fault.parallel_current - end.prefault.parallel_current
        currents = Phasors(None, end.fault.current - end.prefault.current, parallel)
        on_bus = (each for each in data.ends if each and each.switching.bus_vt)
        # Behind an open pole, a bus VT did not see the line's pre-fault state.
        if any(each.switching.open_prefault.any() for each in on_bus):
            self._prefault = prefault = (0j, 0j, 0j), (0j, 0j, 0j)
            currents = end.fault
        self._capacitor_volts = 0.0
        if capacitors:
            zero = SequenceNetwork.zero(line, data.frequency_hz)
            networks = (zero.reversed() if remote else zero, self.network, self.network)
            fault, prefault = (_past_capacitors(networks, capacitors, *state) for state in (fault, prefault))
            self._capacitor_volts = abs(dot(weights, fault[0]) - dot(weights, self._fault[0]))
        self.prefault = Port(dot(weights, prefault[0]), dot(weights, prefault[1]))
        self.superimposed = Port(dot(weights, fault[0]), dot(weights, fault[1])).minus(self.prefault)
        self._asymmetry = (
            None if terminal.positive_only else asymmetry(line, weights, currents, remote=remote)
        )

    def at(self, km: float) -> tuple[complex, complex]:
        """The superimposed voltage at `km`, and the superimposed current arriving there."""
        voltage, current = self.network.propagate(self.superimposed.voltage, self.superimposed.current, km)
        if self._asymmetry:
            voltage -= self._asymmetry.known.series_ohm(km)
        return voltage, current

    def sigma_v(self, km: float) -> float:
        """The standard error of that voltage, in any one direction."""
        instrument, impedance = tolerances(self._line)
        scale = math.hypot(instrument, self._phasor_error)
        line_ohm = abs(self.network.series_ohm(km))
        ohms, drop = line_ohm + abs(self._limiter_ohm), line_ohm * abs(self.superimposed.current)
        terms = [
            impedance * drop,
            _CAPACITOR_SIGMA * self._capacitor_volts,
            RESOLUTION * self._line.phase_volts,
        ]
        for w, v, i, v_pre, i_pre in zip(self._weights, *self._fault, *self._prefault, strict=True):
            terms += [scale * abs(w * (v - v_pre)), scale * ohms * abs(w * (i - i_pre))]
            terms.append(NOISE * abs(w) * math.hypot(abs(v), abs(v_pre), ohms * abs(i)))
        terms.append(impedance * abs(self._limiter_ohm * dot(self._weights, self._fault[1])))
        if self._line.susceptance_estimated:
            unloaded_pu, _ = self.network.propagate(1, 0j, km)
            terms.append(ESTIMATED_SUSCEPTANCE_SIGMA * abs((unloaded_pu - 1) * self.superimposed.voltage))
        if self._asymmetry:
            terms.append(self._asymmetry.sigma_v(km))
        return math.hypot(*terms)


def _past_capacitors(
    networks: Sequence[SequenceNetwork], capacitors: Capacitors, voltage: Triple, current: Triple
) -> tuple[Triple, Triple]:
    """The terminal values with which a line without these capacitors would be in the same state past them."""
    state = to_sequences(np.array([voltage, current]))
    for km, capacitor in capacitors:
        arriving = np.array([each.propagate(state[0, k], state[1, k], km) for k, each in enumerate(networks)])
        _, currents = to_phases(arriving.T)
        drops = to_sequences(np.array([series_capacitor_ohm(capacitor, abs(i)) * i for i in currents]))
        for k, network in enumerate(networks):
            (_, c), (_, d) = network.propagate(1, 0j, km), network.propagate(0j, 1, km)
            state[:, k] -= drops[k] * np.array([d, -c])  # the first column of the inverse ABCD matrix
    volts, amperes = to_phases(state)
    return triple(volts), triple(amperes)


class VoltageProfiles:
    """Both terminals' voltage profiles, for a fault in the segment past `passed` series capacitors."""

    def __init__(self, data: FaultData, passed: int) -> None:
        line = data.line
        self.length_km = line.length_km
        typed = data.fault_type and not any(terminal.positive_only for terminal in line.terminals)
        a, b, c = loop_weights(data.fault_type if typed else "ABC")
        zero = (a + b + c) / 3
        weights = a - zero, b - zero, c - zero
        capacitors = sorted(line.series_capacitors, key=lambda each: each.at_km)
        behind, ahead = capacitors[:passed], capacitors[passed:]
        self.start_km = behind[-1].at_km if behind else 0.0
        self.end_km = ahead[0].at_km if ahead else self.length_km
        self.local = TerminalProfile(data, 0, weights, [(c.at_km, c) for c in behind])
        self.remote = TerminalProfile(data, 1, weights, [(self.length_km - c.at_km, c) for c in ahead[::-1]])

    def voltages(self, km: float) -> tuple[complex, complex]:
        (local, _), (remote, _) = self.local.at(km), self.remote.at(self.length_km - km)
        return local, remote

    def sigma_v(self, km: float) -> float:
        return math.hypot(self.local.sigma_v(km), self.remote.sigma_v(self.length_km - km))

    def clock_rotation(self) -> complex:
        """The unit phasor that brings the remote pre-fault voltage profile into phase with the local one."""
        km = (self.start_km + self.end_km) / 2
        local, _ = self.local.network.propagate(*self.local.prefault, km)
        remote, _ = self.remote.network.propagate(*self.remote.prefault, self.length_km - km)
        product = local * remote.conjugate()
        return product / abs(product) if abs(product) > _LEAST_REFERENCE_V**2 else 1.0

    def misfit(self, km: float, sigma_km: float) -> float:
        """In standard errors, how badly a distance suits this segment."""
        if self.end_km - self.start_km == self.length_km:
            return 0.0
        local, remote = self.voltages(km)
        outside_km = max(self.start_km - km, km - self.end_km, 0.0)
        return math.hypot(
            abs(local - self.clock_rotation() * remote) / self.sigma_v(km), outside_km / sigma_km
        )


def locate(data: FaultData, solve: Callable[[VoltageProfiles], tuple[float, float]]) -> Estimate:
    """Apply `solve`, which gives a distance and its standard error, to each segment between capacitors.

    The right segment holds its own answer, and the two ends agree there on the voltage's angle as well as
    its size. Where more than one segment does, the standard error spans them.
    """
    both_ends(data)
    fits = []
    for passed in range(len(data.line.series_capacitors) + 1):
        profiles = VoltageProfiles(data, passed)
        if profiles.end_km > profiles.start_km:
            with suppress(NotApplicable):
                km, sigma_km = solve(profiles)
                fits.append((profiles.misfit(km, sigma_km), km, sigma_km, profiles))
    if not fits:
        raise NotApplicable("no distance fits the measurements")
    (least, km, sigma_km, profiles), *others = sorted(fits, key=lambda fit: fit[0])
    for misfit, other_km, other_sigma_km, _ in others:
        if misfit**2 < least**2 + Z95**2:
            sigma_km = max(sigma_km, abs(other_km - km) / Z95 + other_sigma_km)

    # For the fault's size, the two profiles' voltages there set the angle between the ends' currents.
    local_v, local_a = profiles.local.at(km)
    remote_v, remote_a = profiles.remote.at(profiles.length_km - km)
    rotation = local_v * remote_v.conjugate()
    if rotation and not data.line.terminals[1].positive_only:
        with suppress(NotApplicable):
            size = FaultLoop(data).fault_size(km, local_a + remote_a * rotation / abs(rotation))
            return Estimate(km, sigma_km, *size)
    return Estimate(km, sigma_km)
