"""The ends that each line may have: proposed by their names, and tried on the load."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from enum import Enum
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from streamlocator.arrays import Floats
from streamlocator.importing.line_data import LineData
from streamlocator.importing.names import LEADS, SAME, likeness, mentions
from streamlocator.inspection.ends import End
from streamlocator.inspection.pairing import pair_ends
from streamlocator.inspection.two_port import LoadTable, TwoPorts, equivalent_pi

_INSTRUMENTS = 0.025  # of voltage and of load: class 1 at both ends
_LINE_DATA = 0.15  # of the drop and of the charging current
_SURGE_OHM = 370.0  # of an overhead line, for the charging of one whose B1 is not given
_SAME_POWER = 0.15  # between the ends of a line, with its losses
_MOST_NAMESAKES = 50  # of the ends that a bus's name fits, the best
_MENTION = 0.6  # added to the likeness of names for each thing that the channels mention


class Proof(Enum):
    """The grounds for a match."""

    LOAD_AND_NAMES = "the load fits the line, and the names agree"
    LOAD_AND_ONE_NAME = "the load fits the line, and one end's name agrees"
    NAMES = "the names agree, but there is no load to prove it"
    MISFIT = "the names agree, but the load does not fit the line"
    LOAD_AND_LINE = "the load fits, and the data name the line but not its buses"
    LOAD = "the load fits this line and no other, but no name agrees; confirm the PLACEHOLDER"
    ONE_END = "one end is found, by its name alone"
    LAST_FREE = "one end is found, as the only free one at its station; confirm the PLACEHOLDER"


class Match(NamedTuple):
    ends: tuple[End | None, End | None]
    proof: Proof
    names: float = 0.0  # how well they agree
    misfit: float = 0.0  # in tolerances
    rivals: tuple[End, ...] = ()  # other circuits between the same stations, which fit as well

    @property
    def keys(self) -> frozenset[Hashable]:
        return frozenset(end.key for end in self.ends if end)


class Proposer:
    """Each method proposes the matches of one kind for a line. Ends whose key is `taken` are passed over."""

    def __init__(self, lines: Sequence[LineData], ends: Sequence[End], taken: set[Hashable]) -> None:
        self._lines, self._ends, self._taken = lines, ends, taken
        self._table = LoadTable([end.steady for end in ends])
        self._at_station: dict[str, list[int]] = defaultdict(list)
        for number, end in enumerate(ends):
            self._at_station[end.station].append(number)
        self._namesakes = cache(self._find_namesakes)

    def by_both_names(self, line: LineData) -> Iterator[Match]:
        for first, second, names, misfit in self._named_pairs(line):
            if misfit < 1:
                yield Match((first, second), Proof.LOAD_AND_NAMES, names, misfit)

    def by_one_name(self, line: LineData) -> Iterator[Match]:
        """Of hundreds of ends some fit any line by chance, so the two must also pair without its data."""
        for side in (0, 1):
            for own, score in self._named(line, side).items():
                strangers = [n for n in self._partners.get(own, ()) if n not in self._of_known_buses]
                for other, misfit in self._compared(line, own, strangers):
                    ends = self._ends[own], self._ends[other]
                    if misfit < 1:
                        yield Match(ends[::-1] if side else ends, Proof.LOAD_AND_ONE_NAME, score, misfit)

    def despite_the_load(self, line: LineData) -> Iterator[Match]:
        """A wrong clock, a reversed CT or a wrong unit leaves the power at the two ends of one size."""
        pairs = list(self._named_pairs(line))
        for first, second, names, misfit in pairs:
            low_w, high_w = np.sort(np.abs([first.power_w, second.power_w]))
            unlike = 0.0 if np.isnan(misfit) else float(1 - low_w / (high_w + 1)) / _SAME_POWER
            if unlike < 1 or (len(pairs) == 1 and names >= 2 * LEADS) or names > 2 * SAME + _MENTION:
                yield Match((first, second), Proof.NAMES if np.isnan(misfit) else Proof.MISFIT, names, unlike)

    def by_load(self, line: LineData) -> Iterator[Match]:
        """No bus's name is among the stations', but the line's may be in theirs or in their channels'."""
        pairs, ports = self._strangers
        for pair, misfit in zip(pairs, _misfits(line, ports).tolist() if pairs else (), strict=True):
            first, second = (self._ends[n] for n in pair)
            if misfit < 1 and first.suits(line.voltage_kv, line.frequency_hz):
                names = sum(mentions(end, line.name, "", "", line.voltage_kv)[0] for end in (first, second))
                yield Match((first, second), Proof.LOAD_AND_LINE if names else Proof.LOAD, names, misfit)

    def lone(self, line: LineData) -> Iterator[Match]:
        """With no load to prove it, the name must be sure and the end must not plainly be another line's."""
        for side in (0, 1):
            for own, score in self._named(line, side).items():
                end = self._ends[own]
                if score >= LEADS and (score > SAME or own not in self._partners):
                    # Among several, the one that no other line has taken may as well be a transformer's.
                    sole = all(self._ends[n].key == end.key for n in self._at_station[end.station])
                    proof = Proof.ONE_END if sole or score > SAME else Proof.LAST_FREE
                    yield Match((None, end) if side else (end, None), proof, score)

    @cached_property
    def _partners(self) -> dict[int, list[int]]:
        """Each end's far end by the load alone, and the circuits that may be taken for it."""
        numbers = {end: number for number, end in enumerate(self._ends)}
        partners = {}
        for first, second, _, twins in pair_ends(self._ends, self._table).pairs:
            for own, far in ((first, second), (second, first)):
                partners[numbers[own]] = [numbers[end] for end in (far, *twins)]
        return partners

    @cached_property
    def _of_known_buses(self) -> set[int]:
        named = {(line.sought(side), line.voltage_kv) for line in self._lines for side in (0, 1)}
        return {number for bus in named for number, score in self._namesakes(*bus).items() if score >= LEADS}

    @cached_property
    def _strangers(self) -> tuple[list[tuple[int, int]], TwoPorts]:
        """The pairs by the load alone that are at no bus of the files."""
        pairs = [(own, far[0]) for own, far in self._partners.items() if own < far[0]]
        pairs = [pair for pair in pairs if self._of_known_buses.isdisjoint(pair)]
        each = [self._table.compare(own, [far]) for own, far in pairs] or [self._table.compare(0, [])]
        return pairs, TwoPorts._make(map(np.concatenate, zip(*each, strict=True)))

    def _find_namesakes(self, bus: str, voltage_kv: float | None) -> dict[int, float]:
        scores = ((likeness(bus, station, voltage_kv), own) for station, own in self._at_station.items())
        return {number: score for score, own in scores if score for number in own}

    def _named(self, line: LineData, side: int) -> dict[int, float]:
        """The free ends whose names fit one of a line's buses, and how well."""
        namesakes = self._namesakes(line.sought(side), line.voltage_kv)
        namesakes = {
            n: score
            for n, score in namesakes.items()
            if self._ends[n].suits(line.voltage_kv, line.frequency_hz)
        }
        # A station of just this name rules out those that are only like it, even when its ends are taken.
        best = max(namesakes.values(), default=0)
        scores = {}
        for number, score in namesakes.items():
            end = self._ends[number]
            mentioned = sum(mentions(end, line.name, line.buses[1 - side], line.circuit, line.voltage_kv))
            mentioned += any(
                end.names(end.current) == relay.current for relay in line.relays[side : side + 1]
            )
            if end.key not in self._taken and (score == best or mentioned):
                scores[number] = score + _MENTION * mentioned
        return dict(sorted(scores.items(), key=lambda pair: -pair[1])[:_MOST_NAMESAKES])

    def _compared(self, line: LineData, own: int, others: Sequence[int]) -> Iterator[tuple[int, float]]:
        """Each other end's misfit with this one on the line. NaN where the load cannot tell."""
        others = [n for n in others if self._ends[n].summary is not self._ends[own].summary]
        if not others:
            return iter(())
        loaded = [self._ends[own].loaded or self._ends[n].loaded for n in others]
        misfits = np.where(loaded, _misfits(line, self._table.compare(own, others)), np.nan)
        return zip(others, misfits.tolist(), strict=True)

    def _named_pairs(self, line: LineData) -> Iterator[tuple[End, End, float, float]]:
        firsts, seconds = self._named(line, 0), self._named(line, 1)
        for first, score in firsts.items():
            for second, misfit in self._compared(line, first, list(seconds)):
                yield self._ends[first], self._ends[second], score + seconds[second], misfit


def _misfits(line: LineData, ports: TwoPorts) -> Floats:
    """In tolerances, so that the load fits the line where this is under 1."""
    stated_us = line.b1_us
    series, shunt = equivalent_pi(line.z1_ohm, stated_us or 1e6 * line.z1_ohm.imag / _SURGE_OHM**2)
    voltage, current = ports.misfits(series, shunt)
    charging = abs(shunt * ports.v1) / ports.load_a
    doubt = _LINE_DATA if stated_us else 1.0
    shares = voltage / (_INSTRUMENTS + _LINE_DATA * ports.drop), current / (_INSTRUMENTS + doubt * charging)
    return np.where(ports.diverging, np.inf, np.maximum(*shares))
