"""Location from one terminal's voltages and both terminals' currents."""

from dataclasses import replace

from streamlocator.estimators.common.fault_loop import FaultLoop
from streamlocator.estimators.single_ended.solver import locate
from streamlocator.estimators.types import Estimate, FaultData, NotApplicable
from streamlocator.grid.sequence_network import Port, dot, triple
from streamlocator.measurements import Phasors


def remote_current(data: FaultData) -> Estimate:
    """The remote-current method: the local fault loop, polarised by the measured total fault current.

    It needs no source impedance and no remote voltage, so it serves where that VT has failed, or is on the
    bus side of an open breaker. It takes the fault to be a resistance.
    """
    line, remote = data.line, data.ends[1]
    if remote is None or line.tap:
        raise NotApplicable("it needs the currents of both ends of a two-terminal line")
    if line.terminals[1].positive_only:
        raise NotApplicable("it needs all three phases at both ends")
    loop = FaultLoop(data)
    backward, reactor = loop.positive.reversed(), line.reactor_siemens(line.terminals[1])

    def total(local: Port, phasors: Phasors, km: float) -> complex:
        """The two ends' currents arriving at `km`. The remote voltage is whatever matches the local there."""
        phases = triple(phasors.current)
        measured_a = dot(loop.weights, phases) - loop.zero_weight * sum(phases) / 3
        volts, local_a = loop.positive.propagate(*local, km)
        a, c = backward.propagate(1, -reactor, loop.length_km - km)
        b, d = backward.propagate(0j, measured_a, loop.length_km - km)
        return local_a + d + c * (volts - b) / a

    # What the currents summed to before the fault is CT error, unless a pole was open.
    in_service = not any(end.switching.dead_prefault.any() for end in (data.local, remote))
    standing_a = total(loop.prefault, remote.prefault, loop.length_km / 2) if in_service else 0j

    def fault_current(km: float) -> complex:
        return total(loop.fault, remote.fault, km) - standing_a

    estimate = locate(loop, fault_current, measured=True)
    resistance_ohm, current_ka = loop.fault_size(estimate.distance_km, fault_current(estimate.distance_km))
    return replace(estimate, resistance_ohm=resistance_ohm, current_ka=current_ka)
