"""Healthy states, the mistakes that installers make in them, and reading the advice back."""

import re
import tomllib
from dataclasses import replace

import numpy as np

from streamlocator.commissioning import diagnosis
from streamlocator.grid.terminal_settings import QUANTITIES, phase_matrix
from streamlocator.measurements import Phasors
from testing.line_catalogue import with_end
from testing.lines import with_ends
from testing.nodal import BALANCED


def apply_settings(terminal, values, quantity):
    return values @ phase_matrix(terminal, quantity)


def diagnose(line, measured, frequency_hz, **options):
    """The diagnosis of states as they are measured, before the terminals' settings."""
    states = {}
    for end in line.terminals:
        if end.name in measured:
            turn = np.exp(2e-3j * np.pi * frequency_hz * end.clock_offset_ms)
            parts = ((name, getattr(measured[end.name], name)) for name in QUANTITIES)
            states[end.name] = Phasors(
                *(None if part is None else turn * apply_settings(end, part, name) for name, part in parts)
            )
    return diagnosis.diagnose(line, states, frequency_hz, **options)


def typical(line):
    """With the tolerances of a line that states them."""
    return replace(line, instrument_error_percent=0.5, impedance_error_percent=5.0)


def rough(states, rng, percent):
    """Each channel with its own ratio and angle error, and a little noise."""

    def spoil(values, noise):
        ratio, angle = rng.uniform(-percent, percent, (2, 3)) / 100
        return values * (1 + ratio) * np.exp(1j * angle) + noise * (rng.normal(size=(3, 2)) @ [1, 1j])

    return {
        name: replace(state, voltage=spoil(state.voltage, 10.0), current=spoil(state.current, 0.3))
        for name, state in states.items()
    }


def miswire(states, name, voltage=1, current=1, voltage_order="ABC", current_order="ABC", turn_deg=0):
    """Scale one terminal's true phases, then list them in the given order."""
    state, turn = states[name], np.exp(1j * np.radians(turn_deg))

    def wire(values, scale, order):
        return None if values is None else (values * scale * turn)[["ABC".index(phase) for phase in order]]

    wrong = Phasors(wire(state.voltage, voltage, voltage_order), wire(state.current, current, current_order))
    return {**states, name: wrong}


def advice(sentence):
    """The terminal that a sentence names first, and the lines of TOML that it gives for it."""
    first = sentence.split(" Or else")[0]
    return re.match(r'At terminal "(.*?)"', first)[1], re.findall("`(.*?)`", first)


def follow(line, sentences):
    """The line after doing as each sentence first says."""
    for sentence in sentences:
        name, settings = advice(sentence)
        values = tomllib.loads("\n".join(settings))
        for key, value in values.items():
            if isinstance(value, list):
                values[key] = tuple(value)
            elif key.endswith("_scale"):
                values[key] = (value,) * 3
        line = with_end(line, [end.name for end in line.terminals].index(name), **values)
    return line


def relisted(states, before, after):
    """The same channels, in the order in which another version of the line lists them."""
    result = {}
    for old, new in zip(before.terminals, after.terminals, strict=True):
        if old.name in states:

            def relist(kind, old=old, new=new):
                values, names = getattr(states[old.name], kind), getattr(old, kind)
                return values[[names.index(n) for n in getattr(new, kind)]] if len(names) == 3 else values

            result[old.name] = Phasors(relist("voltage"), relist("current"))
    return result


def assert_restores(truth, wrong, before, after, within=0.02):
    """With the new settings, the wrong data read as the true ones and raise no problem."""
    states = relisted(wrong, before, after)
    assert diagnose(after, states, after.frequency_hz).problems == ()
    for end in after.terminals:
        for kind in ("voltage", "current"):
            if getattr(end, kind):
                settled = apply_settings(end, getattr(states[end.name], kind), kind)
                np.testing.assert_allclose(settled, getattr(truth[end.name], kind), rtol=within)


# What was done to one terminal; the words that must name it; whether it is safe to correct unattended.
MISTAKES = {
    "CTs reversed": ({"current": -1}, "CTs of all three phases are reversed: set `current_scale = -1`", True),
    "one CT reversed": (
        {"current": [1, -1, 1]},
        "CT of phase B is reversed: set `current_scale = [1, -1, 1]`",
        True,
    ),
    "two CTs reversed": ({"current": [-1, 1, -1]}, "CTs of phases A and C are reversed", True),
    "VTs reversed": ({"voltage": -1}, "VTs of all three phases are reversed: set `voltage_scale = -1`", True),
    "one VT reversed": ({"voltage": [1, 1, -1]}, "VT of phase C is reversed", True),
    "currents swapped": ({"current_order": "BAC"}, 'are swapped: set `current = ["IB", "IA", "IC"]`', True),
    "voltages swapped": ({"voltage_order": "CBA"}, "phases A and C of the voltages are swapped", True),
    "both swapped": (
        {"voltage_order": "BAC", "current_order": "BAC"},
        "voltages and currents are swapped",
        True,
    ),
    "currents rolled": ({"current_order": "BCA"}, "currents are rolled (what is listed as C is A)", True),
    "voltages rolled": ({"voltage_order": "CAB"}, "voltages are rolled (what is listed as B is A)", True),
    "A-C-B": ({"voltage_order": "ACB", "current_order": "ACB"}, 'rotate A-C-B: set `rotation = "ACB"`', True),
    "swapped and reversed": (
        {"current": [-1, 1, 1], "current_order": "CBA"},
        "CT of phase A is reversed",
        True,
    ),
    "kV": ({"voltage": 1e-3}, "voltages are in kV: set `voltage_scale = 1000`", True),
    "kA": ({"current": 1e-3}, "currents are in kA: set `current_scale = 1000`", True),
    "kV and kA": ({"voltage": 1e-3, "current": 1e-3}, "in kV, and the currents are in kA", True),
    "amperes taken for kA": ({"current": 1e3}, "set `current_scale = 0.001`", True),
    "root three": ({"voltage": 3**0.5}, "√3 too high", True),
    "peak": ({"voltage": 2**0.5, "current": 2**0.5}, "peak values, not rms", True),
    "VT ratio": ({"voltage": 1.2}, "times too high, as from a wrong VT ratio", True),
    "one VT's ratio": ({"voltage": [1, 3**0.5, 1]}, "voltage of phase B is √3 too high", True),
    "CT winding": ({"current": 0.2}, "5 times too low, as from a wrong CT ratio", True),
    "CT ratio": ({"current": 1.25}, "First check that the current channels belong to this line", False),
    "one CT's ratio": ({"current": [1, 1, 0.5]}, "set `current_scale = [1, 1, 2]`", False),
    "secondary": ({"voltage": 1 / 2000, "current": 1 / 240}, "currents are in secondary values", False),
}


def positive_only(line, states):
    """The line and its states as a concentrator that sends positive sequence alone would give them."""

    def balance(values):
        return BALANCED * (values @ BALANCED.conj()) / 3

    balanced = {name: Phasors(balance(s.voltage), balance(s.current)) for name, s in states.items()}
    return with_ends(line, voltage=("V1",), current=("I1",)), balanced
