"""Uncertainties that the methods share. A value without stated grounds was chosen, not measured."""

import math
from collections.abc import Iterable

from streamlocator.estimators.types import Z95, Candidate, FaultData
from streamlocator.grid.line import Line

NOISE = 2e-4  # of a phasor's size: what remains with perfect instruments and a settled fault
RESOLUTION = 2e-5  # of the phase voltage: what remains when the voltage has collapsed
UNMEASURED_PARALLEL = 0.5  # a parallel circuit's fault current over this one's, where it is not measured
# Multiples of the line's tolerance. Z0 rests on a guess at the soil, and one phase's loop differs from the
# average that sequence values give. Set on field records, on which smaller values gave intervals that missed.
Z0_TOLERANCE_FACTOR, LOOP_TOLERANCE_FACTOR = 3.0, 2.0
SLOPE_STEP = 1e-3  # of the line: the finite difference that turns an error in volts into one in km
ARC_PU = 0.015  # an arc's voltage: about 1.5 kV a metre across the insulation
_ARC_LAG, _ARCS_LAG = 0.05, 0.15  # the part of it in quadrature, for one arc and for several unlike ones
FAULT_ANGLE_RAD = 0.001  # no fault path is a pure resistance


def tolerances(line: Line) -> tuple[float, float]:
    """Standard errors of an instrument and of the line data, as fractions, from their stated bounds."""
    scale = 0.01 / math.sqrt(3)
    return line.instrument_error_percent * scale, line.impedance_error_percent * scale


def fault_path_sigma_v(data: FaultData, fault_volts: float) -> float:
    """The standard error of taking the fault's voltage to be in phase with its current."""
    lag = _ARC_LAG if len(data.fault_type or "") == 2 else _ARCS_LAG
    phase_volts = data.line.phase_volts
    arc_volts = min(fault_volts, ARC_PU * phase_volts)
    return math.hypot(FAULT_ANGLE_RAD * fault_volts, lag * arc_volts, RESOLUTION * phase_volts)


def covering_sigma_km(distance_km: float, candidates: Iterable[Candidate]) -> float:
    """The least standard error whose 95 % interval about `distance_km` holds every candidate's own."""
    return max(abs(place.distance_km - distance_km) / Z95 + place.sigma_km for place in candidates)
