"""What a calibration has learned, in the quantities that an engineer would compare with the settings."""

import numpy as np

from streamlocator.grid.line import Line
from streamlocator.grid.propagation import channels_per_terminal
from streamlocator.measurements import CURRENTS, VOLTAGES
from streamlocator.signal_processing.calibration import Calibration
from streamlocator.signal_processing.error_effects import (
    EARTH_ERROR_FACTOR,
    FAULT_ERROR_SHARE,
    FAULT_LEVEL,
    RESISTANCE_ERROR_FACTOR,
    SQRT3,
    susceptance_sigma,
    tapped_draws_mva,
)


def learned_values(line: Line, calibration: Calibration) -> dict[str, float]:
    """The line's constants and the ends' relative errors, where the data at least halve their sigma."""
    names, width = calibration.names, channels_per_terminal(line)
    covariance = np.linalg.inv(calibration.precision)
    instrument = line.instrument_error_percent / 100 / SQRT3 / 3
    impedance = line.impedance_error_percent / 100 / SQRT3
    b1 = line.charging_a / line.phase_volts
    r1, x1 = line.z1_ohm.real, line.z1_ohm.imag

    def relative(kind: str, phases: slice) -> dict[str, float]:
        """The second terminal's error less the first's, which is minus the same of their corrections."""
        own = range(width)[phases]
        return {f"{kind} {c}": instrument for c in own} | {f"{kind} {c + width}": -instrument for c in own}

    quantities = {
        "voltage_ratio": (1.0, relative("ratio", VOLTAGES)),
        "voltage_angle_rad": (0.0, relative("angle", VOLTAGES)),
        "current_ratio": (1.0, relative("ratio", CURRENTS)),
        "current_angle_rad": (0.0, relative("angle", CURRENTS)),
        "r1_ohm": (r1, {"resistance": r1 * impedance * RESISTANCE_ERROR_FACTOR}),
        "x1_ohm": (x1, {"reactance": x1 * impedance}),
        "b1_siemens": (b1, {"susceptance": b1 * susceptance_sigma(line)}),
    }
    if calibration.has_seen_faults:
        for quantity, nominal, kind in (("ratio", 1.0, "ratio"), ("angle_rad", 0.0, "angle")):
            on_load = relative(kind, CURRENTS)
            in_fault = {FAULT_LEVEL + name: FAULT_ERROR_SHARE * size for name, size in on_load.items()}
            quantities[f"fault_current_{quantity}"] = nominal, on_load | in_fault
    z0, earth = line.z0_ohm, impedance * EARTH_ERROR_FACTOR
    z0_parts = {
        "earth return": z0 * earth,
        "earth return angle": 1j * z0 * earth,
        "reactance": z0 * impedance * 1j * x1 / line.z1_ohm,
        "resistance": z0 * impedance * RESISTANCE_ERROR_FACTOR * r1 / line.z1_ohm,
    }
    quantities["r0_ohm"] = z0.real, {name: size.real for name, size in z0_parts.items()}
    quantities["x0_ohm"] = z0.imag, {name: size.imag for name, size in z0_parts.items()}
    values = {}
    if line.tapped_loads:
        drawn = sum(tapped_draws_mva(line, dict(zip(names, calibration.mean, strict=True))))
        values = {"tapped_load_mw": float(drawn.real), "tapped_load_mvar": float(drawn.imag)}
    for quantity, (nominal, parts) in quantities.items():
        weights = np.array([parts.get(name, 0.0) for name in names])
        if weights @ covariance @ weights < weights @ weights / 4:
            values[quantity] = float(nominal + weights @ calibration.mean)
    return values
