"""An event's warnings of CTs that saturated, and of inputs that ran out of range."""

from collections.abc import Iterator

from streamlocator.analysis.disturbance import Disturbance
from streamlocator.analysis.event_builder import phase_names
from streamlocator.estimators.types import DistortedCurrents


def instrument_warnings(disturbance: Disturbance, distorted: DistortedCurrents | None) -> Iterator[str]:
    prefault = disturbance.prefault
    at = [f'At "{terminal.name}"' for terminal in prefault.line.terminals]
    for index, phases in disturbance.saturated.items():
        yield (
            f"{at[index]} the CT of phase {', '.join(phase_names(prefault, phases))} saturated. "
            "Its saturated samples were left out, and the interval is wider."
        )
    for index, quantities in disturbance.restored.items():
        yield (
            f"{at[index]} the {' and '.join(quantities).replace('_', ' ')} clipped. "
            "The peaks were restored, and the interval is wider. Check the recorder's range."
        )
    for index in disturbance.at_full_scale:
        yield (
            f"{at[index]} the currents reached the full scale of their integer phasors, so they were not "
            "relied on. Set the PMU to send floating point."
        )
    if distorted and distorted.terminal not in disturbance.at_full_scale:
        yield (
            f"{at[distorted.terminal]} the CT of phase {', '.join(phase_names(prefault, distorted.phases))} "
            "saturated, or its input clipped. The distance is from both voltages and the other end's "
            "currents. Check its ratio, burden and range."
        )
