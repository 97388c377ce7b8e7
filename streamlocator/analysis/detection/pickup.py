"""Pickup currents, side by side. `pickup_a` in the configuration replaces the first two."""

from streamlocator.grid.line import Line
from streamlocator.signal_processing.pmu_filters import LONG_CYCLES

_LEAST_PICKUP_A = 40.0  # 2 % of a 2,000 A CT, about the least that it measures reliably
_DIFFERENTIAL_CHARGING = 0.6  # of the charging current: its compensation is off by less, even if estimated
_BUS_VT_CHARGING = 1.3  # of the same: with a bus VT, all of it seems to be missing once the line is open
_SINGLE_ENDED_CHARGING = 0.25  # of the same: what a change in voltage does to one end's share
_SINGLE_ENDED_LOAD = 0.1  # of the load: more than the standing unbalance of an untransposed line
_INRUSH_CHARGING = 3.0  # of the charging current: a short window shows up to this as a line is energised
_LOAD_STEP = 1.2  # of the largest tapped load's rated current: switching it in, at an emergency rating
_COLD_LOAD = 1.5  # of all tapped loads' rated currents, as they come back together after an outage


def differential_pickup_a(line: Line, span_cycles: float) -> float:
    """The least differential current that counts. A long filter shows about half of a short fault's."""
    pickup_a = line.pickup_a or max(_LEAST_PICKUP_A, _DIFFERENTIAL_CHARGING * line.charging_a)
    if span_cycles > LONG_CYCLES:
        pickup_a /= 2
    if line.pickup_a is None:
        pickup_a = max(pickup_a, _load_step_a(line))
    if line.pickup_a is None and any(terminal.vt == "bus" for terminal in line.terminals):
        return max(pickup_a, _BUS_VT_CHARGING * line.charging_a)
    return pickup_a


def single_ended_pickup_a(line: Line, load_a: float) -> float:
    """The least unbalance current that counts from one end, where load does not cancel."""
    return line.pickup_a or max(
        _LEAST_PICKUP_A,
        _SINGLE_ENDED_LOAD * load_a,
        _SINGLE_ENDED_CHARGING * line.charging_a,
        _load_step_a(line),
    )


def inrush_a(line: Line) -> float:
    """The most current that closing a pole onto the healthy line may seem to draw."""
    return _INRUSH_CHARGING * line.charging_a + _COLD_LOAD * line.tapped_a


def _load_step_a(line: Line) -> float:
    return _LOAD_STEP * max(map(line.rated_a, line.tapped_loads), default=0.0)
