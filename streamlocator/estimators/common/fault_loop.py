"""The fault loop of each fault type, as the local terminal measures it.

Its voltage is propagated along distributed sections. That allows for capacitance, cables and a parallel
circuit, and propagating the zero sequence on its own network takes the place of k0 compensation.
"""

import math

from streamlocator.estimators.common.distribution_factor import Infeed
from streamlocator.estimators.common.fault_resistance import reported_resistance_ohm
from streamlocator.estimators.common.roots import Profile
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.types import FaultData, NotApplicable, TerminalPhasors
from streamlocator.grid.sequence import A
from streamlocator.grid.sequence_network import (
    Port,
    SequenceNetwork,
    Triple,
    dot,
    line_side,
    off_nominal,
    triple,
)

_PARALLEL_IN_SERVICE = 0.005  # of this circuit's fault current, between the other's phases; chosen


def loop_weights(fault_type: str | None, *, earth: bool = False) -> Triple:
    """Weights on phases A, B, C that give a fault's loop, Barati's Table 1.

    Three phases give the positive sequence. Two phases give their difference, in which any resistance to
    earth cancels, or with `earth` their sum, which is in phase with the earth current.
    """
    if fault_type is None:
        raise NotApplicable("the fault type is not known")
    phases = fault_type.removesuffix("G")
    if earth and (phases == fault_type or len(phases) == 3):
        raise NotApplicable("the fault draws no earth current")
    if len(phases) == 3:
        return 1 / 3, A / 3, A * A / 3
    signs = dict(zip(phases, (1, 1 if earth else -1), strict=False))
    return signs.get("A", 0), signs.get("B", 0), signs.get("C", 0)


class FaultLoop:
    """The faulted loop at the first terminal, in volts and amperes on the line's side of any limiter.

    `fault`, `prefault` and their difference `superimposed` leave out the zero sequence. That is `zero`, of
    which the loop holds `zero_weight` times. With `zero=True`, a method works in the zero-sequence network.
    """

    def __init__(self, data: FaultData, *, earth: bool = False) -> None:
        line, end = data.line, data.local
        if end.fault.voltage is None or end.prefault.voltage is None:
            raise NotApplicable("it needs this end's voltages")
        if line.terminals[0].positive_only:
            raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
        if line.series_capacitors:
            raise NotApplicable("a series capacitor may lie in the fault loop")
        if line.feeder:
            raise NotApplicable("a feeder's loads and laterals need novosel or das")
        self.data, self.line, self.length_km = data, line, line.length_km
        self.weights = loop_weights(data.fault_type, earth=earth)
        self.zero_weight = round(sum(self.weights).real)
        self.positive = SequenceNetwork.positive(line, data.frequency_hz)
        self.limiter_ohm = line.terminals[0].limiter_ohm
        self.phases = line_side(line, line.terminals[0], end.fault, self.limiter_ohm)
        self.prefault_phases = line_side(line, line.terminals[0], end.prefault, 0j)
        self.superimposed_a = [abs(self.phases[1][k] - self.prefault_phases[1][k]) for k in range(3)]
        self.fault, self.zero = self._split(*self.phases)
        self.prefault, prefault_zero = self._split(*self.prefault_phases)
        self.superimposed = self.fault.minus(self.prefault)
        self.superimposed_zero = self.zero.minus(prefault_zero)
        self.double_circuit = line.circuits == 2 and _parallel_in_service(end)
        self.asymmetry = asymmetry(line, self.weights, end.fault)
        self._zero_networks: dict[int, SequenceNetwork] = {}
        self._zero_modes = self._modes() if self.zero_weight else []
        self.unmeasured_coupling = self.double_circuit and len(self._zero_modes) == 1
        self._switch_onto_fault = all(end.switching.dead_prefault[k] for k in range(3) if self.weights[k])

    def _split(self, voltage: Triple, current: Triple) -> tuple[Port, Port]:
        v0, i0 = sum(voltage) / 3, sum(current) / 3
        weights, share = self.weights, self.zero_weight
        return Port(dot(weights, voltage) - share * v0, dot(weights, current) - share * i0), Port(v0, i0)

    def zero_network(self, coupling: int = 0) -> SequenceNetwork:
        if coupling not in self._zero_networks:
            self._zero_networks[coupling] = SequenceNetwork.zero(self.line, self.data.frequency_hz, coupling)
        return self._zero_networks[coupling]

    def _modes(self) -> list[tuple[SequenceNetwork, complex, complex]]:
        """The zero sequence as independent modes, each with its voltage and current at the terminal."""
        (v0, i0), parallel = self.zero, self.data.local.fault.parallel_current
        if parallel is None or self.line.circuits == 1:
            return [(self.zero_network(), v0, i0)]
        other = sum(triple(parallel)) / 3
        return [(self.zero_network(1), v0, (i0 + other) / 2), (self.zero_network(-1), 0j, (i0 - other) / 2)]

    def voltage_at(self, km: float) -> complex:
        """The loop's voltage profile: its voltage at `km`, if the line is healthy that far."""
        voltage, _ = self.positive.propagate(self.fault.voltage, self.fault.current, km)
        for network, v0, i0 in self._zero_modes:
            v0, _ = network.propagate(v0, i0, km)
            voltage += self.zero_weight * v0
        return voltage - self.asymmetry.known.series_ohm(km) if self.asymmetry else voltage

    def current_at(self, km: float) -> complex:
        """The loop's current that arrives at `km` from this end."""
        _, current = self.positive.propagate(self.fault.voltage, self.fault.current, km)
        for network, v0, i0 in self._zero_modes:
            _, i0 = network.propagate(v0, i0, km)
            current += self.zero_weight * i0
        return current

    def remote_source(self, *, zero: bool = False) -> complex | None:
        """The remote terminal's configured Thévenin impedance, or None if that does not fix the infeed."""
        remote = self.line.terminals[1]
        source = remote.source_z0_ohm if zero else remote.source_z1_ohm
        limited = self.limiter_ohm or remote.limiter_ohm
        if source is None or self.line.tap or (limited and self.double_circuit):
            return None
        return off_nominal(source, self.data.frequency_hz / self.line.frequency_hz)

    def infeed(self, source_ohm: complex, *, zero: bool = False) -> Infeed:
        """The remote infeed from this source, through the remote terminal's limiter and reactor."""
        remote = self.line.terminals[1]
        source_ohm += remote.limiter_ohm
        source_ohm /= 1 + source_ohm * self.line.reactor_siemens(remote)
        if not zero:
            return Infeed(self.positive, self.positive if self.double_circuit else None, source_ohm)
        if self.double_circuit:
            return Infeed(self.zero_network(1), self.zero_network(-1), source_ohm)
        return Infeed(self.zero_network(), None, source_ohm)

    def remote_limiter_a(self, infeed: Infeed) -> complex:
        """What a remote limiter adds to ΔI − Y·ΔV, by appearing in the path of the load."""
        if not (limiter_ohm := self.line.terminals[1].limiter_ohm):
            return 0j
        _, load_a = self.positive.propagate(*self.prefault, self.length_km)
        return limiter_ohm * load_a / infeed.transfer_ohm

    def fault_current(self, source_ohm: complex, *, zero: bool = False) -> Profile:
        """The total fault current given the remote source: without its zero sequence, or that alone."""
        if self._switch_onto_fault:  # the remote breaker is open, so this end feeds all of it
            rest = 2 / 3 if self.zero_weight else 1
            part = 1 / 3 if zero else rest
            return lambda km: part * self.current_at(km)
        infeed = self.infeed(source_ohm, zero=zero)
        delta_v, delta_i = self.superimposed_zero if zero else self.superimposed
        limited = 0j if zero else self.remote_limiter_a(infeed)
        return infeed.fault_current(delta_i - infeed.admittance * delta_v + limited)

    def fault_size(self, km: float, current: complex) -> tuple[float, float]:
        """Fault resistance in Ω and the largest phase's kA, from the fault current without zero sequence."""
        if not current:
            raise NotApplicable("the fault draws no current")
        if self.zero_weight:
            current *= 1.5  # I0 is the other third
            largest_a = abs(current)
        else:
            largest_a = abs(current) * max(self.superimposed_a) / (abs(self.superimposed.current) or math.inf)
        per_phase_ohm = (self.voltage_at(km) / current).real
        return reported_resistance_ohm(per_phase_ohm, self.data.fault_type), largest_a / 1e3


def _parallel_in_service(end: TerminalPhasors) -> bool:
    """False where the other circuit is seen to carry nothing, or only earth current induced in it."""
    if end.prefault.parallel_current is None or end.fault.parallel_current is None:
        return True
    states = triple(end.prefault.parallel_current), triple(end.fault.parallel_current)
    between_phases_a = max(max(abs(a - b), abs(b - c)) for a, b, c in states)
    return between_phases_a > _PARALLEL_IN_SERVICE * max(map(abs, triple(end.fault.current)))
