"""Find the places on a feeder where a fault would be a pure resistance: step E of Das's method.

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
from streamlocator.estimators.feeder.load_flow import AtFault, FeederFlow, LoadModel
from streamlocator.estimators.types import Candidate, FaultData
from streamlocator.grid.feeder import Feeder

_MODEL_SIGMAS = np.array(LoadModel(active_exponent=0.7, reactive_exponent=0.7, delta_share=0.4, tilt=0.7))
_EACH = np.eye(len(_MODEL_SIGMAS))
_FIT_WEIGHTS = LoadModel(2.0, 2.0, 0.05, 1.0)  # how firmly each is held: any mix of connections is likely
_MODEL_LIMITS = np.array([LoadModel(0.0, 0.0, 0.0), LoadModel(3.0, 5.0, 1.0)])
_UNLIKE_LOADS = 0.1  # of the load current times the relative change in voltage: what no one model explains
_COLD_LOAD_DOUBT = 0.7
_NEAR_MISS_SIGMAS = 3.0
_ARC_LAG_PU = 0.002  # of the phase voltage: the part of an arc's voltage in quadrature with its current
# Spans state no capacitance. A span with less reactance than any overhead line is a cable.
_CABLE_OHM_PER_KM, _CABLE_S_PER_KM, _OVERHEAD_S_PER_KM = 0.2, 100e-6, 4e-6


class Place(NamedTuple):
    """A point that fits, or the end of the conductors searched where it falls just short of fitting."""

    span: int
    share: float
    candidate: Candidate
    resistance_ohm: float
    current_a: float
    miss_km: float


class Search:
    """One feeder and one fault, under a load model that is known to within a covariance."""

    def __init__(
        self,
        data: FaultData,
        feeder: Feeder,
        offsets: Floats | None = None,
        covariance: Floats | None = None,
    ) -> None:
        """`offsets` and `covariance` are of the load model, in units of its standard deviations."""
        self._evidence, self._feeder, self._starts = data, feeder, feeder.start_km()
        self._stated = np.array(LoadModel(*feeder.load_exponents))
        self._offsets = np.zeros(len(_MODEL_SIGMAS)) if offsets is None else offsets
        self._covariance = _EACH if covariance is None else covariance
        self._flow = self._flow_with(self._offsets)
        self._onto_fault = _projection(data.fault_type)

    def places(self, names: Collection[str]) -> list[Place]:
        """Every place that fits among the named spans."""
        spans = self._feeder.spans
        branching = {span.parent for span in spans if span.name in names}
        # Solving the tree at every node is slow. The reactive voltage cannot fall faster than the drop along
        # a span and its effect on the loads, so a floor under it shows which spans can be passed over.
        head_a = float(np.linalg.norm(self._flow.head_a))
        floor_v: dict[str | None, float] = {}
        found = []
        for n, span in enumerate(spans):
            entry = span.parent not in names
            if span.name not in names or not (entry or floor_v.get(span.parent, 0.0) > 0):
                continue
            most_fall_v = 2 * head_a * span.length_km * max(abs(span.z1_ohm_per_km), abs(span.z0_ohm_per_km))
            if span.name in branching and floor_v.get(span.parent, 0.0) > most_fall_v:
                floor_v[span.name] = floor_v[span.parent] - most_fall_v
                continue
            near, far = (self._reactive_v(self._flow.at(n, share)) for share in (0.0, 1.0))
            floor_v[span.name] = far
            if near <= 0 or far <= 0 or span.name not in branching:
                found.append(self._place(n, near, far))
        return [place for place in found if place.miss_km <= _NEAR_MISS_SIGMAS * place.candidate.sigma_km]

    def learned(self, places: Collection[Place]) -> "Search":
        """The search again, with loads such that no current enters the fault from a healthy phase."""
        fits = [self._fit_loads(place) for place in places]
        _, offsets, covariance = min(fits, key=lambda fit: fit[0])
        return Search(self._evidence, self._feeder, offsets, covariance)

    def _fit_loads(self, place: Place) -> tuple[float, Floats, Floats]:
        state = self._flow.at(place.span, place.share)
        doubt_a = self._current_doubt_a(state, _UNLIKE_LOADS / 3)  # healthy phases see less of the change
        stray = self._stray_a(state) / doubt_a
        slopes = np.column_stack(
            [self._stray_a(flow.at(place.span, place.share)) / doubt_a - stray for flow in self._varied]
        )
        # Where the loads lie hardly shows at the head, so a fitted tilt would only soak up other errors.
        slopes[:, -1] = 0.0
        limits = (_MODEL_LIMITS - self._stated) / _MODEL_SIGMAS
        gain = np.linalg.solve(slopes.T @ slopes + np.diag(_FIT_WEIGHTS), slopes.T)
        offsets = np.clip(gain @ (slopes @ self._offsets - stray), *limits)
        left = stray + slopes @ (offsets - self._offsets)
        unexplained = max(float(left @ left), 1.0)
        covariance = np.linalg.inv(slopes.T @ slopes / unexplained + _EACH)
        return float(left @ left + offsets @ offsets), offsets, np.asarray(covariance, dtype=np.float64)

    def _place(self, n: int, near: float, far: float) -> Place:
        span = self._feeder.spans[n]
        fall = near - far or 1e-12
        share = 0.0 if near <= 0 else 1.0 if far > 0 else near / fall
        state = self._flow.at(n, share)
        for _ in range(2 if near > 0 >= far else 0):
            share = min(max(share + self._reactive_v(state) / fall, 0.0), 1.0)
            state = self._flow.at(n, share)
        reactive_v, km_per_volt = self._reactive_v(state), span.length_km / abs(fall)
        slopes = np.array([self._reactive_v(flow.at(n, share)) - reactive_v for flow in self._varied])
        sigma_v = hypot(self._voltage_doubt_v(state), np.sqrt(slopes @ self._covariance @ slopes))
        distance_km = self._starts[span.name] + share * span.length_km
        candidate = Candidate(span.name, distance_km, sigma_v * km_per_volt)
        current = self._onto_fault @ state.current
        ohms = np.vdot(current, state.voltage).real / np.vdot(current, current).real
        return Place(
            n, share, candidate, float(ohms), float(np.abs(current).max()), abs(reactive_v) * km_per_volt
        )

    def _flow_with(self, offsets: Floats) -> FeederFlow:
        model = LoadModel(*(self._stated + offsets * _MODEL_SIGMAS).tolist())
        return FeederFlow(self._evidence, self._feeder, model)

    @cached_property
    def _varied(self) -> list[FeederFlow]:
        return [self._flow_with(self._offsets + step) for step in _EACH]

    def _reactive_v(self, state: AtFault) -> float:
        """The voltage in quadrature with the fault current. It is positive short of the fault."""
        current = self._onto_fault @ state.current
        return float(np.vdot(current, state.voltage).imag / (np.linalg.norm(current) or 1.0))

    def _stray_a(self, state: AtFault) -> Floats:
        stray: Complexes = state.current - self._onto_fault @ state.current
        return np.concatenate([stray.real, stray.imag])

    @cached_property
    def _charging_siemens(self) -> float:
        return sum(
            span.length_km
            * (_CABLE_S_PER_KM if span.z1_ohm_per_km.imag < _CABLE_OHM_PER_KM else _OVERHEAD_S_PER_KM)
            for span in self._feeder.spans
        )

    def _current_doubt_a(self, state: AtFault, unlike: float) -> float:
        """The standard error of a phase's fault current, but for the load model's own unknowns."""
        flow, line = self._flow, self._evidence.line
        load_a, change_v = np.abs(flow.before_a).max(), np.abs(state.voltage - flow.before_v).max()
        measured = hypot(tolerances(line)[0], NOISE, self._evidence.local.relative_error)
        return hypot(
            measured * np.abs(flow.head_a - flow.before_a).max(),
            load_a * (_COLD_LOAD_DOUBT if flow.cold else unlike * change_v / line.phase_volts),
            self._charging_siemens * change_v / 2,
        )

    def _voltage_doubt_v(self, state: AtFault) -> float:
        flow, line, onto = self._flow, self._evidence.line, self._onto_fault
        instrument, impedance = tolerances(line)
        head_v, fault_v, drop_v, change_v = (
            float(np.linalg.norm(onto @ volts))
            for volts in (
                flow.head_v,
                state.voltage,
                flow.head_v - state.voltage,
                flow.head_v - flow.before_v,
            )
        )
        blur, fault_a = (
            self._evidence.local.relative_error,
            float(np.linalg.norm(onto @ state.current)) or 1e-9,
        )
        return hypot(
            hypot(instrument, NOISE) * head_v,
            hypot(instrument, impedance, blur) * drop_v,
            blur * change_v,
            hypot(fault_v, drop_v / 2) * self._current_doubt_a(state, _UNLIKE_LOADS) / fault_a,
            min(_ARC_LAG_PU * line.phase_volts, 0.1 * fault_v),
        )


def _projection(fault_type: str | None) -> Floats:
    """The matrix that keeps only such currents as can flow into a fault of this type. Any can, if unknown."""
    fault_type = fault_type or "ABCG"
    faulted = np.array([float(phase in fault_type) for phase in "ABC"])
    unearthed = np.outer(faulted, faulted) / faulted.sum() * (not fault_type.endswith("G"))
    return np.asarray(np.diag(faulted) - unearthed)
