"""A PSS/E case's lines: its .raw file's non-transformer branches, and their zero sequence in its .seq."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from streamlocator.config.units import MAX_LENGTH_KM
from streamlocator.errors import InputError
from streamlocator.importing.line_data import KM_PER_UNIT, Defaults, Imported, LineData, unit_of_lengths
from streamlocator.importing.psse_records import Entry, Fields, read_entries, split_sections
from streamlocator.inspection.draft import SectionDraft
from streamlocator.text import on_offer

REVISIONS = range(29, 37)
_TIE_PU = 1e-4  # PSS/E's own threshold, up to which a branch has no impedance
_NAMES_SHOWN = 10

_Key = tuple[int, int, str]  # the lower bus, the higher bus and the circuit


class _Bus(NamedTuple):
    name: str
    base_kv: float


class _Branch(NamedTuple):
    buses: tuple[int, int]
    circuit: str
    z1_pu: complex
    b1_pu: float
    in_service: bool
    length: float
    shunts: bool  # whether reactors or capacitors are switched with it


class _ZeroSequence(NamedTuple):
    branches: dict[_Key, tuple[complex, float]]  # impedance and susceptance
    mutuals: dict[_Key, list[complex | None]]  # None for one that is not to a circuit between the same buses


def read_case(path: Path, sequence_path: Path | None, defaults: Defaults) -> Imported:
    entries = read_entries(path)
    if len(entries) < 4:
        raise InputError(f"{path}: is not a PSS/E case, which starts with three lines of heading")
    heading = entries[0].fields()
    base_mva, revision = heading.number(1, "SBASE", 100.0), _revision(heading, entries)
    if base_mva <= 0:
        raise InputError(f"{heading.place}: SBASE must be above 0")
    stated_hz = heading.number(5, "BASFRQ", 0.0)
    frequency_hz = defaults.frequency_hz or (stated_hz if stated_hz in (50, 60) else None)
    # System-wide data may come first from revision 34, and fixed shunts have a section from revision 31.
    body = entries[3:]
    leading = revision >= 34 and not _is_bus(body)
    sections = split_sections(body, 4 + (revision >= 31) + leading)
    buses = _read_buses(sections[leading])
    branches = [_read_branch(entry.fields(), revision, buses) for entry in sections[-1]]
    zero = _read_sequence(sequence_path, revision) if sequence_path else _ZeroSequence({}, {})
    imported = Imported(
        notes=[] if sequence_path else [f"{path}: has no .seq beside it, and so no zero sequence"]
    )
    left_out: dict[str, list[str]] = defaultdict(list)
    circuits = Counter(_key(*branch.buses, "") for branch in branches)
    lengths = []
    for branch in branches:
        name = "-".join(buses[bus].name for bus in branch.buses)
        name += f" {branch.circuit}" if circuits[_key(*branch.buses, "")] > 1 else ""
        if reason := _not_a_line(branch, buses):
            left_out[reason].append(name)
        else:
            imported.lines.append(_line(name, branch, buses, zero, base_mva, frequency_hz))
            lengths.append(branch.length)
    if not imported.lines:
        raise InputError(
            f"{path}: has no branch that is a line" + "".join(f"; some {why}" for why in left_out)
        )
    for reason, names in left_out.items():
        imported.notes.append(
            f"{path}: these branches {reason}, and are left out: {on_offer('', names, _NAMES_SHOWN)}"
        )
    _set_lengths(imported, lengths, defaults.length_unit, frequency_hz, path)
    return imported


def _revision(heading: Fields, entries: list[Entry]) -> int:
    """Files before revision 31 do not state it."""
    if heading.number(0, "IC, the change code,", 0.0) != 0:
        raise InputError(f"{heading.place}: holds only changes to another case; save the whole case")
    revision = int(heading.number(2, "REV", 0.0))
    if not revision:
        return 33 if any("FIXED SHUNT" in entry.text.upper() for entry in entries) else 30
    if revision not in REVISIONS:
        way_out = f"save it as one from {REVISIONS[0]} to {REVISIONS[-1]}"
        raise InputError(f"{heading.place}: is of PSS/E revision {revision}; {way_out}")
    return revision


def _is_bus(entries: list[Entry]) -> bool:
    first = next((entry.text.strip() for entry in entries if entry.text.strip()), "0")
    return first[0] in "123456789"


def _read_buses(entries: list[Entry]) -> dict[int, _Bus]:
    """A name that two buses of one voltage share gets the number too."""
    buses = {}
    for fields in (entry.fields() for entry in entries):
        buses[fields.bus(0)] = _Bus(fields.text(1) or str(fields.bus(0)), fields.number(2, "BASKV", 0.0))
    uses = Counter(buses.values())
    return {n: bus._replace(name=f"{bus.name} {n}") if uses[bus] > 1 else bus for n, bus in buses.items()}


def _read_branch(fields: Fields, revision: int, buses: Mapping[int, _Bus]) -> _Branch:
    ends = fields.bus(0), fields.bus(1)
    if absent := [bus for bus in ends if bus not in buses]:
        raise InputError(f"{fields.place}: a branch ends at bus {absent[0]}, which the case does not have")
    # From revision 34 a name and twelve ratings stand in place of three. The metered end came in 31.
    shunts = 19 if revision >= 34 else 9
    return _Branch(
        ends,
        fields.text(2, "1"),
        complex(fields.number(3, "R", 0.0), fields.number(4, "X")),
        fields.number(5, "B", 0.0),
        in_service=fields.number(shunts + 4, "ST", 1.0) != 0,
        length=fields.number(shunts + 5 + (revision >= 31), "LEN", 0.0),
        shunts=any(fields.number(shunts + at, name, 0.0) for at, name in ((1, "BI"), (3, "BJ"))),
    )


def _not_a_line(branch: _Branch, buses: Mapping[int, _Bus]) -> str | None:
    low_kv, high_kv = sorted(buses[bus].base_kv for bus in branch.buses)
    if branch.circuit[:1] in "@*" or abs(branch.z1_pu) <= _TIE_PU:
        return "are breakers or ties"
    if branch.z1_pu.imag <= 0:
        return "are series capacitors, which belong in their line as [[line.series_capacitor]]"
    if not 0.1 <= low_kv <= high_kv <= 1500:
        return "end at a bus with no base voltage"
    if high_kv > 1.1 * low_kv or branch.z1_pu.real < 0 or branch.b1_pu < 0:
        return "are transformers or equivalents"
    return None


def _line(
    name: str,
    branch: _Branch,
    buses: Mapping[int, _Bus],
    zero: _ZeroSequence,
    base_mva: float,
    frequency_hz: float | None,
) -> LineData:
    first, second = (buses[bus] for bus in branch.buses)
    base_ohm, key = first.base_kv**2 / base_mva, _key(*branch.buses, branch.circuit)
    # A planner leaves the charging of a short line at 0, which does not mean that it has none.
    section = SectionDraft(z1_ohm=branch.z1_pu * base_ohm, b1_us=1e6 * branch.b1_pu / base_ohm or None)
    z0_pu, b0_pu = zero.branches.get(key, (0j, 0.0))
    remarks = [f"From bus {branch.buses[0]} to bus {branch.buses[1]}, circuit {branch.circuit}."]
    if z0_pu.imag > 0 and z0_pu.real >= 0:
        section.z0_ohm, section.b0_us = z0_pu * base_ohm, 1e6 * b0_pu / base_ohm if b0_pu > 0 else None
        mutuals = zero.mutuals.get(key, [])
        if len(mutuals) == 1 and (z0m_pu := mutuals[0]) and z0m_pu.real >= 0 and 0 < z0m_pu.imag < z0_pu.imag:
            section.z0m_ohm = z0m_pu * base_ohm
        elif mutuals:
            remarks.append("Its mutual coupling is left out: it is not to one circuit over its whole length.")
    remarks += ["It has shunts at its ends; give any reactor inside the CTs as reactor_mvar."] * branch.shunts
    remarks += ["It is out of service in the case."] * (not branch.in_service)
    ends = first.name, second.name
    return LineData(name, ends, first.base_kv, frequency_hz, [section], branch.circuit, remarks=remarks)


def _set_lengths(
    imported: Imported, lengths: list[float], unit: str | None, frequency_hz: float | None, path: Path
) -> None:
    """A case does not say which unit its lengths are in."""
    stated = [
        (length, line.sections[0]) for length, line in zip(lengths, imported.lines, strict=True) if length > 0
    ]
    if stated and unit is None:
        constants = [(length, (each.z1_ohm or 0j).imag, each.b1_us or 0.0) for length, each in stated]
        unit = unit_of_lengths(constants, frequency_hz) if frequency_hz else None
        found = f"are taken as {unit}, since only that suits the impedances" if unit else "are not used"
        imported.notes.append(f"{path}: its lengths have no unit, and {found}; --length-unit sets one")
    for length, section in stated:
        if unit and 1e-3 <= length * KM_PER_UNIT[unit] <= MAX_LENGTH_KM:
            section.length_km, section.in_miles = length * KM_PER_UNIT[unit], unit == "mi"


def _read_sequence(path: Path, case_revision: int) -> _ZeroSequence:
    """Until revision 32 machines take three sections and shunts two. Since then they take one each."""
    entries = [entry for entry in read_entries(path) if entry.text.strip()]
    if len(entries) < 2:
        raise InputError(f"{path}: is not a PSS/E sequence file")
    stated = int(entries[0].fields().number(1, "REV", 0.0))
    closing = [
        entry.text.upper().partition("BEGIN")[0]
        for entry in entries[1:]
        if entry.text.split()[0].rstrip(",/") == "0"
    ]
    labelled = next((at for at, words in enumerate(closing) if "BRANCH" in words), None)
    revision = stated or min(case_revision, 32)
    before = labelled if labelled is not None else 5 if revision < 33 else 3 if revision >= 35 else 2
    *_, branch_entries, mutual_entries = split_sections(entries[1:], before + 2)
    zero = _ZeroSequence({}, defaultdict(list))
    for fields in (entry.fields() for entry in branch_entries):
        z0_pu = complex(fields.number(3, "RLINZ", 0.0), fields.number(4, "XLINZ", 0.0))
        zero.branches[_key(fields.bus(0), fields.bus(1), fields.text(2, "1"))] = (
            z0_pu,
            fields.number(5, "BCHZ", 0.0),
        )
    for fields in (entry.fields() for entry in mutual_entries):
        one, other = (_key(fields.bus(at), fields.bus(at + 1), fields.text(at + 2, "1")) for at in (0, 3))
        # The sign is for currents that both flow from the first bus named.
        z0m_pu = complex(fields.number(6, "RM", 0.0), fields.number(7, "XM", 0.0)) * (
            1 if fields.bus(0) == fields.bus(3) else -1
        )
        whole = all(fields.number(8 + at, "a coupling's extent", at % 2) == at % 2 for at in range(4))
        for key in (one, other):
            zero.mutuals[key].append(z0m_pu if whole and one[:2] == other[:2] else None)
    return zero


def _key(one: int, other: int, circuit: str) -> _Key:
    return min(one, other), max(one, other), circuit.upper()
