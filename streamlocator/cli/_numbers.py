"""Numbers on the command line."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from functools import partial

_LARGEST = 1e15
_Kind = type[int] | type[float]


def positive(kind: _Kind) -> Callable[[str], float]:
    """An argument type for a finite number above zero."""
    return partial(_parse, kind, lambda number: 0 < number < _LARGEST, "above 0")


def within(low: float, high: float, kind: _Kind = float) -> Callable[[str], float]:
    """An argument type for a number in a closed range."""
    return partial(_parse, kind, lambda number: low <= number <= high, f"from {low:.7g} to {high:.7g}")


def _parse(kind: _Kind, accepts: Callable[[float], bool], limits: str, text: str) -> float:
    with suppress(ValueError):
        if accepts(kind(text)):
            return kind(text)
    noun = "a whole number" if kind is int else "a number"
    raise argparse.ArgumentTypeError(f"must be {noun} {limits}, not {text!r}")
