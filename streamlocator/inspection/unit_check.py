"""Miles taken for kilometres, and the reverse, as the load on a line shows them.

A clock's error also changes the reactance that the load shows. It changes the susceptance in another way,
so a mistake is named only if it explains both, and better than any such error does.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from streamlocator.arrays import Complexes
from streamlocator.config.units import electrical_length_km
from streamlocator.display import KM_PER_MILE
from streamlocator.grid.line import Line, Terminal
from streamlocator.grid.sequence import TO_PHASES, to_sequences
from streamlocator.grid.terminal_settings import apply_terminal_settings
from streamlocator.inspection.ends import Steady, steady_count
from streamlocator.inspection.survey import Summary
from streamlocator.inspection.two_port import LoadTable, equivalent_pi
from streamlocator.measurements import Trace, Window
from streamlocator.signal_processing.steady_state import as_phasors
from streamlocator.text import normalise_name

_INSTRUMENTS = 0.006  # of voltage and of load: what two good sets of instruments differ by
_LINE_DATA = 0.08  # of the drop and of the charging current
_ESTIMATED_B1 = 0.3
_CLEARLY_WRONG = 2.5  # times those allowances, which the stated line must miss by
_CLOCK_ERRORS = np.exp(1j * np.radians(np.linspace(-30, 30, 1201)))
_SHORT = "the length looks like miles typed as kilometres, so every distance would be 0.62 times the true one"
_LONG = "the length looks like kilometres typed as miles, or every constant is per mile but typed as per km"
# The true impedance and susceptance over the stated ones.
_MISTAKES = (
    (KM_PER_MILE, KM_PER_MILE, f"{_SHORT}; use length_mi"),
    (
        1 / KM_PER_MILE,
        1.0,
        "the impedances look like ohms per mile typed as per km; use z1_ohm_per_mi and z0_ohm_per_mi",
    ),
    (1 / KM_PER_MILE, 1 / KM_PER_MILE, _LONG),
    (
        KM_PER_MILE,
        1.0,
        "the impedances look like ohms per km typed as per mile; use z1_ohm_per_km and z0_ohm_per_km",
    ),
)


def unit_mistakes(line: Line, window: Window) -> list[str]:
    """The sentence that names a mistake, if the steady start of a window as measured shows one."""
    traces = apply_terminal_settings(line, window).traces
    ends = [_steady(window.origin_s, traces[t.name], line) for t in line.terminals if t.name in traces]
    simple = not line.tap and not line.series_capacitors and not any(t.reactor_mvar for t in line.terminals)
    if len(ends) != 2 or not all(ends) or not simple:
        return []
    ports = LoadTable(ends).compare(0, [1])
    b1_us = sum(section.b1_us_per_km * section.length_km for section in line.sections)

    def misfit(z_ratio: float, b_ratio: float, turns: Complexes | complex = 1) -> float:
        """In allowances, with the second end's phasors turned by whichever of `turns` suits best."""
        series, shunt = equivalent_pi(line.z1_ohm * z_ratio, b1_us * b_ratio)
        voltage, current = ports._replace(v2=ports.v2 * turns, i2=ports.i2 * turns).misfits(series, shunt)
        charging = abs(shunt * ports.v1) / ports.load_a
        doubt = _ESTIMATED_B1 if line.susceptance_estimated else _LINE_DATA
        shares = (
            voltage / (_INSTRUMENTS + _LINE_DATA * ports.drop),
            current / (_INSTRUMENTS + doubt * charging),
        )
        return float(np.maximum(*shares).min())

    z1_ohm, shown_us = ports.constants()
    mistakes = list(_MISTAKES)
    if line.susceptance_estimated:  # an estimate of B1 errs with the stated length and reactance
        mistakes += [(z, 1 / z, advice) for z, b, advice in _MISTAKES if z != b]
        mistakes.append((1.0, KM_PER_MILE**2, _MISTAKES[0][2]))  # with the whole line's impedance right
    z_ratio, b_ratio, advice = min(mistakes, key=lambda mistake: misfit(*mistake[:2]))
    if not (
        z1_ohm
        and misfit(z_ratio, b_ratio) < min(1, misfit(1, 1, _CLOCK_ERRORS))
        and misfit(1, 1) > _CLEARLY_WRONG
    ):
        return []
    shown = f"X1 = {z1_ohm.imag:.3g} Ω where {line.z1_ohm.imag:.3g} is stated"
    if shown_us and all(section.kind == "overhead" for section in line.sections):
        length_km = electrical_length_km(z1_ohm.imag, shown_us, line.frequency_hz)
        shown += f", and a length of about {length_km:.3g} km where {line.length_km:.3g} is stated"
    return [f"The load shows {shown}: {advice}."]


def _steady(origin_s: int, trace: Trace, line: Line) -> Steady | None:
    frames = as_phasors(trace, line.frequency_hz, 2)
    if frames.voltage is None:
        return None
    count = steady_count(frames.voltage, frames.current)
    volts, amperes = (to_sequences(part[:count])[:, 1] for part in (frames.voltage, frames.current))
    return Steady(origin_s, frames.time_s[:count], volts, amperes) if count > 1 else None


def excerpt_window(line: Line, stations: Mapping[str, Sequence[Summary]]) -> Window:
    """A line's phasors from the surveyed stations, which are by their normalised names."""
    found = {}
    for terminal in line.terminals:
        own = stations.get(normalise_name(terminal.station or ""), ())
        own = [each for each in own if terminal.idcode in (None, each.station.idcode, each.stream_idcode)]
        own = [each for each in own if each.source == terminal.stream] or own
        if len(own) == 1 and own[0].excerpt and (trace := _trace(terminal, own[0])):
            found[terminal.name] = own[0].excerpt.origin_s, trace
    origin_s = min((own_s for own_s, _ in found.values()), default=0)
    traces = {
        name: Trace(trace.time_s + (own_s - origin_s), trace.rate_hz, trace.voltage, trace.current)
        for name, (own_s, trace) in found.items()
    }
    return Window(origin_s, traces)


def _trace(terminal: Terminal, summary: Summary) -> Trace | None:
    columns = {normalise_name(channel.name): n for n, channel in enumerate(summary.station.phasors)}
    lists = [
        [columns.get(normalise_name(name), -1) for name in names]
        for names in (terminal.voltage, terminal.current)
    ]
    if summary.excerpt is None or terminal.voltage_station or not all(own and min(own) >= 0 for own in lists):
        return None
    to_phases = TO_PHASES.T if terminal.components == "sequence" else np.eye(3)
    phasors = summary.excerpt.phasors
    voltage, current = (phasors[:, own] @ (to_phases if own[1:] else TO_PHASES.T[1:2]) for own in lists)
    whole = np.isfinite(voltage + current).all(axis=1) & voltage.any(axis=1)
    return Trace(summary.excerpt.time_s, summary.rate_hz, voltage, current).at(whole)
