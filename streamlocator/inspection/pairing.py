"""Which ends belong to one line, from healthy load alone.

Any two ends' phasors fit some pi circuit. Those of one line give a circuit with no conductance, and with the
impedance angle and surge impedance of a real line. Among hundreds of ends a few others do so by chance, so
each candidate gets the odds that it is real, and the likeliest set of pairs is taken. A pair stands only if
every set without it is much less likely.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import networkx as nx
import numpy as np

from streamlocator.arrays import Floats
from streamlocator.inspection.ends import SAME_LEVEL, End, words
from streamlocator.inspection.two_port import Constants, LoadTable, TwoPorts

_MOST_LOSS = 0.2  # of the power sent: a line's losses and its instruments' errors together
_MOST_MISFIT = 0.03  # of voltage and load: class 1 instruments at both ends
_NEAR_MISFIT = 0.1  # candidates up to here are counted, to tell how often ends fit by chance
_ERROR_SCALES = (0.001, 0.007, 0.015)  # the instruments' usual misfit: its least, its default and its most
_FEWEST_FOR_A_SCALE = 5
_OVERHEAD_OHM = (200.0, 480.0)  # surge impedance, from a compact bundle to a single conductor
_CABLE_OHM = 20.0  # the least surge impedance
_MOST_COMPENSATION = 0.3  # of an overhead line's charging, by which its reactors may exceed it
# By the lowest voltage in kV: the highest R/X, and the highest reactance in ohms.
_LEVELS = ((300, 0.3, 250.0), (180, 0.45, 180.0), (90, 0.9, 110.0), (0, 2.5, 60.0))
_SAME_BUS = 0.01  # of the voltage: a smaller drop may be no more than two VTs' errors
_TWINS = 0.03  # of voltage and load: ends that differ by less may differ only in their instruments
# Natural logarithms of odds. They are chosen, and `benchmarks.pairing` measures what comes of them.
_PAIRED_ODDS = 2.0  # that both of two ends have their far ends among the data
_UNUSUAL_ODDS = -3.0  # of a cable, a line with reactors, or one too short to show a drop
_NAMED_ODDS = 3.0  # where the names agree too
_ALIKE_ODDS = 0.7  # where they only share a word that many have, such as a bay's number
_SURE_ODDS = 2.5
_MOST_RIVALS = 8  # of one end; with more, as on a test bench that copies its data, the load tells nothing
_MOST_NEAR = 40  # ends around a pair, among which other sets of pairs are tried


class Pair(NamedTuple):
    first: End
    second: End
    constants: Constants
    twins: tuple[End, ...] = ()  # like circuits at either bus, which the load cannot tell from this one


class Pairing(NamedTuple):
    pairs: list[Pair]
    rivals: dict[Hashable, list[End]]  # by key: the possible far ends of an end that was left unpaired


class _Candidate(NamedTuple):
    first: int
    second: int
    misfit: float
    unusual: bool


def pair_ends(ends: Sequence[End], table: LoadTable) -> Pairing:
    """`table` holds the steady phasors of `ends`, in their order."""
    graph = _graph(ends, list(_candidates(ends, table)))
    crowded = [node for node, count in graph.degree if count > _MOST_RIVALS]
    rivals: dict[Hashable, list[End]] = {
        ends[node].key: [ends[n] for n in _likeliest(graph, node)] for node in crowded
    }
    graph.remove_nodes_from(crowded)
    matched = [
        tuple(sorted(edge))
        for part in nx.connected_components(graph)
        for edge in nx.max_weight_matching(graph.subgraph(part).copy())
    ]
    mates = {one: other for edge in matched for one, other in (edge, edge[::-1])}
    pairs, unpaired = [], set(graph)
    for one, other in sorted(matched):
        first, second = graph.edges[one, other]["ends"]
        ours, theirs = (_twins(graph, table, own, far) for own, far in ((one, other), (other, one)))
        crossed = [(other, n) for n in ours] + [(one, n) for n in theirs]
        if _margin(graph, mates, one, other, crossed) >= _SURE_ODDS:
            twins = tuple(ends[n] for n in (*theirs, *ours))
            pairs.append(Pair(ends[first], ends[second], table.compare(first, [second]).constants(), twins))
            unpaired -= {one, other}
    for node in sorted(unpaired):
        if others := [ends[n] for n in _likeliest(graph, node) if n in unpaired]:
            rivals[ends[node].key] = others
    return Pairing(pairs, rivals)


def _likeliest(graph: nx.Graph, node: int) -> list[int]:
    return sorted(graph[node], key=lambda other: -graph.edges[node, other]["weight"])[:_MOST_RIVALS]


def _candidates(ends: Sequence[End], table: LoadTable) -> Iterator[_Candidate]:
    power_w = np.array([end.power_w if end.loaded else np.nan for end in ends])
    apparent_va = np.array(
        [abs(e.steady.voltage[0] * e.steady.current[0]) if e.steady else 0.0 for e in ends]
    )
    measured_kv = np.array([end.measured_kv or np.nan for end in ends])
    nominal_hz = np.array([end.summary.station.nominal_hz or np.nan for end in ends])
    stations = np.array([id(end.summary) for end in ends])
    for own, end in enumerate(ends):
        possible = abs(power_w + power_w[own]) < _MOST_LOSS * np.maximum(apparent_va, apparent_va[own])
        possible &= abs(np.log(measured_kv / measured_kv[own])) < math.log(SAME_LEVEL)
        possible &= ~(abs(nominal_hz - nominal_hz[own]) > 5) & (stations != stations[own])
        others = own + 1 + np.flatnonzero(possible[own + 1 :])
        if len(others) and end.measured_kv:
            ports = table.compare(own, others)
            usual, unusual = _misfits(ports, end.measured_kv)
            for at in np.flatnonzero((unusual < _NEAR_MISFIT) & ~ports.diverging):
                yield _Candidate(own, int(others[at]), float(usual[at]), bool(ports.drop[at] < _SAME_BUS))
                yield _Candidate(own, int(others[at]), float(unusual[at]), unusual=True)


def _misfits(ports: TwoPorts, voltage_kv: float) -> tuple[Floats, Floats]:
    """The misfit to the nearest plain overhead line, and to the nearest line of any kind."""
    _, most_r_over_x, most_x_ohm = next(level for level in _LEVELS if voltage_kv >= level[0])
    series, shunt = ports.equivalent_pi()
    x_ohm = np.clip(series.imag, 0, most_x_ohm)
    series = np.clip(series.real, 0, most_r_over_x * x_ohm) + 1j * x_ohm
    # The reactance is known only as well as the VTs show the drop, so the susceptance gets that much room.
    slack_ohm = _ERROR_SCALES[1] * abs(ports.v1) / ports.load_a
    least, most = np.maximum(x_ohm - slack_ohm, 0), x_ohm + slack_ohm
    overhead = least / _OVERHEAD_OHM[1] ** 2, most / _OVERHEAD_OHM[0] ** 2
    any_kind = -_MOST_COMPENSATION * overhead[1], most / _CABLE_OHM**2
    usual, unusual = (
        np.hypot(*ports.misfits(series, np.asarray(1j * np.clip(shunt.imag, *b))))
        for b in (overhead, any_kind)
    )
    return usual, unusual


def _graph(ends: Sequence[End], candidates: Sequence[_Candidate]) -> nx.Graph:
    """A node for each set of currents, and an edge for each candidate, weighted with its odds."""
    nodes = {end.key: number for number, end in reversed([*enumerate(ends)])}
    near = {
        (each.first, each.second): each.misfit for each in reversed(candidates) if each.misfit < _NEAR_MISFIT
    }
    crowd = Counter(end for pair in near for end in pair)
    best: dict[int, float] = {}
    for pair, misfit in near.items():
        best |= {end: min(misfit, best.get(end, misfit)) for end in pair}
    fitting = [misfit for misfit in best.values() if misfit < _MOST_MISFIT]
    scale = 1.5 * float(np.median(fitting)) if len(fitting) >= 2 * _FEWEST_FOR_A_SCALE else _ERROR_SCALES[1]
    scale = min(max(scale, _ERROR_SCALES[0]), _ERROR_SCALES[2])
    graph, uses = nx.Graph(), Counter(word for node in nodes.values() for word in ends[node].tags)
    for first, second, misfit, unusual in candidates:
        chance = (crowd[first] + crowd[second] - 1.5) / 2 * scale / _NEAR_MISFIT
        odds = (
            _PAIRED_ODDS
            - math.log(chance)
            - 1.5 * math.log1p((misfit / scale) ** 2)
            + _UNUSUAL_ODDS * unusual
        )
        one, other = nodes[ends[first].key], nodes[ends[second].key]
        if misfit < _MOST_MISFIT and odds > 0:
            odds += _names_odds(ends[first], ends[second], uses)
            if odds > graph.get_edge_data(one, other, {"weight": 0})["weight"]:
                graph.add_edge(one, other, weight=odds, ends=(first, second))
    return graph


def _names_odds(one: End, other: End, uses: Counter[str]) -> float:
    """For currents that are named for each other's station, and for names that share a word."""
    named = [{word for word in words(end.station) if not word.isdigit()} for end in (one, other)]
    shared = one.tags & other.tags
    mutual = one.tags & named[1] - named[0] and other.tags & named[0] - named[1]
    rare = any(uses[word] == 2 and len(word) > 2 for word in shared)
    return _NAMED_ODDS * bool(mutual or rare) + _ALIKE_ODDS * (bool(shared) + (one.stem == other.stem))


def _twins(graph: nx.Graph, table: LoadTable, own: int, far: int) -> list[int]:
    """The other ends that fit the far one, and have this one's voltage and current."""
    others = [n for n in graph[far] if n != own]
    ports = table.compare(own, others)
    alike = (ports.drop < _TWINS) & (abs(ports.i1 - ports.i2) < _TWINS * ports.load_a)
    return [n for n, is_twin in zip(others, alike, strict=True) if is_twin]


def _margin(
    graph: nx.Graph, mates: dict[int, int], one: int, other: int, also: Sequence[tuple[int, int]]
) -> float:
    """How much likelier the pairs near this one are than the best without it and some other edges."""
    near = set(islice(chain.from_iterable(nx.bfs_layers(graph, [one, other])), _MOST_NEAR))
    near |= {mates[n] for n in near if n in mates}
    held = sum(graph.edges[n, mates[n]]["weight"] for n in near if n in mates) / 2
    rest = graph.subgraph(near).copy()
    rest.remove_edges_from([(one, other), *also])
    return float(held - sum(rest.edges[edge]["weight"] for edge in nx.max_weight_matching(rest)))
