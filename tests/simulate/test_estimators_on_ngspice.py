"""The two-ended estimators on waveforms that our simulator had no part in."""

from dataclasses import replace

import pytest

from streamlocator.offline import locate
from streamlocator.simulate import as_phasors, as_samples
from tests.simulate.spice import RAMP_S


def once_settled(window):
    def cut(trace):
        kept = trace.time_s > RAMP_S + 0.02
        arrays = {name: getattr(trace, name) for name in ("time_s", "voltage", "current", "parallel_current")}
        return replace(trace, **{name: array[kept] for name, array in arrays.items() if array is not None})

    return replace(window, traces={name: cut(trace) for name, trace in window.traces.items()})


@pytest.mark.parametrize("method", ["two-terminal-ls", "les"])
@pytest.mark.parametrize(("measure", "percent"), [(as_phasors, 0.2), (as_samples, 0.01)])
def test_the_fault_is_located(solved_by_ngspice, measure, percent, method):
    fault, waveforms = solved_by_ngspice
    (finding,) = locate(waveforms.line, once_settled(measure(waveforms)), method)
    event = finding.event
    assert (event.method, event.fault_type[:3]) == (method, fault.type[:3])
    assert event.interval_km[0] <= fault.distance_km <= event.interval_km[1]
    if not waveforms.line.series_capacitors:  # a varistor's curve is not in the line's data
        assert abs(event.distance_km - fault.distance_km) < percent / 100 * waveforms.line.length_km
