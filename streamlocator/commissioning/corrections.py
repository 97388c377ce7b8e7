"""Corrections as settings, and as sentences for an operator."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from streamlocator.commissioning.readings import (
    IN_ORDER,
    ROLLS,
    ChannelCorrection,
    Reading,
    TerminalCorrection,
    order_of,
)
from streamlocator.commissioning.scoring import KNOWN_FACTORS
from streamlocator.commissioning.terminal_checks import has_secondary_voltage
from streamlocator.grid.line import Terminal
from streamlocator.grid.terminal_settings import ACB, Quantity, scale_of

_KINDS: tuple[Quantity, ...] = ("voltage", "current")
_INSTRUMENTS = {"voltage": "VT", "current": "CT"}
_CAUSES = {
    ("voltage", 1e3): "in kV",
    ("current", 1e3): "in kA",
    ("voltage", 2**-0.5): "peak values, not rms",
    ("current", 2**-0.5): "peak values, not rms",
    ("voltage", 3**-0.5): "√3 too high (if they are measured from phase to phase, name other channels)",
}
_FIGURES = 5  # of a printed scale: enough for √2 and √3 to 0.01 %
_MIN_SECONDARY_RATIO = 10.0  # chosen: a smaller factor on a current is taken for a wrong tap


def changes_for(terminal: Terminal, correction: TerminalCorrection) -> dict[str, Any]:
    """The terminal's settings that must change, by key, to take in a correction."""
    listed = order_of(terminal)
    fixes = {kind: fix for kind, fix in zip(_KINDS, correction, strict=True) if getattr(terminal, kind)}
    three_channels = {kind: fix for kind, fix in fixes.items() if len(getattr(terminal, kind)) == 3}
    sources = {kind: tuple(listed[p] for p in fix.order) for kind, fix in three_channels.items()}
    shared = set(sources.values())
    target = shared.pop() if shared in ({IN_ORDER}, {ACB}) else listed
    wanted: dict[str, Any] = {"rotation": "ACB" if target == ACB else "ABC"}
    for kind, fix in fixes.items():
        source, old = sources.get(kind, target), scale_of(terminal, kind)
        # `target` is its own inverse, so it also gives the phase that each listed position holds.
        if kind in sources:
            wanted[kind] = tuple(getattr(terminal, kind)[source[p]] for p in target)
        wanted[f"{kind}_scale"] = tuple(_rounded(old[source[p]], fix.scale[p]) for p in target)
    return {key: value for key, value in wanted.items() if value != getattr(terminal, key)}


def _rounded(old: float, factor: float) -> float:
    return old * factor if abs(factor) == 1 else float(f"{old * factor:.{_FIGURES}g}")


def setting(key: str, value: object) -> str:
    """A line of TOML, marked off as code."""
    return f"`{key} = {_toml(value)}`"


def settings(changes: dict[str, Any]) -> str:
    return join(setting(*item) for item in changes.items())


def _toml(value: object) -> str:
    if isinstance(value, tuple):
        uniform = len(set(value)) == 1 and isinstance(value[0], float | int)
        return _toml(value[0]) if uniform else f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else f"{value:.10g}"


def join(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def phases(indices: Sequence[int]) -> str:
    if len(indices) == 3:
        return "all three phases"
    return f"{'phases' if len(indices) > 1 else 'phase'} {join('ABC'[p] for p in indices)}"


def at(terminal: Terminal) -> str:
    return f'terminal "{terminal.name}"'


def describe(reading: Reading, correction: TerminalCorrection) -> str:
    """What is wrong at a terminal and what to set there, to follow "At" or "at"."""
    changes = changes_for(reading.terminal, correction)
    causes = list(_order_causes(correction, changes))
    for kind, fix in zip(_KINDS, correction, strict=True):
        causes += [*_sign_causes(kind, fix), *_ratio_causes(reading, kind, fix)]
    return f"{at(reading.terminal)}, {', and '.join(causes)}: set {settings(changes)}"


def _order_causes(correction: TerminalCorrection, changes: dict[str, Any]) -> Iterable[str]:
    if "rotation" in changes:
        yield f"the phases rotate {'-'.join(changes['rotation'])}"
        return
    orders = {f"{kind}s": fix.order for kind, fix in zip(_KINDS, correction, strict=True)}
    if correction.voltage.order == correction.current.order:
        orders = {"voltages and currents": correction.voltage.order}
    for what, order in orders.items():
        if order in ROLLS:
            yield f"the phases of the {what} are rolled (what is listed as {'ABC'[order[0]]} is A)"
        elif order != IN_ORDER:
            yield f"{phases([p for p in range(3) if order[p] != p])} of the {what} are swapped"


def _sign_causes(kind: Quantity, fix: ChannelCorrection) -> Iterable[str]:
    if backward := fix.reversed_phases:
        plural, verb = ("s", "are") if len(backward) > 1 else ("", "is")
        yield f"the {_INSTRUMENTS[kind]}{plural} of {phases(backward)} {verb} reversed"


def _ratio_causes(reading: Reading, kind: Quantity, fix: ChannelCorrection) -> Iterable[str]:
    instrument = _INSTRUMENTS[kind]
    for factor in sorted({abs(factor) for factor in fix.scale} - {1.0}):
        wrong = [p for p in range(3) if abs(fix.scale[p]) == factor]
        which = f" of {phases(wrong)}" if len(wrong) < 3 else ""
        what = f"the {kind}s{which} are" if len(wrong) > 1 else f"the {kind}{which} is"
        if (kind, factor) in _CAUSES:
            yield f"{what} {_CAUSES[kind, factor]}"
        elif _secondary(reading, kind, factor):
            yield f"{what} in secondary values (use the exact {instrument} ratio, about {factor:g})"
        else:
            about = "" if factor in KNOWN_FACTORS else "about "
            size = f"{about}{max(factor, 1 / factor):.4g} times too {'low' if factor > 1 else 'high'}"
            yield f"{what} {size}, as from a wrong {instrument} ratio"


def _secondary(reading: Reading, kind: Quantity, factor: float) -> bool:
    if kind == "current":
        return factor > _MIN_SECONDARY_RATIO and reading.idle
    return has_secondary_voltage(reading)
