"""`[[line.terminal]]`: where one end is measured, and what lies behind it."""

import cmath
import math
from collections.abc import Collection

from streamlocator.config.table import Table, is_name, is_number, is_numbers
from streamlocator.config.units import Rating
from streamlocator.grid.line import Scale, Terminal
from streamlocator.text import suggestion

_DAY_MS = 86_400_000


def read_terminal(table: Table, rating: Rating, streams: Collection[str]) -> Terminal:
    """One terminal. `streams` are the configured streams' names; with none, any name may be used."""
    table.require("name")
    terminal = Terminal(
        name=table.text("name", ""),
        station=table.text("station", None),
        stream=table.text("stream", None),
        idcode=table.integer("idcode", None, 0, 65535),
        voltage=_read_channels(table, "voltage"),
        current=_read_channels(table, "current"),
        parallel_current=_read_channels(table, "parallel_current"),
        voltage_station=table.text("voltage_station", None),
        components=table.choice("components", ("phases", "sequence"), Terminal.components),
        vt=table.choice("vt", ("line", "bus"), Terminal.vt),
        vt_stated=table.raw("vt") is not None,
        pmu_class=table.choice("pmu_class", ("P", "M"), None),
        voltage_scale=_read_scale(table, "voltage_scale"),
        current_scale=_read_scale(table, "current_scale"),
        rotation=table.choice("rotation", ("ABC", "ACB"), Terminal.rotation),
        clock_offset_ms=table.number("clock_offset_ms", 0.0, -_DAY_MS, _DAY_MS),
        source_z1_ohm=_read_source_z1(table, rating),
        source_z0_ohm=_read_source(table, "source_z0", rating),
        limiter_ohm=table.pair("limiter_ohm", 0j),
        reactor_mvar=table.number("reactor_mvar", 0.0, high=2000),
    )
    _check_channels(table, terminal)
    if streams and terminal.stream and terminal.stream not in streams:
        hint = suggestion(terminal.stream, streams)
        table.problem("stream", f'no stream is named "{terminal.stream}"{hint}')
    if streams and terminal.measured and terminal.station is None and terminal.idcode is None:
        table.warn("station", "is not given, so this terminal cannot be found in a stream")
    return terminal


def _read_channels(table: Table, key: str) -> tuple[str, ...]:
    names = table.raw(key)
    if names is None:
        return ()
    if isinstance(names, list) and len(names) in (0, 1, 3) and all(map(is_name, names)):
        return tuple(name.strip() for name in names)
    table.wrong(key, "a list of three channel names, or of one for positive sequence")
    return (f"{key} A", f"{key} B", f"{key} C")  # stand-ins, so that the end still counts as measured


def _check_channels(table: Table, terminal: Terminal) -> None:
    lists = {key: getattr(terminal, key) for key in ("current", "parallel_current", "voltage")}
    seen: set[str] = set()
    for key, names in lists.items():
        if names and not terminal.current:
            table.problem("current", f"is missing, and {key} is of no use without it")
        if key == "voltage" and terminal.voltage_station:
            seen.clear()
        for name in names:
            if name in seen:
                table.problem(key, f'names the channel "{name}" a second time')
            seen.add(name)
    if terminal.voltage_station and not terminal.voltage:
        table.problem("voltage", "is missing, and voltage_station needs it")


def _read_scale(table: Table, key: str) -> Scale:
    value = table.raw(key)
    factors = [value] * 3 if is_number(value) else value
    if is_numbers(factors, 3) and all(factors):
        return float(factors[0]), float(factors[1]), float(factors[2])
    if value is not None:
        table.wrong(key, "a number, or three for phases A, B and C, other than 0")
    return 1.0, 1.0, 1.0


def _read_source(table: Table, stem: str, rating: Rating) -> complex | None:
    factors = rating.ohm_keys(stem)
    key = rating.given(table, factors)
    if key is None:
        return None
    value = table.pair(key, 0j) * factors[key]
    if value.imag < 0 or value == 0:
        table.wrong(key, "[R, X] with X not negative, and not both 0")
    elif stem == "source_z1" and value.real > value.imag:
        table.warn(key, "has more resistance than reactance; check that it is [R, X]")
    return value


def _read_source_z1(table: Table, rating: Rating) -> complex | None:
    """The source's impedance as given, or from its three-phase short-circuit power."""
    source = _read_source(table, "source_z1", rating)
    if not table.has("short_circuit_mva"):
        table.forbid(["x_over_r"], "needs short_circuit_mva")
        return source
    if source is not None:
        table.problem("short_circuit_mva", "repeats the source's z1; keep one of them")
    table.require("x_over_r")
    size_ohm = rating.voltage_kv**2 / table.number("short_circuit_mva", math.nan, 0.1, 2e5)
    return size_ohm * cmath.exp(1j * math.atan(table.number("x_over_r", math.nan, positive=True)))
