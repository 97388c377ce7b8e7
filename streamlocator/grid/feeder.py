"""A radial feeder as a tree of spans."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """A run of one conductor type, named after the node at which it ends."""

    name: str
    parent: str | None  # None: it leaves the substation
    length_km: float
    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    load_kva: complex = 0j  # connected at its far node: kW + j kvar
    indicator: str | None = None  # a fault indicator at its near end: a digital channel or an MQTT name


@dataclass(frozen=True)
class Feeder:
    """Spans in an order in which each follows its parent."""

    spans: tuple[Span, ...]
    load_exponents: tuple[float, float] = (2.0, 2.0)  # kW and kvar go as voltage to these powers in a fault

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(span.indicator for span in self.spans if span.indicator)

    def start_km(self) -> dict[str, float]:
        """How far each span's near end is from the substation, along its own path."""
        starts: dict[str, float] = {}
        ends: dict[str | None, float] = {None: 0.0}
        for span in self.spans:
            starts[span.name] = ends[span.parent]
            ends[span.name] = ends[span.parent] + span.length_km
        return starts

    def indicated(self, states: Mapping[str, bool]) -> set[str]:
        """The spans that lie beyond every tripped indicator and beyond no untripped one.

        An indicator with no state says nothing. The set is empty when the states contradict each other.
        """
        tripped = {span.name for span in self.spans if span.indicator and states.get(span.indicator)}
        passed: dict[str | None, set[str]] = {None: set()}  # those on the way, for spans not ruled out
        for span in self.spans:
            untripped = span.indicator in states and span.name not in tripped
            if span.parent in passed and not untripped:
                passed[span.name] = passed[span.parent] | (tripped & {span.name})
        return {name for name, on_the_way in passed.items() if name is not None and on_the_way == tripped}
