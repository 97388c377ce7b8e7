"""Fault type selection: by each phase's differential current, or from one end by sequence angles."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from streamlocator.analysis.detection.pickup import differential_pickup_a
from streamlocator.arrays import Complexes
from streamlocator.grid.line import Line
from streamlocator.signal_processing.frames import CommonFrames
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES

_STRONG_FRAME = 0.3  # of the largest differential current; weaker frames are mostly a filter's edges
_FAULTED_PHASE = 0.15  # of the largest phase's; an unfaulted phase shows only CT error, a few per cent
_EARTH_CURRENT = 0.03  # residual over largest phase current that shows earth, besides the CTs' tolerance
_THREE_PHASE_EARTH_CURRENT = 0.3  # poles that open one by one leave some in any three-phase fault
_EVOLVING_CYCLES = 1.0  # between two phases' currents; a short filter cannot order closer ones

# The angle by which a fault's negative-sequence current leads its positive, in degrees.
_SECTORS_DEG = {"AG": 0, "AB": 60, "BG": 120, "BC": 180, "CG": -120, "CA": -60}
_SECTOR_EDGES_DEG = (45, 15)  # the grade runs from none to full across the sector's edge at 30°
UNBALANCE = (0.10, 0.30)  # negative over positive sequence; two phases to earth give 0.3 or more
_STRAY_ZERO_SEQUENCE = 0.035  # over positive sequence, from untransposed towers; CT errors add to it


class FaultClassification(NamedTuple):
    fault_type: str | None = None
    confidence: float | None = None
    initial_type: str | None = None  # what an evolving fault began as


def ramp(value: float, none_at: float, full_at: float) -> float:
    """A grade that runs evenly from 0 to 1 between two values."""
    return min(max((value - none_at) / (full_at - none_at), 0.0), 1.0)


def classify_by_differential(line: Line, frames: CommonFrames, span_cycles: float) -> FaultClassification:
    """The type in the strongest frames and, where the filter is short, what the fault evolved from."""
    current = frames.fault_current
    sizes = np.abs(current)
    final = classify_strongest(line, current)
    picked_up = sizes.max(axis=1) > differential_pickup_a(line, span_cycles)
    faulted = np.flatnonzero(picked_up & (frames.post_inception > 0.5))
    if span_cycles > LONG_CYCLES or not len(faulted):
        return final
    phases = (final.fault_type or "").removesuffix("G")
    halfway_s = frames.time_s[np.argmax(sizes > sizes.max(axis=0) / 2, axis=0)]
    last_phase_s = max(halfway_s["ABC".index(phase)] for phase in phases)
    if (last_phase_s - frames.time_s[faulted[0]]) * line.frequency_hz < _EVOLVING_CYCLES:
        return final
    initial = classify_frames(line, current[faulted[:1]]).fault_type or ""
    evolved = set(initial.removesuffix("G")) < set(final.fault_type or "") and initial not in (
        phases,
        final.fault_type,
    )
    return final._replace(initial_type=initial) if evolved else final


def classify_strongest(line: Line, differential: Complexes) -> FaultClassification:
    """The type in those of a disturbance's frames that have most differential current."""
    sizes = np.abs(differential).max(axis=1)
    return classify_frames(line, differential[sizes > _STRONG_FRAME * sizes.max()])


def classify_frames(line: Line, differential: Complexes) -> FaultClassification:
    """The type in some frames, and a confidence from how far each share is from its threshold."""
    sizes = np.linalg.norm(differential, axis=0)
    shares = sizes / sizes.max()
    residual = float(np.linalg.norm(differential.sum(axis=1)) / sizes.max())
    phases = "".join(phase for phase, share in zip("ABC", shares, strict=True) if share > _FAULTED_PHASE)
    ratios, to_earth = list(shares / _FAULTED_PHASE), len(phases) == 1
    if len(phases) == 2:
        ratios.append(residual / (_EARTH_CURRENT + 2 * line.instrument_error_percent / 100))
        to_earth = ratios[-1] > 1
    elif len(phases) == 3:
        to_earth = residual > _THREE_PHASE_EARTH_CURRENT
    octaves = min(abs(np.log2(ratio + 1e-9)) for ratio in ratios)
    fault_type = phases.replace("AC", "CA") + ("G" if to_earth else "")
    return FaultClassification(fault_type, float(min(0.5 + octaves / 2, 1.0)))


def classify_by_sequences(line: Line, sequences: Complexes) -> tuple[str, float]:
    """The type that best fits a fault's sequence currents, and its grade.

    As in the fuzzy scheme that Prajapati reviews, poor data lower the grade before they change the answer.
    """
    zero, positive, negative = sequences.tolist()
    size = max(abs(positive), abs(negative), 1e-9)
    unbalanced = ramp(abs(negative) / size, *UNBALANCE)
    earthed = ramp(abs(zero) / size / (_STRAY_ZERO_SEQUENCE + line.instrument_error_percent / 100), 0.5, 1.5)
    grades = {"ABC": 1 - unbalanced}
    angle_deg = math.degrees(cmath.phase(negative * positive.conjugate()))
    for name, centre_deg in _SECTORS_DEG.items():
        fit = unbalanced * ramp(abs(math.remainder(angle_deg - centre_deg, 360)), *_SECTOR_EDGES_DEG)
        if name.endswith("G"):
            grades[name] = fit * (1 + earthed) / 2  # an end with no earthed source may see no earth current
        else:
            grades[name], grades[name + "G"] = fit * (1 - earthed), fit * earthed
    best = max(grades, key=grades.__getitem__)
    return best, grades[best]
