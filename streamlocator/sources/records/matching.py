"""Which terminals a record serves, and which of its channels are theirs. Case and spacing do not matter."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from streamlocator.comtrade.record import AnalogChannel, Contents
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
        self.stations: set[str] = set()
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
        self.stations.add(station)

    def _at_station(self, contents: Contents) -> list[Use]:
        return self._uses.get(normalise_name(contents.station), [])

    def uses(self, contents: Contents) -> list[Use]:
        """A station's relays often share channel names. The device's id then settles it, as `idcode`."""
        fitting = [use for use in self._at_station(contents) if not _absent(use, contents)]
        uses = []
        for use in fitting:
            tied = [other for other in fitting if use.currents and _channels(other) == _channels(use)]
            tied = [other for other in tied if str(other.terminal.idcode) == contents.device] or tied
            if use in tied and len(tied) > 1:
                names = " and ".join(f'"{other.line.name}"' for other in tied)
                uses.append(
                    use._replace(warnings=(f"{contents.source} fits lines {names} alike; pair it by hand.",))
                )
            elif use in tied or not tied:
                uses.append(use)
        return uses

    def explain(self, contents: Contents) -> str:
        """Why the record serves no terminal."""
        if uses := self._at_station(contents):
            return _lacking(min(uses, key=lambda use: len(_absent(use, contents))), contents)
        hint = suggestion(contents.station, self.stations) or "; set a terminal's station, or pair by hand"
        return f'{contents.source}: no terminal has the station "{contents.station}"{hint}'


def uses_by_hand(line: Line, terminal: Terminal, contents: Contents) -> Use:
    """The record must hold all the terminal's channels, or one kind of them if they are kept apart."""
    ways = [Use(line, terminal, currents=True, voltages=bool(terminal.voltage))]
    if terminal.voltage_station:
        currents, voltages = Use(line, terminal, True, False), Use(line, terminal, False, True)
        if _same(contents.station, terminal.station or ""):
            ways = [currents]
        elif _same(contents.station, terminal.voltage_station):
            ways = [voltages]
        else:
            ways += [currents, voltages]
    for use in ways:
        if not _absent(use, contents):
            return use
    raise InputError(_lacking(ways[0], contents))


def own_parts(terminal: Terminal, parts: Sequence[Contents]) -> list[Contents]:
    """Of the stations in one file that is paired by hand, those that are the terminal's."""
    if len(parts) == 1:
        return list(parts)
    stations = terminal.station or terminal.name, terminal.voltage_station or ""
    own = [part for part in parts if any(_same(part.station, station) for station in stations)]
    wanted = normalise_name(terminal.current[0])
    holding = [p for p in parts if any(wanted in map(normalise_name, each.names) for each in p.channels)]
    if not own and len(holding) != 1:
        offer = on_offer(stations[0], (part.station for part in parts), _NAMES_SHOWN)
        raise InputError(
            f'{parts[0].source}: holds the stations {offer}; set the station of "{terminal.name}"'
        )
    return own or holding


def find_channel(name: str, channels: Sequence[AnalogChannel], source: str) -> int:
    indices = [index for index, channel in enumerate(channels) if channel.name == name]
    indices = indices or [
        index for index, channel in enumerate(channels) if any(_same(other, name) for other in channel.names)
    ]
    if len(indices) != 1:
        raise InputError(
            f'{source}: {len(indices)} channels are named "{name}"; rename all but one in the file'
        )
    return indices[0]


def _same(name: str, other: str) -> bool:
    return normalise_name(name) == normalise_name(other)


def _channels(use: Use) -> list[str]:
    return [normalise_name(name) for name in use.terminal.current] if use.currents else []


def _absent(use: Use, contents: Contents) -> list[str]:
    end = use.terminal
    currents = end.current + end.parallel_current if use.currents else ()
    wanted = currents + end.voltage if use.voltages else currents
    offered = {normalise_name(name) for channel in contents.channels for name in channel.names}
    return [name for name in wanted if normalise_name(name) not in offered]


def _lacking(use: Use, contents: Contents) -> str:
    wanted = _absent(use, contents)
    shown = on_offer(wanted[0], (channel.name for channel in contents.channels), _NAMES_SHOWN)
    absent = ", ".join(f'"{name}"' for name in wanted)
    owner = f'line "{use.line.name}", terminal "{use.terminal.name}"'
    return f"{contents.source}: has no channel {absent} for {owner}; it has {shown}"
