"""Which terminals a record serves, and which of its channels are theirs. Case and spacing do not matter."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from streamlocator.comtrade.header import Header
from streamlocator.errors import InputError
from streamlocator.grid.line import Line, Terminal
from streamlocator.text import normalise_name, on_offer, suggestion

_NAMES_SHOWN = 40


class Use(NamedTuple):
    """What one record gives to one terminal."""

    line: Line
    terminal: Terminal
    currents: bool
    voltages: bool
    warnings: tuple[str, ...] = ()


class TerminalIndex:
    """The measured terminals by station."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._uses: dict[str, list[Use]] = defaultdict(list)
        self._stations: set[str] = set()
        for line in lines:
            for end in line.terminals:
                if not end.measured or not end.station:
                    continue
                apart = not _same(end.voltage_station or end.station, end.station)
                self._add(
                    end.station, Use(line, end, currents=True, voltages=bool(end.voltage) and not apart)
                )
                if apart and end.voltage_station:
                    self._add(end.voltage_station, Use(line, end, currents=False, voltages=True))

    def _add(self, station: str, use: Use) -> None:
        self._uses[normalise_name(station)].append(use)
        self._stations.add(station)

    def _at_station(self, header: Header) -> list[Use]:
        return self._uses.get(normalise_name(header.station), [])

    def uses(self, header: Header) -> list[Use]:
        """A station's relays often share channel names. The device's id then settles it, as `idcode`."""
        fitting = [use for use in self._at_station(header) if not _absent(use, header)]
        uses = []
        for use in fitting:
            tied = [other for other in fitting if use.currents and _channels(other) == _channels(use)]
            tied = [other for other in tied if str(other.terminal.idcode) == header.device] or tied
            if use in tied and len(tied) > 1:
                names = " and ".join(f'"{other.line.name}"' for other in tied)
                uses.append(
                    use._replace(warnings=(f"{header.source} fits lines {names} alike; pair it by hand.",))
                )
            elif use in tied or not tied:
                uses.append(use)
        return uses

    def explain(self, header: Header) -> str:
        """Why the record serves no terminal."""
        if uses := self._at_station(header):
            return _lacking(min(uses, key=lambda use: len(_absent(use, header))), header)
        hint = suggestion(header.station, self._stations) or "; set a terminal's station, or pair by hand"
        return f'{header.source}: no terminal has the station "{header.station}"{hint}'


def uses_by_hand(line: Line, terminal: Terminal, header: Header) -> Use:
    """The record must hold all the terminal's channels, or one kind of them if they are kept apart."""
    ways = [Use(line, terminal, currents=True, voltages=bool(terminal.voltage))]
    if terminal.voltage_station:
        currents, voltages = Use(line, terminal, True, False), Use(line, terminal, False, True)
        if _same(header.station, terminal.station or ""):
            ways = [currents]
        elif _same(header.station, terminal.voltage_station):
            ways = [voltages]
        else:
            ways += [currents, voltages]
    for use in ways:
        if not _absent(use, header):
            return use
    raise InputError(_lacking(ways[0], header))


def find_channel(name: str, names: Sequence[str], source: str) -> int:
    indices = [index for index, other in enumerate(names) if other == name]
    indices = indices or [index for index, other in enumerate(names) if _same(other, name)]
    if len(indices) != 1:
        raise InputError(
            f'{source}: {len(indices)} channels are named "{name}"; rename all but one in the file'
        )
    return indices[0]


def _same(name: str, other: str) -> bool:
    return normalise_name(name) == normalise_name(other)


def _channels(use: Use) -> list[str]:
    return [normalise_name(name) for name in use.terminal.current] if use.currents else []


def _absent(use: Use, header: Header) -> list[str]:
    end = use.terminal
    currents = end.current + end.parallel_current if use.currents else ()
    wanted = currents + end.voltage if use.voltages else currents
    offered = {normalise_name(analog.channel.name) for analog in header.analogs}
    return [name for name in wanted if normalise_name(name) not in offered]


def _lacking(use: Use, header: Header) -> str:
    wanted = _absent(use, header)
    shown = on_offer(wanted[0], (analog.channel.name for analog in header.analogs), _NAMES_SHOWN)
    absent = ", ".join(f'"{name}"' for name in wanted)
    owner = f'line "{use.line.name}", terminal "{use.terminal.name}"'
    return f"{header.source}: has no channel {absent} for {owner}; it has {shown}"
