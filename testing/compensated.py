"""Series-compensated double circuits, and simulated faults on them as one end sees them."""

from dataclasses import replace

import numpy as np

from streamlocator.estimators.types import FaultData, TerminalPhasors
from streamlocator.grid.line import Line, Section, SeriesCapacitor, Terminal
from streamlocator.measurements import Phasors
from streamlocator.simulate import Fault, Scenario, as_phasors, as_samples, simulate

LENGTH_KM = 250.0
SECTION = Section(LENGTH_KM, 0.02 + 0.36j, 0.2 + 1.1j, 4.4, 2.8, 0.17 + 0.6j)
BANKS = {
    "ends": (SeriesCapacitor(0.0, 27.0, 120.0), SeriesCapacitor(LENGTH_KM, 27.0, 120.0)),
    "middle": (SeriesCapacitor(110.0, 50.0, 190.0),),
    "near": (SeriesCapacitor(0.0, 40.0, 160.0),),
    "far": (SeriesCapacitor(LENGTH_KM, 40.0, 160.0),),
    "none": (),
}
START_S = 0.1


def compensated_line(banks, *, movs=True, voltage=False, **settings):
    local = Terminal(
        "S",
        station="S",
        voltage=("VA", "VB", "VC") if voltage else (),
        current=("IA", "IB", "IC"),
        parallel_current=("PA", "PB", "PC"),
        source_z1_ohm=1 + 18j,
        source_z0_ohm=2 + 24j,
    )
    remote = Terminal("R", source_z1_ohm=3 + 25j, source_z0_ohm=6 + 40j)
    capacitors = tuple(b if movs else replace(b, protective_level_kv=None) for b in BANKS[banks])
    line = Line("L", 60.0, 500.0, (SECTION,), (local, remote), capacitors, None, None, (), 0.0, 0.0)
    return replace(line, **settings)


def recorded(line, fault_type, km, ohms, *, cycles=4.0, recorder=None, errors=None, scenario=None, **fault):
    """Fault data with waveforms, and with phasors from a Hann window over the fault's last cycles."""
    strike = Fault(fault_type, km, ohms, **{"start_s": START_S} | fault)
    end_s = strike.start_s + cycles / line.frequency_hz
    waveforms = simulate(line, replace(scenario or Scenario(), faults=(strike,), end_s=end_s + 0.02))
    trace = as_samples(waveforms, recorder, errors).traces["S"]
    hz = waveforms.frequency_hz

    def phasors(until_s, span):
        place = (trace.time_s - until_s) * hz / span
        weights = np.sin(np.pi * place) ** 2 * ((place > -1) & (place < 0))
        weights = 2**0.5 * weights / weights.sum() * np.exp(-2j * np.pi * hz * trace.time_s)
        channels = (trace.voltage, trace.current, trace.parallel_current)
        return Phasors(*(None if samples is None else weights @ samples for samples in channels))

    end = TerminalPhasors(
        phasors(strike.start_s - 0.005, 3), phasors(end_s, max(2, min(4, cycles - 2))), 0.01, trace
    )
    return FaultData(line, (end, None), fault_type, hz, strike.start_s, end_s)


def streamed(line, fault_type, km, ohms, cycles=4.0):
    """Fault data with a P-class PMU's frames in place of waveforms."""
    strike = Fault(fault_type, km, ohms, start_s=START_S + 0.004)
    data = recorded(line, fault_type, km, ohms, cycles=cycles, start_s=strike.start_s)
    frames = as_phasors(simulate(line, Scenario((strike,), end_s=data.opening_s + 0.05))).traces["S"]
    return replace(data, ends=(replace(data.local, samples=None, frames=frames), None))


def without_samples(data):
    return replace(data, ends=(replace(data.local, samples=None), None))
