"""Compile or load the pipeline's kernels before the first real fault needs them."""

from collections.abc import Sequence
from dataclasses import replace
from math import pi

import numpy as np

from streamlocator.c37118.plan import empty_block
from streamlocator.grid.feeder import Feeder, Span
from streamlocator.grid.line import Line, Section, SeriesCapacitor, Terminal
from streamlocator.grid.propagation import CACHED_LINES, middle_matrices
from streamlocator.grid.sequence import TO_PHASES
from streamlocator.measurements import Channel, Layout, Station, Trace, Window
from streamlocator.offline import locate
from streamlocator.realtime.pipeline import Pipeline
from streamlocator.signal_processing.calibration import calibrate
from streamlocator.signal_processing.pmu_filters import P_CLASS, possible_filters
from streamlocator.signal_processing.steady_state import as_phasors
from streamlocator.signal_processing.waveform_process import step_covariance

_FREQUENCY_HZ, _RATE_HZ = 50.0, 1600.0
_OHM_PER_KM = 0.1 + 0.4j
_PHASES = ("A", "B", "C")


def warm_up(lines: Sequence[Line] = ()) -> None:
    """Locate a made-up fault on each kind of line that has kernels of its own, and tabulate `lines`."""
    sources = Terminal("far", source_z1_ohm=20j, source_z0_ohm=20j)
    near = replace(sources, name="near", voltage=_PHASES, current=_PHASES)
    section = Section(50.0, _OHM_PER_KM, _OHM_PER_KM)
    line = Line("warm-up", _FREQUENCY_HZ, 110.0, (section,), (near, replace(near, name="far")))
    feeder = Feeder((Span("end", None, 50.0, _OHM_PER_KM, _OHM_PER_KM, 1000 + 300j),))
    compensated = replace(
        line,
        sections=(replace(section, z0m_ohm_per_km=0.1j),),
        terminals=(replace(near, parallel_current=_PHASES), sources),
        series_capacitors=(SeriesCapacitor(0.0, 2.0, 10.0), SeriesCapacitor(50.0, 2.0, 10.0)),
    )
    time_s = np.arange(0, 0.4, 1 / _RATE_HZ)
    prefault = 2**0.5 * line.phase_volts * np.outer(np.exp(2j * pi * _FREQUENCY_HZ * time_s), TO_PHASES[:, 1])
    faulted = prefault * np.outer((time_s > 0.2) & (time_s < 0.28), [1, 0, 0])
    trace = Trace(time_s, _RATE_HZ, (prefault - faulted / 2).real, (faulted / line.z1_ohm).real)
    locate(line, Window(0, {"near": trace, "far": trace}))
    frames = as_phasors(trace, _FREQUENCY_HZ, 1, P_CLASS)
    locate(line, Window(0, dict.fromkeys(("near", "far"), replace(frames, pmu_class="P"))))
    for window in possible_filters(None, _FREQUENCY_HZ, _FREQUENCY_HZ):  # those tried when no class is stated
        step_covariance(np.zeros(1), np.ones(1, np.complex128), window, np.zeros(1))
    loaded = replace(trace, current=trace.current + prefault.real / 1e4)
    locate(replace(line, terminals=(near, sources), feeder=feeder), Window(0, {"near": loaded}))
    locate(
        compensated,
        Window(0, {"near": replace(loaded, parallel_current=loaded.current - 0.8 * trace.current)}),
    )
    _merge_two_streams(line)
    for each in lines[:CACHED_LINES]:
        if all(terminal.measured for terminal in each.terminals):
            middle_matrices(each)
            calibrate(each, None)


def _merge_two_streams(line: Line) -> None:
    terminals = tuple(replace(terminal, station="near") for terminal in line.terminals)
    pipeline = Pipeline([replace(line, terminals=terminals)], monitor=False)
    layout = Layout(1, _FREQUENCY_HZ, (Station("near", 1, _FREQUENCY_HZ, tuple(map(Channel, _PHASES))),))
    for stream in ("main", "standby"):
        pipeline.describe(stream, layout)
        pipeline.push(stream, empty_block(layout, 1), 0.0)
    pipeline.finish()
