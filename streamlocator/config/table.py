"""Typed reading of one TOML table, noting every problem rather than stopping at the first.

A number that is wrong reads as NaN. Comparisons with NaN are false, so later checks stay quiet about it.
"""

import cmath
import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from streamlocator.text import suggestion

Default = TypeVar("Default")
Settings = TypeVar("Settings")
Choice = TypeVar("Choice", bound=str)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e]")
_NOT_A_NUMBER = complex(math.nan, math.nan)


@dataclass
class Report:
    """The problems, warnings and doubts of one file."""

    path: Path
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


class Table:
    """One TOML table. The keys that a reader asks for are the known ones: `finish` reports the rest."""

    def __init__(self, values: Mapping[str, Any], report: Report, place: str = "") -> None:
        self.report = report
        self._values = values
        self._place = place
        self._known: set[str] = set()

    def problem(self, key: str, message: str) -> None:
        self.report.problems.append(self._sentence(key, message))

    def warn(self, key: str, message: str) -> None:
        self.report.warnings.append(self._sentence(key, message))

    def doubt(self, key: str, message: str) -> None:
        """Note a value that can be used, but would most likely give wrong distances."""
        self.report.doubts.append(self._sentence(key, message))

    def has(self, key: str) -> bool:
        self._known.add(key)
        return key in self._values

    def raw(self, key: str) -> Any:
        """The value as written, or None."""
        self._known.add(key)
        return self._values.get(key)

    def require(self, *keys: str) -> None:
        for key in keys:
            if not self.has(key):
                self.problem(key, "is missing")

    def forbid(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if self.has(key):
                self.problem(key, reason)

    def one_of(self, keys: Collection[str]) -> str | None:
        """Which of several ways to give one quantity is used."""
        self._known.update(keys)
        given = [key for key in keys if key in self._values]
        for key in given[1:]:
            self.problem(key, f"repeats {given[0]}; keep one of them")
        return given[0] if given else None

    def number(
        self, key: str, default: Default, low: float = 0, high: float = 1e9, *, positive: bool = False
    ) -> float | Default:
        value = self.raw(key)
        if value is None:
            return default
        if not is_number(value):
            self.wrong(key, "a number without quotes" if isinstance(value, str) else "a number")
        elif positive and value <= 0:
            self.wrong(key, "more than 0")
        elif not low <= value <= high:
            self.wrong(key, f"at most {high:g}" if value > high else f"at least {low:g}")
        else:
            return float(value)
        return math.nan

    def integer(self, key: str, default: Default, low: int, high: int) -> int | Default:
        value = self.raw(key)
        if type(value) is int and low <= value <= high:
            return value
        if value is not None:
            self.wrong(key, f"a whole number from {low} to {high}")
        return default

    def flag(self, key: str, default: bool) -> bool:
        value = self.raw(key)
        if value is not None and not isinstance(value, bool):
            self.wrong(key, "true or false, without quotes")
        return value if isinstance(value, bool) else default

    def text(self, key: str, default: Default) -> str | Default:
        value = self.raw(key)
        if is_name(value):
            return str(value).strip()
        if value is not None:
            self.wrong(key, "text in quotes, not empty and without control characters")
        return default

    def path(self, key: str) -> Path | None:
        """A path, relative to the configuration file unless it is absolute."""
        name = self.text(key, None)
        return None if name is None else self.report.path.absolute().parent / name

    def choice(self, key: str, options: Collection[Choice], default: Default) -> Choice | Default:
        """One of a few words, in any letter case."""
        word = self.text(key, None)
        if word is None:
            return default
        for option in options:
            if option.casefold() == word.casefold():
                return option
        self.wrong(key, "one of " + ", ".join(map(_shown, options)), suggestion(word, options))
        return default

    def pair(self, key: str, default: Default, form: str = "[R, X]") -> complex | Default:
        """Two numbers, or a magnitude and an angle, as a complex one whose real part is not negative."""
        value = self.raw(key)
        if value is None:
            return default
        if is_numbers(value, 2) and value[0] >= 0:
            return complex(*value)
        if isinstance(value, dict):
            return self.table(key, _read_polar)
        self.wrong(key, f"two numbers {form}, the first not negative")
        return _NOT_A_NUMBER

    def table(self, key: str, read: Callable[["Table"], Settings]) -> Settings:
        """What `read` makes of a sub-table, which is empty if absent and is finished after use."""
        value = self.raw(key)
        if value is not None and not isinstance(value, dict):
            self.problem(key, "must be one table, with single brackets around its heading")
        table = Table(value if isinstance(value, dict) else {}, self.report, self._within(key))
        settings = read(table)
        table.finish()
        return settings

    def tables(self, key: str) -> Iterator["Table"]:
        """Each table of an array, called by its name or else its number, and finished after use."""
        values = self.raw(key)
        if values is None:
            return
        if isinstance(values, dict):
            self.problem(key, "needs double brackets around its heading")
            values = [values]
        if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
            self.problem(key, "must be tables, each under a heading in double brackets")
            return
        names: set[str] = set()
        for number, value in enumerate(values, 1):
            name = value["name"].strip() if is_name(value.get("name")) else None
            label = f'{key} "{name}"' if name else f"{key} {number}"
            table = Table(value, self.report, self._within(label))
            if name in names:
                table.problem("name", f"is used by an earlier {key}")
            if name:
                names.add(name)
            yield table
            table.finish()

    def finish(self) -> None:
        for key in self._values:
            if key not in self._known:
                shown = key if key.isprintable() else _shown(key)
                hint = (
                    "; put it above the first heading" if key == "include" else suggestion(key, self._known)
                )
                self.problem(shown, "is not a key here" + hint)

    def wrong(self, key: str, wanted: str, hint: str = "") -> None:
        self.problem(key, f"must be {wanted}, not {_shown(self._values[key])}{hint}")

    def _within(self, label: str) -> str:
        return f"{self._place}, {label}" if self._place else label

    def _sentence(self, key: str, message: str) -> str:
        return ": ".join(part for part in (str(self.report.path), self._place, key, message) if part)


def _read_polar(table: Table) -> complex:
    table.require("magnitude", "angle_deg")
    angle_deg = table.number("angle_deg", math.nan, -90, 90)
    if 0 < angle_deg <= math.pi / 2:
        table.doubt("angle_deg", f"is only {angle_deg:g}°; if that is in radians, give it in degrees")
    return table.number("magnitude", math.nan) * cmath.exp(1j * math.radians(angle_deg))


def is_number(value: object) -> bool:
    """True for a number that arithmetic cannot overflow. NaN, infinities and booleans are not."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e15


def is_numbers(value: object, count: int) -> bool:
    return isinstance(value, list) and len(value) == count and all(map(is_number, value))


def is_name(value: object) -> bool:
    """True for text that is not blank and has no control character or line break."""
    return isinstance(value, str) and bool(value.strip()) and not _CONTROL.search(value)


def _shown(value: object) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
