"""Each file to its reader."""

from collections.abc import Sequence
from pathlib import Path

from streamlocator.errors import InputError
from streamlocator.formats import first_bytes, unread_format
from streamlocator.importing.line_data import MAX_LINES, Defaults, Imported
from streamlocator.importing.line_table import read_table
from streamlocator.importing.psse import read_case
from streamlocator.importing.relay import join_relays, read_relay
from streamlocator.sources.records.catalogue import is_stream
from streamlocator.sources.records.cev import is_report

_FOR_DATA = (".cfg", ".dat", ".cff", ".zip", ".zic", ".parquet")


def read_lines(paths: Sequence[Path], defaults: Defaults) -> Imported:
    """The lines of all the files. Raises `InputError` for the first that cannot be used."""
    paths = list(dict.fromkeys(paths))
    cases, sequences = ([path for path in paths if path.suffix.lower() == s] for s in (".raw", ".seq"))
    whole, relays = Imported(), []
    for path in paths:
        suffix = path.suffix.lower()
        if suffix == ".seq":
            if not any(_sequence_file(case, sequences, alone=len(cases) == 1) == path for case in cases):
                raise InputError(f"{path}: needs the .raw case that it belongs to, of the same name")
            continue
        if suffix == ".raw":
            part = read_case(path, _sequence_file(path, sequences, alone=len(cases) == 1), defaults)
        elif suffix in (".hdr", ".cev") or is_report(first_bytes(path)):
            part = read_relay(path, defaults)
            relays += part.lines
            part.lines = []
        elif suffix in _FOR_DATA or is_stream(path):
            raise InputError(f"{path}: holds measurements, not line data; put it after --data")
        elif suffix != ".xls" and (reason := unread_format(path)):  # many an .xls is text
            raise InputError(f"{path}: {reason}")
        else:
            part = read_table(path, defaults)
        whole.lines += part.lines
        whole.notes += part.notes
        if len(whole.lines) > MAX_LINES:
            raise InputError(f"{path}: takes the lines past the limit of {MAX_LINES:,}")
    whole.lines += join_relays(relays)
    return whole


def _sequence_file(case: Path, given: Sequence[Path], *, alone: bool) -> Path | None:
    """The one that is given for a case, or else the one beside it."""
    if alone and len(given) == 1:
        return given[0]
    named = [path for path in given if path.stem.casefold() == case.stem.casefold()]
    beside = [path for suffix in (".seq", ".SEQ") if (path := case.with_suffix(suffix)).is_file()]
    return next(iter(named + beside), None)
