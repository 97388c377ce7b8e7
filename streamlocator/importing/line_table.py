"""A table of lines in CSV or Excel, with a row for each line or each section."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from streamlocator.errors import InputError
from streamlocator.importing.headings import Column, read_heading, stated_base_mva
from streamlocator.importing.line_data import MAX_LINES, Defaults, Imported, LineData
from streamlocator.importing.table_rows import Header, RowReader
from streamlocator.tables.numbers import Numbers, is_numeric
from streamlocator.tables.rows import Row, Sheet, find_headers, read_sheets, rows_below
from streamlocator.text import normalise_name, on_offer

MAX_BYTES = 16 << 20
MAX_ROWS = 5 * MAX_LINES
MAX_COLUMNS = 300
_PROBLEMS_SHOWN = 10
_PARALLEL_LENGTHS = 0.9  # the shorter of two parallel circuits is seldom less of the longer
_ROUNDING = 0.002  # of a sum of rounded values
_TOTAL = re.compile(
    r"(?:(?:grand|sub|line)[ -]?)?(?:totals?|sum|average|mean|итого|всего|summe|gesamt)(?:[ :(].*)?"
    r"|.* (?:sub-?)?totals?:?",
    re.IGNORECASE,
)
_TEXTS = ("name", "number", "from", "to", "from_pmu", "to_pmu", "circuit", "section", "kind")
_IMPEDANCES = ("r1", "x1", "z1")


class _Group(NamedTuple):
    """The rows of one line."""

    name: str
    circuit: str
    rows: list[RowReader]


def read_table(path: Path, defaults: Defaults) -> Imported:
    """The lines on every sheet that has them. All the bad rows are refused together."""
    imported, problems = Imported(), []
    sheets = read_sheets(path, MAX_BYTES)
    found = list(find_headers(sheets, partial(_find_header, defaults=defaults)))
    for sheet, header in found:
        rows = list(islice(rows_below(sheet, header.row), MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{sheet.source}: has more than the limit of {MAX_ROWS:,} rows")
        numeric = [place for quantity, (place, _) in header.columns.items() if quantity not in _TEXTS]
        numbers = Numbers(row.cell(place) for row in rows for place in numeric)
        readers = [RowReader(row, header, numbers) for row in rows]
        groups = _groups(readers, header)
        for group in groups:
            try:
                imported.lines.append(_read_line(group, header, sheet))
            except InputError as problem:
                problems.append(str(problem))
        imported.notes += _notes(sheet, header, readers, groups)
    if problems:
        more = [f"and {len(problems) - _PROBLEMS_SHOWN} more"] if problems[_PROBLEMS_SHOWN:] else []
        raise InputError("\n  ".join(problems[:_PROBLEMS_SHOWN] + more))
    if not imported.lines:
        wanted = "Line, From, To, kV, Length (km), R1 (ohm), X1 (ohm), R0 (ohm), X0 (ohm)"
        raise InputError(
            f"{path}: " + ("lists no lines" if found else f"has no header row such as: {wanted}")
        )
    unread = [
        sheet.source for sheet in sheets if not sheet.delimiter and all(sheet is not s for s, _ in found)
    ]
    imported.notes += [f"{source}: has no table of lines, and was passed over" for source in unread]
    return imported


def _notes(
    sheet: Sheet, header: Header, rows: Sequence[RowReader], groups: Sequence[_Group]
) -> Iterator[str]:
    if joined := [group.name for group in groups if group.rows[1:]]:
        names = on_offer("", joined, _PROBLEMS_SHOWN)
        yield f"{sheet.source}: several rows are taken as the sections of {names}"
    taken = {row for group in groups for row in group.rows}
    if totals := [
        " ".join(row.row.cells[:3]).strip() for row in rows if row not in taken and _has_values(row)
    ]:
        yield f"{sheet.source}: these rows are passed over as totals: {on_offer('', totals, _PROBLEMS_SHOWN)}"
    if sheet.warning:
        yield f"{sheet.source}: {sheet.warning}"
    used = {place for place, _ in header.columns.values()}
    if unused := [heading for place, heading in enumerate(header.headings) if heading and place not in used]:
        yield f"{sheet.source}: these columns are not used: {on_offer('', unused, _PROBLEMS_SHOWN)}"


def _find_header(sheet: Sheet, rows: list[Row], defaults: Defaults) -> Header | None:
    """A header is a row, perhaps with units in the next and with the names of groups in the one before."""
    candidates = []
    for at, row in enumerate(rows):
        following = rows[at + 1] if rows[at + 1 :] else Row(0, [])
        stacked = following.cells and not any(map(is_numeric, following.cells))
        for last, headings in _readings(row, following if stacked else None):
            columns = [read_heading(heading, defaults.length_unit) for heading in headings[:MAX_COLUMNS]]
            readable = {column.quantity for column in columns if column and not column.problem}
            known = {column.quantity for column in columns if column}
            if known & {"x1", "z1"} and known & {"name", "number", "from", "circuit"}:
                candidates.append((len(readable) + len(known), at, last, headings, columns))
    if not candidates:
        return None
    _, at, last, headings, columns = max(candidates, key=lambda candidate: candidate[0])
    titles = " ".join(cell for row in rows[: at + 1] for cell in row.cells).casefold()
    frequencies = set(re.findall(r"\b([56]0) ?hz\b", titles))
    defaults = defaults._replace(
        base_mva=defaults.base_mva
        or (stated_base_mva(titles) if re.search(r"base|\bp\.?u|per.unit", titles) else None),
        frequency_hz=defaults.frequency_hz or (float(frequencies.pop()) if len(frequencies) == 1 else None),
    )
    return Header(last, _by_quantity(columns, headings, sheet.place(last)), headings, defaults)


def _readings(row: Row, following: Row | None) -> Iterator[tuple[Row, list[str]]]:
    """A row's possible headings: alone, or joined to those below. A merged cell spans the empty ones."""
    yield row, row.cells
    if following:
        pairs = list(zip_longest(row.cells, following.cells, fillvalue=""))[:MAX_COLUMNS]
        yield following, [f"{upper} {lower}".strip() for upper, lower in pairs]
        uppers = [upper for upper, _ in pairs]
        spanning: Iterator[str] = accumulate(uppers, lambda left, own: own or left)
        joined = [
            (f"{upper} {lower}".strip(), lower) for upper, (_, lower) in zip(spanning, pairs, strict=True)
        ]
        yield following, [both if read_heading(both) or not lower else lower for both, lower in joined]


def _by_quantity(
    columns: Sequence[Column | None], headings: list[str], place: str
) -> dict[str, tuple[int, Column]]:
    """A quantity may stand twice in two units, and then the first serves. In one unit it is ambiguous."""
    chosen: dict[str, tuple[int, Column]] = {}
    numbered = [(at, column) for at, column in enumerate(columns) if column]
    for at, column in sorted(
        numbered, key=lambda pair: (bool(pair[1].problem), "name" not in headings[pair[0]].lower())
    ):
        first, rival = chosen.setdefault(column.quantity, (at, column))
        named = ["name" in headings[each].lower() for each in (first, at)]
        if (
            first != at
            and rival == column
            and named[0] == named[1]
            and column.quantity not in ("number", "kind")
        ):
            raise InputError(
                f'{place}: columns "{headings[first]}" and "{headings[at]}" mean the same; keep one'
            )
    for quantity, (at, column) in [*chosen.items()]:
        # Z beside R and X, or C beside B, only repeats them.
        twin = chosen.get({"z": "x", "c": "b"}.get(quantity[0], "?") + quantity[1:])
        if column.problem and twin and not twin[1].problem:
            del chosen[quantity]
        elif column.problem:
            raise InputError(f'{place}: column "{headings[at]}" {column.problem}')
    return chosen


def _groups(rows: Sequence[RowReader], header: Header) -> list[_Group]:
    """The rows by line, without titles, notes and totals. A row with no name goes on with the line above."""
    groups: dict[tuple[str, str], _Group] = {}
    naming = next((quantity for quantity in ("name", "number") if quantity in header.columns), None)
    last = None
    for row in rows:
        has_ends = row.text("from") and row.text("to")
        is_total = any(_TOTAL.fullmatch(cell[:200]) for cell in (row.text("section"), *row.row.cells[:4]))
        if is_total and (not has_ends or _TOTAL.fullmatch(row.text("section")[:200]) or _sums_up(row, last)):
            continue
        if not _has_values(row) and not (has_ends and (row.text("length") or is_numeric(row.text("kv")))):
            continue
        name, circuit = row.text(naming) if naming else "", row.text("circuit")
        if not name and last and _goes_on(row, last, named=bool(naming)):
            last.rows.append(row)
            continue
        if not name and not row.text("from") and _adds_up(row, rows):
            continue
        name = name or "-".join(filter(None, (row.text("from"), row.text("to"))))
        last = groups.setdefault((name, circuit), _Group(name, circuit, []))
        last.rows.append(row)
    circuits = {name for name, circuit in groups if circuit not in ("", "1")}
    return [
        group._replace(name=f"{group.name} {group.circuit}".strip())
        if group.name in circuits or not group.name
        else group
        for group in groups.values()
    ]


def _has_values(row: RowReader) -> bool:
    return any(re.search(r"\d", row.text(quantity)) for quantity in _IMPEDANCES)


def _sums_up(row: RowReader, group: _Group | None) -> bool:
    """Whether a row that speaks of a total spans the line above, and is not to a place of that name."""
    return group is not None and row.text("from") == group.rows[0].text("from") and len(group.rows) > 1


def _adds_up(row: RowReader, rows: Sequence[RowReader]) -> bool:
    """Whether a row with no label is the last, with the sum of the lengths above it."""
    if row is not rows[-1]:
        return False
    try:
        *lengths, total = (each.length() or 0 for each in rows if is_numeric(each.text("length")))
    except ValueError:
        return False
    return abs(sum(lengths) - total) <= _ROUNDING * total


def _goes_on(row: RowReader, group: _Group, *, named: bool) -> bool:
    """Whether a row without a name is the next section of the line above."""
    if row.text("circuit") not in ("", group.circuit):
        return False
    if not row.text("from") and not row.text("to"):
        return bool(row.text("section") or row.text("kind"))  # or else it may be a total with no label
    return named and row.text("from") in (group.rows[-1].text("to"), group.rows[-1].text("from"))


def _read_line(group: _Group, header: Header, sheet: Sheet) -> LineData:
    rows = group.rows
    if all(row.text("section").isdecimal() and len(row.text("section")) < 9 for row in rows):
        rows = sorted(rows, key=lambda row: int(row.text("section")))
    voltage_kv, frequency_hz, sections = None, None, []
    for before, row in zip([None, *rows], rows, strict=False):
        try:
            if len(row.row.cells) > len(header.headings) and sheet.delimiter == ",":
                raise ValueError(f"has {len(row.row.cells)} cells under {len(header.headings)} headings")
            if not group.name:
                raise ValueError(
                    "has values but names no line or section; if it is a total, write Total in it"
                )
            own_kv, own_hz = row.voltage_kv(), row.frequency_hz()
            voltage_kv, frequency_hz = voltage_kv or own_kv, frequency_hz or own_hz
            if own_kv not in (None, voltage_kv):
                raise ValueError(
                    f'has another voltage than the first row of "{group.name}"; name each line apart'
                )
            if before:
                _check_follows(before, row, group.name)
            sections.append(row.section(voltage_kv, frequency_hz or header.defaults.frequency_hz))
        except ValueError as problem:
            raise InputError(f"{sheet.place(row.row)}: {problem}") from None
    if len({section.name for section in sections}) < len(sections):
        for section in sections:
            section.name = ""
    buses, stations = (
        (rows[0].text(first), next((row.text(second) for row in reversed(rows) if row.text(second)), ""))
        for first, second in (("from", "to"), ("from_pmu", "to_pmu"))
    )
    frequency_hz = frequency_hz or header.defaults.frequency_hz
    return LineData(group.name, buses, voltage_kv, frequency_hz, sections, group.circuit, stations)


def _check_follows(before: RowReader, row: RowReader, name: str) -> None:
    """Two rows of one name may also be parallel circuits or a slip, which must not be put in series."""
    ends, earlier = ([normalise_name(each.text(end)) for end in ("from", "to")] for each in (row, before))
    chained = ends[0] and ends[0] == earlier[1] and ends[1] != earlier[0]
    marked = any(row.text(quantity) != before.text(quantity) for quantity in ("section", "kind"))
    short, long = sorted(each.length() or 0 for each in (row, before))
    differs = short < _PARALLEL_LENGTHS * long and row.row.number == before.row.number + 1
    if not chained and not ((marked or differs) and (ends == earlier or not all(ends) or not all(earlier))):
        raise ValueError(
            f'is a second row of "{name}" that does not go on from the first; '
            "number sections in a column Section, and parallel circuits in a column Circuit"
        )
