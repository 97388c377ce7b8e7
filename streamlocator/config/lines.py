"""`[[line]]`: one line with its terminals, series capacitors, tapped loads and tap."""

from collections.abc import Collection, Sequence
from pathlib import Path

from streamlocator.config.documents import Document
from streamlocator.config.feeders import longest_path, read_feeder
from streamlocator.config.sections import Conductors, forbid_constants, read_conductors
from streamlocator.config.table import Table
from streamlocator.config.terminals import read_terminal
from streamlocator.config.towers import read_towers
from streamlocator.config.units import Rating, read_distance_km, read_rating
from streamlocator.grid.feeder import Feeder
from streamlocator.grid.line import Line, SeriesCapacitor, Tap, TappedLoad, Terminal

_MAX_NAME_CHARACTERS = 200
_ROUNDING = 1e-6  # of the length: a place given as the line's end may differ from the sum of its sections


def read_lines(files: Sequence[Document], streams: Collection[str]) -> tuple[Line, ...]:
    lines = []
    users: dict[object, str] = {}
    homes: dict[str, Path] = {}
    for table, placeholders in (pair for file in files for pair in file.line_tables()):
        line = _read_line(table, streams)
        if (home := homes.setdefault(line.name, table.report.path)) != table.report.path:
            table.problem("name", f"is also that of a line in {home}")
        if placeholders:
            advice = "give the real value and delete the mark"
            table.doubt("", f"a PLACEHOLDER still stands for {', '.join(placeholders)}; {advice}")
        lines.append(line)
        for end in line.terminals:
            if end.measured and (end.station or end.idcode is not None):
                user = users.setdefault(_currents(end), line.name)
                if user != line.name:
                    table.warn("terminal", f'"{end.name}" has the same station and currents as line "{user}"')
    return tuple(lines)


def _read_line(table: Table, streams: Collection[str]) -> Line:
    name = _read_name(table)
    rating = read_rating(table)
    conductors, feeder = _read_main_line(table, rating)
    length_km = sum(section.length_km for section in conductors.sections)
    tap, tap_estimated = None, False
    if table.has("tap"):
        tap, tap_estimated = table.table("tap", lambda part: _read_tap(part, rating, length_km))
    banks = [_read_series_capacitor(bank, length_km) for bank in table.tables("series_capacitor")]
    loads = [_read_tapped_load(load, length_km) for load in table.tables("tapped_load")]
    line = Line(
        name=name,
        frequency_hz=rating.frequency_hz,
        voltage_kv=rating.voltage_kv,
        sections=conductors.sections,
        terminals=_read_terminals(table, rating, streams),
        series_capacitors=tuple(sorted(banks, key=lambda bank: bank.at_km)),
        tap=tap,
        tapped_loads=tuple(sorted(loads, key=lambda load: load.at_km)),
        feeder=feeder,
        towers=read_towers(table, length_km),
        instrument_error_percent=table.number(
            "instrument_error_percent", Line.instrument_error_percent, 0, 50
        ),
        impedance_error_percent=table.number("impedance_error_percent", Line.impedance_error_percent, 0, 50),
        susceptance_estimated=conductors.susceptance_estimated or tap_estimated,
        pickup_a=table.number("pickup_a", None, high=1e5, positive=True),
        reclose_window_s=table.number("reclose_window_s", Line.reclose_window_s, 0, 300),
    )
    _check_whole(table, line)
    return line


def _read_name(table: Table) -> str:
    table.require("name")
    name = table.text("name", "")
    if len(name) > _MAX_NAME_CHARACTERS:
        table.problem("name", f"is longer than {_MAX_NAME_CHARACTERS} characters")
    if set(name) & set("/+#"):
        table.warn("name", "has /, + or #, which will be percent-encoded in its MQTT topic")
    return name


def _read_main_line(table: Table, rating: Rating) -> tuple[Conductors, Feeder | None]:
    if not table.raw("span"):
        return read_conductors(table, rating), None
    forbid_constants(table, rating, "cannot stand beside spans, which describe the whole feeder")
    table.forbid(
        ["section", "tap", "series_capacitor", "tapped_load", "geometry"], "cannot stand beside spans"
    )
    feeder = read_feeder(table, rating)
    return Conductors(longest_path(feeder), susceptance_estimated=False), feeder


def _read_place_km(table: Table, length_km: float) -> float:
    at_km = read_distance_km(table, "at", positive=False)
    if at_km > length_km * (1 + _ROUNDING) > 0:
        key = "at_mi" if table.has("at_mi") else "at_km"
        table.problem(key, f"is past the line's end at {length_km:g} km")
    return length_km if abs(at_km - length_km) <= length_km * _ROUNDING else at_km


def _read_tap(table: Table, rating: Rating, length_km: float) -> tuple[Tap, bool]:
    """The tap, and whether its susceptance is an estimate."""
    at_km = _read_place_km(table, length_km)
    if at_km in (0, length_km):
        table.problem("at_mi" if table.has("at_mi") else "at_km", "must lie between the line's ends")
    conductors = read_conductors(table, rating)
    return Tap(at_km, conductors.sections), conductors.susceptance_estimated


def _read_series_capacitor(table: Table, length_km: float) -> SeriesCapacitor:
    table.require("x_ohm")
    at_km = _read_place_km(table, length_km)
    x_ohm = table.number("x_ohm", 0.0, high=1000, positive=True)
    level_kv = table.number("protective_level_kv", None, high=2000, positive=True)
    return SeriesCapacitor(at_km=at_km, x_ohm=x_ohm, protective_level_kv=level_kv)


def _read_tapped_load(table: Table, length_km: float) -> TappedLoad:
    table.require("rated_mva")
    return TappedLoad(
        _read_place_km(table, length_km), table.number("rated_mva", 0.0, high=2000, positive=True)
    )


def _read_terminals(table: Table, rating: Rating, streams: Collection[str]) -> tuple[Terminal, ...]:
    ends = [read_terminal(end, rating, streams) for end in table.tables("terminal")]
    if len(ends) == 1:
        ends.append(Terminal("far end" if ends[0].name != "far end" else "other end"))
    return tuple(ends)


def _check_whole(table: Table, line: Line) -> None:
    """Check what no single key shows."""
    ends = line.terminals
    measured = [end for end in ends if end.measured]
    if not measured:
        table.problem("terminal", "the line needs a [[line.terminal]] with current channels")
    elif line.feeder and measured != [ends[0]]:
        table.problem("terminal", "a feeder is measured at its first terminal only")
    elif len(ends) != (3 if line.tap else 2):
        table.problem("terminal", "a line has one or two terminals, or three with a [line.tap]")
    placed = [_currents(end) for end in measured if end.station or end.idcode is not None]
    if len(set(placed)) < len(placed):
        table.problem("terminal", "two terminals have the same station and current channels")
    if line.circuits == 1 and any(end.parallel_current for end in ends):
        table.warn("terminal", "parallel_current is of no use without z0m or 6x6 matrices")
    if sum(bank.x_ohm for bank in line.series_capacitors) > line.z1_ohm.imag > 0:
        table.warn("series_capacitor", "the banks have more reactance than the whole line; check x_ohm")


def _currents(end: Terminal) -> object:
    return end.stream, end.station, end.idcode, end.current
