"""A configuration's TOML files: the main one, and those that its `include` names."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

from streamlocator.config.syntax import explain_syntax_error
from streamlocator.config.table import Report, Table, is_name
from streamlocator.errors import InputError
from streamlocator.text import decode, read_bytes

MAX_BYTES = 16 << 20  # of all the files together; 2,100 lines take about 1 MiB
MAX_INCLUDED = 5000  # files, which is one for each line of the largest utility
_LINE_HEADING = re.compile(r"^[ \t]*\[\[[ \t]*line[ \t]*\]\]", re.MULTILINE)
_PLACEHOLDER = re.compile(r"^[ \t]*(\w+)[ \t]*=[^\n]*# PLACEHOLDER\b", re.MULTILINE)


class Document(NamedTuple):
    top: Table
    text: str

    def line_tables(self) -> Iterator[tuple[Table, list[str]]]:
        """Each `[[line]]`, with its keys that are still marked PLACEHOLDER. A name does no harm."""
        parts = _LINE_HEADING.split(self.text)[1:] if "PLACEHOLDER" in self.text else []
        for table, part in zip(self.top.tables("line"), chain(parts, repeat("")), strict=False):
            yield table, [key for key in dict.fromkeys(_PLACEHOLDER.findall(part)) if key != "name"]


def read_document(report: Report) -> Document | None:
    """The file that the report is of, or None after a problem."""
    try:
        decoded = decode(read_bytes(report.path, MAX_BYTES), str(report.path))
    except InputError as problem:
        report.problems.append(str(problem))
        return None
    if decoded.warning:
        report.warnings.append(f"{report.path}: {decoded.warning}")
    return parse_document(decoded.text, report)


def parse_document(text: str, report: Report) -> Document | None:
    # Text pasted from a web page or a word processor brings no-break spaces, which nobody can see.
    text = text.replace("\xa0", " ")
    try:
        return Document(Table(tomllib.loads(text), report), text)
    except (ValueError, RecursionError) as problem:
        report.problems.append(f"{report.path}: is not valid TOML: {explain_syntax_error(text, problem)}")
        return None


def included_documents(main: Document) -> Iterator[Document]:
    """The included files. They hold lines and streams only, and their paths are relative to themselves."""
    size = len(main.text)
    for path in _included_paths(main.top):
        document = read_document(replace(main.top.report, path=path))
        if document is None:
            continue
        size += len(document.text)
        if size > MAX_BYTES:
            main.top.problem("include", f"the files together are over the limit of {MAX_BYTES >> 20} MiB")
            return
        settings = ["include", "version", "mqtt", "http", "store", "pipeline", "display"]
        document.top.forbid(settings, f"belongs in {main.top.report.path}, not in a file that it includes")
        yield document


def _included_paths(top: Table) -> list[Path]:
    value, main = top.raw("include"), top.report.path
    patterns = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(patterns, list) or not all(map(is_name, patterns)):
        top.wrong("include", 'a list of files, such as ["north.toml", "regions/*.toml"]')
        return []
    paths: dict[Path, Path] = {}  # by the file itself, so that each counts once
    for pattern in patterns:
        path = main.parent / pattern.replace("\\", "/")
        found = _matching(path) if "*" in path.name else [path]
        if not found:
            top.problem("include", f'no file matches "{pattern}"')
        paths |= {each.resolve(): each for each in found}
        if len(paths) > MAX_INCLUDED:
            top.problem("include", f"names more than the limit of {MAX_INCLUDED:,} files")
            return []
    paths.pop(main.resolve(), None)
    return list(paths.values())


def _matching(pattern: Path) -> list[Path]:
    """The files that a name with * stands for, without the hidden ones that editors leave."""
    try:
        found = pattern.parent.glob(re.sub(r"\*+", "*", pattern.name))
        return sorted(islice((path for path in found if not path.name.startswith(".")), MAX_INCLUDED + 1))
    except OSError:
        return []
