"""A series capacitor and the metal-oxide varistor (MOV) across it, at the power frequency."""

from math import exp, sqrt

from streamlocator.grid.line import SeriesCapacitor

# Currents in per unit of the one that drives the capacitor to its protective level.
_ONSET_PU = 0.9  # the fitted resistance is below zero and the reactance above nominal here
_FIT_LIMIT_PU = 15.0  # the fitted reactance would change sign soon after


def series_capacitor_ohm(capacitor: SeriesCapacitor, current_a: float) -> complex:
    """One phase's equivalent series impedance in ohms at an rms current in amperes. It is continuous.

    Goldsworthy, "A linearized model for MOV-protected series capacitors" (1987), as Ansari's (2) to (7).
    Ansari's (6) prints the linear term with a plus sign, with which the reactance would grow with current.
    Past the range of the fit the voltage is held constant, as a fully conducting MOV holds it.
    """
    if capacitor.protective_level_kv is None:
        return complex(0.0, -capacitor.x_ohm)
    per_unit = sqrt(2) * current_a * capacitor.x_ohm / (capacitor.protective_level_kv * 1e3)
    i = min(max(per_unit, _ONSET_PU), _FIT_LIMIT_PU)
    resistance = 0.0745 + 0.49 * exp(-0.243 * i) - 35 * exp(-5 * i) - 0.6 * exp(-1.4 * i)
    reactance = 0.101 - 0.005749 * i + 2.088 * exp(-0.8566 * i)
    scale = capacitor.x_ohm / max(per_unit / _FIT_LIMIT_PU, 1.0)
    return scale * complex(max(resistance, 0.0), -min(reactance, 1.0))
