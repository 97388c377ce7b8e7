"""Options that take `VALUE` for every terminal, or `TERMINAL=VALUE` for one, and may be repeated."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from streamlocator.errors import InputError


class Setting(NamedTuple):
    terminal: str | None  # None: every terminal that has no setting of its own
    value: Any


def per_terminal(parse: Callable[[str], Any], metavar: str) -> dict[str, Any]:
    """The keywords that make such an option in `add_argument`."""

    def setting(text: str) -> Setting:
        terminal, equals, value = text.rpartition("=")
        return Setting(terminal if equals else None, parse(value))

    return {"type": setting, "action": "append", "default": [], "metavar": f"[END=]{metavar}"}


def by_terminal(flag: str, settings: Sequence[Setting], names: Collection[str], role: str) -> dict[str, Any]:
    """The value at each terminal that was given one. `names` are the terminals that have the `role`."""
    given = dict(settings)
    for name in given:
        if name is not None:
            check_terminal(flag, name, names, role)
    return {name: given.get(name, given.get(None)) for name in names if name in given or None in given}


def check_terminal(flag: str, name: str, names: Collection[str], role: str) -> None:
    if name not in names:
        listed = " or ".join(f'"{each}"' for each in names)
        raise InputError(f'{flag}: "{name}" is not a terminal {role}; give {listed}')
