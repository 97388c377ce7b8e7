"""Step E of Das's method: the search for the places where a fault would be a pure resistance.

Prajapati's review omits this step. A resistance takes no reactive power, so the fault is where
Im(V_F · I_F*), summed over the faulted phases, falls through zero.
"""

from collections.abc import Collection
from functools import cached_property
from math import hypot
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Complexes, Floats
from streamlocator.estimators.common.uncertainty import NOISE, tolerances
from streamlocator.estimators.feeder.load_flow import FaultState, FeederFlow, LoadModel, Position
from streamlocator.estimators.types import Candidate, FaultData
from streamlocator.grid.feeder import Feeder

# These sizes are chosen, not measured: no field record of a feeder has been tried.
_MODEL_SIGMAS = np.array(LoadModel(0.7, 0.7, delta_share=0.4, load_gradient=0.7))
_PRIOR_MEAN, _IDENTITY = np.zeros(len(_MODEL_SIGMAS)), np.eye(len(_MODEL_SIGMAS))  # in those sigmas
_FIT_WEIGHTS = LoadModel(2.0, 2.0, 0.05, 1.0)  # how firmly each is held: any mix of connections is likely
_MODEL_LIMITS = np.array([LoadModel(0.0, 0.0, 0.0), LoadModel(3.0, 5.0, 1.0)])
_MIXED_LOAD_SIGMA = 0.1  # of the load current times the relative change in voltage: what no one model fits
_COLD_LOAD_SIGMA = 0.7  # of the load taken up on closing, which nothing measured
_MAX_MISS_SIGMAS = 3.0  # by which a lateral may end short of the measured impedance and be a candidate
_ARC_LAG_PU = 0.002  # of the phase voltage: the part of an arc's voltage in quadrature with its current
_MAX_ARC_LAG_RAD = 0.1  # which limits that where the fault has little voltage
# Spans state no capacitance. A span with less reactance than any overhead line is a cable.
_CABLE_OHM_PER_KM, _CABLE_S_PER_KM, _OVERHEAD_S_PER_KM = 0.2, 100e-6, 4e-6


class FeederPlace(NamedTuple):
    """A point that fits, or the end of the conductors searched where it falls just short of fitting."""

    position: Position
    candidate: Candidate
    per_phase_ohm: float
    current_a: float
    miss_km: float


class FeederSearch:
    """The search of one feeder for one fault, under a load model that is known to within a covariance."""

    def __init__(
        self, data: FaultData, feeder: Feeder, offsets: Floats = _PRIOR_MEAN, covariance: Floats = _IDENTITY
    ) -> None:
        """`offsets` and `covariance` are of the load model, in units of its standard deviations."""
        self._data, self._feeder, self._starts = data, feeder, feeder.start_km()
        self._stated = np.array(LoadModel(*feeder.load_exponents))
        self._offsets, self._covariance = offsets, covariance
        self._flow = self._flow_with(self._offsets)
        self._onto_fault = _projection(data.fault_type)

    def places(self, names: Collection[str]) -> list[FeederPlace]:
        """Every place that fits among the named spans."""
        spans = self._feeder.spans
        branching = {span.parent for span in spans if span.name in names}
        # Solving the tree at every node is slow. The reactive voltage cannot fall faster than the drop along
        # a span and its effect on the loads, so a floor under it shows which spans can be passed over.
        head_a = float(np.linalg.norm(self._flow.head_a))
        floor_v: dict[str | None, float] = {}
        places = []
        for n, span in enumerate(spans):
            entry = span.parent not in names
            if span.name not in names or not (entry or floor_v.get(span.parent, 0.0) > 0):
                continue
            most_fall_v = 2 * head_a * span.length_km * max(abs(span.z1_ohm_per_km), abs(span.z0_ohm_per_km))
            if span.name in branching and floor_v.get(span.parent, 0.0) > most_fall_v:
                floor_v[span.name] = floor_v[span.parent] - most_fall_v
                continue
            start_v, end_v = (self._reactive_v(self._flow.at((n, share))) for share in (0.0, 1.0))
            floor_v[span.name] = end_v
            if start_v <= 0 or end_v <= 0 or span.name not in branching:
                places.append(self._place(n, start_v, end_v))
        return [place for place in places if place.miss_km <= _MAX_MISS_SIGMAS * place.candidate.sigma_km]

    def learned(self, places: Collection[FeederPlace]) -> "FeederSearch":
        """The search again, with loads such that no current enters the fault from a healthy phase."""
        fits = [self._fit_loads(place) for place in places]
        _, offsets, covariance = min(fits, key=lambda fit: fit[0])
        return FeederSearch(self._data, self._feeder, offsets, covariance)

    def _fit_loads(self, place: FeederPlace) -> tuple[float, Floats, Floats]:
        state = self._flow.at(place.position)
        sigma_a = self._current_sigma_a(state, _MIXED_LOAD_SIGMA / 3)  # healthy phases see less of the change
        stray = self._stray_a(state) / sigma_a
        perturbed = [self._stray_a(flow.at(place.position)) for flow in self._perturbed]
        jacobian = np.column_stack(perturbed) / sigma_a - stray[:, None]
        # Where the loads lie hardly shows at the head, so a fitted gradient would only soak up other errors.
        jacobian[:, -1] = 0.0
        limits = (_MODEL_LIMITS - self._stated) / _MODEL_SIGMAS
        gain = np.linalg.solve(jacobian.T @ jacobian + np.diag(_FIT_WEIGHTS), jacobian.T)
        offsets = np.clip(gain @ (jacobian @ self._offsets - stray), *limits)
        residual = stray + jacobian @ (offsets - self._offsets)
        chi2 = float(residual @ residual)
        covariance = np.linalg.inv(jacobian.T @ jacobian / max(chi2, 1.0) + _IDENTITY)
        return chi2 + float(offsets @ offsets), offsets, np.asarray(covariance, dtype=np.float64)

    def _place(self, n: int, start_v: float, end_v: float) -> FeederPlace:
        span = self._feeder.spans[n]
        fall = start_v - end_v or 1e-12
        share = 0.0 if start_v <= 0 else 1.0 if end_v > 0 else start_v / fall
        state = self._flow.at((n, share))
        if start_v > 0 >= end_v:
            for _ in range(2):  # secant steps, since the fall is nearly linear
                share = min(max(share + self._reactive_v(state) / fall, 0.0), 1.0)
                state = self._flow.at((n, share))
        reactive_v, km_per_volt = self._reactive_v(state), span.length_km / abs(fall)
        jacobian = np.array([self._reactive_v(flow.at((n, share))) - reactive_v for flow in self._perturbed])
        sigma_v = hypot(self._voltage_sigma_v(state), np.sqrt(jacobian @ self._covariance @ jacobian))
        distance_km = self._starts[span.name] + share * span.length_km
        candidate = Candidate(span.name, distance_km, sigma_v * km_per_volt)
        current = self._onto_fault @ state.current
        ohms = np.vdot(current, state.voltage).real / np.vdot(current, current).real
        miss_km = abs(reactive_v) * km_per_volt
        return FeederPlace((n, share), candidate, float(ohms), float(np.abs(current).max()), miss_km)

    def _flow_with(self, offsets: Floats) -> FeederFlow:
        model = LoadModel(*(self._stated + offsets * _MODEL_SIGMAS).tolist())
        return FeederFlow(self._data, self._feeder, model)

    @cached_property
    def _perturbed(self) -> list[FeederFlow]:
        return [self._flow_with(self._offsets + step) for step in _IDENTITY]

    def _reactive_v(self, state: FaultState) -> float:
        """The voltage in quadrature with the fault current. It is positive short of the fault."""
        current = self._onto_fault @ state.current
        return float(np.vdot(current, state.voltage).imag / (np.linalg.norm(current) or 1.0))

    def _stray_a(self, state: FaultState) -> Floats:
        stray: Complexes = state.current - self._onto_fault @ state.current
        return np.concatenate([stray.real, stray.imag])

    @cached_property
    def _charging_siemens(self) -> float:
        spans = [(s.length_km, s.z1_ohm_per_km.imag < _CABLE_OHM_PER_KM) for s in self._feeder.spans]
        return sum(km * (_CABLE_S_PER_KM if is_cable else _OVERHEAD_S_PER_KM) for km, is_cable in spans)

    def _current_sigma_a(self, state: FaultState, load_sigma: float) -> float:
        """The standard error of a phase's fault current, but for the load model's own unknowns."""
        flow, line = self._flow, self._data.line
        load_a, delta_v = np.abs(flow.prefault_a).max(), np.abs(state.voltage - flow.prefault_v).max()
        measured = hypot(tolerances(line)[0], NOISE, self._data.local.relative_error)
        measured_a = measured * np.abs(flow.head_a - flow.prefault_a).max()
        load_change_a = load_a * (_COLD_LOAD_SIGMA if flow.cold else load_sigma * delta_v / line.phase_volts)
        return hypot(measured_a, load_change_a, self._charging_siemens * delta_v / 2)

    def _voltage_sigma_v(self, state: FaultState) -> float:
        flow, line, phasor_error = self._flow, self._data.line, self._data.local.relative_error
        instrument, impedance = tolerances(line)
        fault_v, drop_v = self._norm(state.voltage), self._norm(flow.head_v - state.voltage)
        angle_sigma = self._current_sigma_a(state, _MIXED_LOAD_SIGMA) / (self._norm(state.current) or 1e-9)
        return hypot(
            hypot(instrument, NOISE) * self._norm(flow.head_v),
            hypot(instrument, impedance, phasor_error) * drop_v,
            phasor_error * self._norm(flow.head_v - flow.prefault_v),
            hypot(fault_v, drop_v / 2) * angle_sigma,
            min(_ARC_LAG_PU * line.phase_volts, _MAX_ARC_LAG_RAD * fault_v),
        )

    def _norm(self, phases: Complexes) -> float:
        return float(np.linalg.norm(self._onto_fault @ phases))


def _projection(fault_type: str | None) -> Floats:
    """The matrix that keeps only such currents as can flow into a fault of this type. Any can, if unknown."""
    fault_type = fault_type or "ABCG"
    faulted = np.array([1.0 if phase in fault_type else 0.0 for phase in "ABC"])
    if fault_type.endswith("G"):
        return np.diag(faulted)
    return np.asarray(np.diag(faulted) - np.outer(faulted, faulted) / faulted.sum())
