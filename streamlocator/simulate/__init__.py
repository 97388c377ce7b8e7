"""Makes faults on a configured line, and acts as its PMUs and recorders.

    fault = Fault("AG", distance_km=30, resistance_ohm=10)
    waveforms = simulate(line, cases.trip(line, fault, cycles=(3, 4)))
    window = as_phasors(waveforms, Pmu("M", rate_hz=30), Errors(noise_percent=0.02), seed=1)
    streams = as_streams(line, window)

The physics here shares no code with the estimators, so that one can check the other.
"""

from streamlocator.simulate import cases
from streamlocator.simulate.instruments import Cvt, Errors
from streamlocator.simulate.measure import ORIGIN_S, Pmu, Recorder, as_phasors, as_samples
from streamlocator.simulate.scenario import FAULT_TYPES, Fault, Scenario, Source, Swing, Switching
from streamlocator.simulate.streams import as_streams, concentrate
from streamlocator.simulate.tolerances import as_built, random_errors
from streamlocator.simulate.transient import Waveforms, simulate

__all__ = [
    "FAULT_TYPES",
    "ORIGIN_S",
    "Cvt",
    "Errors",
    "Fault",
    "Pmu",
    "Recorder",
    "Scenario",
    "Source",
    "Swing",
    "Switching",
    "Waveforms",
    "as_built",
    "as_phasors",
    "as_samples",
    "as_streams",
    "cases",
    "concentrate",
    "random_errors",
    "simulate",
]
