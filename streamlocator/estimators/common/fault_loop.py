"""What the one-ended methods share: the fault loop of each type, its solution and its error budget.

Each method solves Prajapati (1), V = x·z·I + R·I_F, by choosing a current that it takes to be in phase with
I_F and finding the place where the loop's voltage is in phase with that current. Here the voltage is carried
along distributed sections, so that capacitance, cables and a parallel circuit are allowed for in all of them.
"""

import math

from streamlocator.estimators.common.distribution_factor import Current, Infeed, plausible_sources
from streamlocator.estimators.common.roots import MARGIN, near_miss_km, resistive_places
from streamlocator.estimators.common.uncertainty import (
    EARTH_DOUBT,
    GUESSED_SUSCEPTANCE,
    NOISE,
    ONE_LOOP_DOUBT,
    UNSEEN_PARALLEL,
    path_doubt_volts,
    tolerances,
)
from streamlocator.estimators.common.untransposed import asymmetry
from streamlocator.estimators.types import Z95, Candidate, Estimate, FaultData, NotApplicable
from streamlocator.grid.sequence import A
from streamlocator.grid.sequence_network import (
    SequenceNetwork,
    Triple,
    dot,
    line_side,
    off_nominal,
    open_poles,
    triple,
)
from streamlocator.measurements import Phasors

_CLEARLY_BETTER = 3.0  # how much better one root must explain the earth current to settle a tie
_UNSEEN_WARNING = (
    "The parallel circuit's earth current is not measured; set parallel_current to allow for it."
)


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


class Loop:
    """The faulted loop as the first terminal sees it, in volts and amperes on the line's side of any limiter.

    `aerial` is its voltage and current without their zero sequence, `before` the same before the fault, and
    `change` their difference. `residual` is the change in the zero sequence.
    """

    def __init__(self, data: FaultData, *, earth: bool = False) -> None:
        _check(data)
        self.data, self.line = data, data.line
        self.length_km = self.line.length_km
        self.weights = loop_weights(data.fault_type, earth=earth)
        self.earth_weight = round(sum(self.weights).real)
        self.positive = SequenceNetwork.positive(self.line, data.frequency_hz)
        end, near = data.local, self.line.terminals[0]
        self._phases = line_side(self.line, near, end.fault, near.limiter_ohm)
        self._phases_before = line_side(self.line, near, end.prefault, 0j)
        self.aerial, self._zero = self._split(*self._phases)
        self.prefault, zero_before = self._split(*self._phases_before)
        self.change = self.aerial[0] - self.prefault[0], self.aerial[1] - self.prefault[1]
        self.residual = self._zero[0] - zero_before[0], self._zero[1] - zero_before[1]
        self.double = self.line.circuits == 2 and _parallel_in_service(end.prefault, end.fault)
        self._energising = self._was_dead()
        self._earth_modes = self._modes() if self.earth_weight else []
        self._asymmetry = asymmetry(self.line, self.weights, end.fault.current, end.fault.parallel_current)

    def _split(self, voltage: Triple, current: Triple) -> tuple[tuple[complex, complex], ...]:
        v0, i0 = sum(voltage) / 3, sum(current) / 3
        weights, earth = self.weights, self.earth_weight
        return (dot(weights, voltage) - earth * v0, dot(weights, current) - earth * i0), (v0, i0)

    def _was_dead(self) -> bool:
        """Whether this end closed onto the fault, so that the far breaker is open."""
        line, faulted = self.line, [phase for phase in range(3) if self.weights[phase]]
        voltage = self._phases_before[0]
        if line.terminals[0].vt == "line":
            return all(abs(voltage[phase]) < 0.5 * line.phase_volts for phase in faulted)
        return all(open_poles(line, self.data.local.prefault)[phase] for phase in faulted)

    def _zero_chain(self, coupling: int) -> SequenceNetwork:
        return SequenceNetwork.zero(self.line, self.data.frequency_hz, coupling)

    def _modes(self) -> list[tuple[SequenceNetwork, complex, complex]]:
        """The zero sequence as independent modes, each with its voltage and current at the terminal."""
        (v0, i0), parallel = self._zero, self.data.local.fault.parallel_current
        if parallel is None or self.line.circuits == 1:
            return [(self._zero_chain(0), v0, i0)]
        other = sum(triple(parallel)) / 3
        return [(self._zero_chain(1), v0, (i0 + other) / 2), (self._zero_chain(-1), 0j, (i0 - other) / 2)]

    def at(self, km: float) -> tuple[complex, complex]:
        """The loop's voltage at `km`, and its current arriving there, if the line is healthy that far."""
        voltage, current = self.positive.propagate(*self.aerial, km)
        for chain, v0, i0 in self._earth_modes:
            v0, i0 = chain.propagate(v0, i0, km)
            voltage, current = voltage + self.earth_weight * v0, current + self.earth_weight * i0
        if self._asymmetry:
            voltage -= self._asymmetry.drop_volts(km)
        return voltage, current

    def far_source(self, *, zero: bool = False) -> complex | None:
        """The configured impedance behind the far terminal, or None if it does not tell the infeed."""
        far = self.line.terminals[1]
        source = far.source_z0_ohm if zero else far.source_z1_ohm
        limiter = self.line.terminals[0].limiter_ohm or far.limiter_ohm
        if source is None or self.line.tap or (limiter and self.double):
            return None
        return off_nominal(source, self.data.frequency_hz / self.line.frequency_hz)

    def infeed(self, source_ohm: complex, *, zero: bool = False) -> Infeed:
        """The line with this source, and the far terminal's limiter and reactor."""
        far = self.line.terminals[1]
        source_ohm += far.limiter_ohm
        source_ohm /= 1 + source_ohm * self.line.reactor_siemens(far)
        if not zero:
            return Infeed(self.positive, self.positive if self.double else None, source_ohm)
        if self.double:
            return Infeed(self._zero_chain(1), self._zero_chain(-1), source_ohm)
        return Infeed(self._zero_chain(0), None, source_ohm)

    def far_limiter_a(self, infeed: Infeed) -> complex:
        """What a far limiter adds to ΔI − Y·ΔV, by appearing in the path of the load."""
        limiter = self.line.terminals[1].limiter_ohm
        return (
            limiter
            and limiter * self.positive.propagate(*self.prefault, self.length_km)[1] / infeed.transfer_ohm
        )

    def fault_current(self, source_ohm: complex, *, zero: bool = False) -> Current:
        """The aerial or zero-sequence part of the whole fault current, if this is the far source."""
        if self._energising:
            part = 1 / 3 if zero else 2 / 3 if self.earth_weight else 1
            return lambda km: part * self.at(km)[1]
        infeed = self.infeed(source_ohm, zero=zero)
        voltage, current = self.residual if zero else self.change
        limited = 0j if zero else self.far_limiter_a(infeed)
        return infeed.fault_current(current - infeed.admittance * voltage + limited)

    def fault_ohm(self, current: Current, km: float) -> complex:
        """The impedance that a fault at `km` would need to have. It is a resistance at the true place."""
        amperes = current(km)
        if not abs(amperes) > 1e-6:
            raise NotApplicable("the fault changed no current at this end")
        return self.at(km)[0] / amperes

    def locate(self, current: Current, *, zero: bool = False) -> Estimate:
        """Where the loop's voltage is in phase with `current`, which is of zero sequence if `zero`."""
        places = self._places(current)
        if not places:
            raise NotApplicable("no distance fits the measurements")
        if self.line.tap and max(places) > self.line.tap.at_km:
            raise NotApplicable(
                "the fault is past the tap, where one end cannot tell the branch or the infeed"
            )
        found = tuple(Candidate(self.line.name, km, self._sigma_km(current, km, zero)) for km in places)
        warnings = [_UNSEEN_WARNING] if self._unseen_coupling() else []
        if len(found) == 1:
            return Estimate(places[0], found[0].sigma_km, warnings=tuple(warnings))
        warnings += [f"From one end, a fault at {km:.1f} km would look the same." for km in places[1:]]
        sigma_km = max(abs(each.distance_km - places[0]) / Z95 + each.sigma_km for each in found)
        return Estimate(places[0], sigma_km, candidates=found, warnings=tuple(warnings))

    def _places(self, current: Current) -> list[float]:
        """The roots that could be real. For one phase to earth, I0 is half of the aerial fault current."""
        places = resistive_places(lambda km: self.fault_ohm(current, km), self.line)
        source, earth_source = self.far_source(), self.far_source(zero=True)
        if len(places) < 2 or self.earth_weight != 1 or source is None or earth_source is None:
            return places
        aerial, earth = self.fault_current(source), self.fault_current(earth_source, zero=True)
        (small, best), (large, _), *_ = sorted((abs(2 * earth(km) / aerial(km) - 1), km) for km in places)
        return [best] if large > _CLEARLY_BETTER * small + MARGIN else places

    def fault_size(self, km: float, aerial_a: complex) -> tuple[float, float]:
        """Resistance in Ω and the largest phase's current in kA, from the aerial part of the fault current.

        The resistance is to earth for one phase, and otherwise that of each phase's path to their junction.
        """
        if not aerial_a:
            raise NotApplicable("the fault draws no current")
        amperes = 1.5 * aerial_a if self.earth_weight else aerial_a
        largest = abs(amperes) * (
            1 if self.earth_weight else max(self._changes_a()) / (abs(self.change[1]) or math.inf)
        )
        return max((self.at(km)[0] / amperes).real, 0.0), largest / 1e3

    def _changes_a(self) -> list[float]:
        return [abs(new - old) for new, old in zip(self._phases[1], self._phases_before[1], strict=True)]

    def _unseen_coupling(self) -> bool:
        return self.double and len(self._earth_modes) == 1

    def _sigma_km(self, current: Current, km: float, zero: bool) -> float:
        """The standard error of a distance found with `current`.

        What the method assumes is priced by how far the answer would move if the fault current were the
        one that each plausible far source gives. That takes in the reactance effect, load and infeed.
        """
        source, line = self.far_source(zero=zero), self.line
        sources = plausible_sources(
            source, line.z0_ohm if zero else line.z1_ohm, line.impedance_error_percent / 100
        )
        step = 1e-3 * self.length_km
        volts, next_volts = self.at(km)[0], self.at(km + step)[0]

        def newton(current: Current) -> tuple[float, float]:
            """The reactance that this current leaves at `km`, and its slope in Ω/km."""
            reactance = (volts / (current(km) or 1e-9)).imag
            return reactance, max(
                abs((next_volts / (current(km + step) or 1e-9)).imag - reactance) / step, 1e-9
            )

        steps = (newton(self.fault_current(each, zero=zero)) for each in sources)
        assumed_km = math.hypot(*(ohms / slope for ohms, slope in steps)) / math.sqrt(len(sources))
        if source is not None:  # a straight line misjudges a large shift, and misses a wrong root
            places = self._places(self.fault_current(source, zero=zero))
            assumed_km = max(assumed_km, min((abs(place - km) for place in places), default=self.length_km))
        volts_per_km = newton(current)[1] * abs(current(km))
        sigma_km = math.hypot(assumed_km, self._voltage_doubt(km, zero) / volts_per_km)

        def aligned(km: float) -> complex:
            return self.fault_ohm(current, km) * abs(current(km))

        return max(sigma_km, near_miss_km(aligned, line, km, sigma_km * volts_per_km))

    def _voltage_doubt(self, km: float, zero: bool) -> float:
        """The standard error, in volts, of the part of the fault's voltage in quadrature with its current."""
        line, blur = self.line, self.data.local.relative_error
        instrument, impedance = tolerances(line)
        instrument = math.hypot(instrument, NOISE)
        z1 = self.positive.series_ohm(km)
        z0 = self._zero_chain(0).series_ohm(km) if self.earth_weight else z1
        earth_ohm = self.earth_weight * (z0 - z1) / 3
        terms = []
        for w, v, i, v_old, i_old in zip(self.weights, *self._phases, *self._phases_before, strict=True):
            ohms = abs(w * z1 + earth_ohm + w * line.terminals[0].limiter_ohm)
            terms += [instrument * abs(w * v), instrument * ohms * abs(i)]
            terms += [blur * abs(w * (v - v_old)), blur * ohms * abs(i - i_old)]
        fault_volts, earth_amperes = abs(self.at(km)[0]), abs(self.earth_weight * self._zero[1])
        averaged = self._asymmetry is None and not all(self.weights)
        terms.append((ONE_LOOP_DOUBT if averaged else 1) * impedance * abs(z1 * self.aerial[1]))
        terms.append(EARTH_DOUBT * impedance * abs(z0) * earth_amperes)
        angle = math.hypot(instrument, blur)
        if zero:  # a small earth current is the sum of three large ones, each with its own error
            angle *= math.hypot(*self._changes_a()) / (3 * abs(self.residual[1]))
        terms += [fault_volts * angle, path_doubt_volts(self.data, fault_volts)]
        limiter_volts = abs(line.terminals[0].limiter_ohm * dot(self.weights, self._phases[1]))
        terms.append(impedance * limiter_volts)
        if self._asymmetry:  # which also turns the fault current, by about its share of the line's drop
            whole = self._asymmetry.doubt_volts(self.length_km, corrected=False)
            terms += [
                self._asymmetry.doubt_volts(km),
                fault_volts * whole / abs(2 * line.z1_ohm * self.change[1] or 1),
            ]
        if line.susceptance_estimated:
            rise = self.positive.propagate(1, 0j, km)[0] - 1
            terms.append(GUESSED_SUSCEPTANCE * abs(rise * self.aerial[0]))
        if self._unseen_coupling():
            mutual_ohm = abs(self._zero_chain(1).series_ohm(km) - z0)
            terms.append(UNSEEN_PARALLEL * mutual_ohm * earth_amperes)
        return math.hypot(*terms)


def _check(data: FaultData) -> None:
    line, end = data.line, data.local
    if end.fault.voltage is None or end.prefault.voltage is None:
        raise NotApplicable("it needs this end's voltages")
    if line.terminals[0].positive_only:
        raise NotApplicable("it needs all three phases, and this end gives positive sequence only")
    if line.series_capacitors:
        raise NotApplicable("a series capacitor may lie in the fault loop")
    if line.feeder:
        raise NotApplicable("a feeder's loads and laterals need novosel or das")


def _parallel_in_service(before: Phasors, during: Phasors) -> bool:
    """False where the other circuit is seen to carry nothing, or only earth current induced in it."""
    if before.parallel_current is None or during.parallel_current is None:
        return True
    flowing = 0.0
    for phases in (before.parallel_current, during.parallel_current):
        a, b, c = triple(phases)
        flowing = max(flowing, abs(a - b), abs(b - c))
    return flowing > 0.005 * max(map(abs, triple(during.current)))
