"""Checks on one terminal alone: dead VT phases, a voltage far from nominal, and phases out of order."""

from collections.abc import Sequence
from itertools import product

from streamlocator.commissioning.readings import (
    IN_ORDER,
    ROLLS,
    ChannelCorrection,
    Order,
    Reading,
    TerminalCorrection,
    ThreePhase,
)
from streamlocator.commissioning.scoring import ROUGHLY, count_mistakes, nearest_known_ratio
from streamlocator.grid.line import Terminal
from streamlocator.grid.switching import is_live
from streamlocator.grid.terminal_settings import ACB, Quantity

# Where no derivation is given, the value was chosen.
USUAL_PU = 1.02  # transmission runs a little above nominal
NORMAL_PU = (0.85, 1.15)  # the range of ordinary operation, with a margin
_SECONDARY_V = (50.0, 130.0)  # a VT's secondary gives 57.7 to 120 V
NOISE_PU = 0.1  # a voltage under this is noise or induced
BALANCED = 0.1  # the greatest unbalance of a normal set of voltages
EVEN = 0.8  # smallest phase over largest: normal voltages are closer, even with a displaced neutral
_MIN_PU, _MAX_PU = 0.62, 1.3  # no working line lies outside, even in a power swing
_MAX_OPEN_END_PU = 1.5  # the Ferranti rise on a long line
_SAGGED = 0.6  # of the same phase's voltage at another terminal: no load drops so much
_FAR_FROM_BALANCE = 0.6  # one reversed phase gives an unbalance of 4, and one open pole of 1
_BALANCED_ANGLES = 0.25  # the unbalance of the angles alone, once the phases are in order
_EVEN_CURRENTS = 0.5  # smallest phase over largest: below it, a pole may be open
_INDUCED_ZERO_SEQUENCE = 0.8  # of the phase current
_LOST_PHASES_PU = ((0.2, 0.4), (0.53, 0.74))  # around 1/3 and 2/3: two phases dead, and one
_MAX_LOAD_A = 20e3  # several times any line's rating
_TIE = 0.5  # in mistakes: corrections this close to the simplest are kept too
_REACTIVE_COST = 0.4  # in mistakes, for purely reactive power: it only orders those that tie
_SWAPS: tuple[Order, ...] = (ACB, (1, 0, 2), (2, 1, 0))
_SIGNS = ((1.0, 1.0, 1.0), (-1.0, 1.0, 1.0), (1.0, -1.0, 1.0), (1.0, 1.0, -1.0))


def orders_for(terminal: Terminal, kind: Quantity) -> tuple[Order, ...]:
    """The orders that a channel list can be put in. Swapping positive and negative sequence swaps B and C."""
    if len(getattr(terminal, kind)) == 1:
        return (IN_ORDER,)
    return (IN_ORDER, ACB) if terminal.components == "sequence" else (IN_ORDER, *_SWAPS, *ROLLS)


def dead_phases(reading: Reading, others: Sequence[Reading]) -> list[int]:
    """Phases whose voltage is low although the conductor must be live, as with a blown VT fuse."""
    voltage, on_bus = reading.voltage, reading.terminal.vt == "bus"
    if voltage is None:
        return []
    if lacks_a_phase(reading):
        whole_elsewhere = any(o.terminal.vt == "line" and EVEN < o.voltage_pu < _MAX_PU for o in others)
        return [0, 1, 2] if whole_elsewhere or on_bus else []
    low = _low_phases(reading, voltage)
    if not low:
        return []
    live = is_live(reading.line, voltage.largest)
    in_service = live or _carries_load(reading)
    if on_bus:
        return low if in_service else []
    conducting = [p for p in low if in_service and reading.current.magnitudes[p] > reading.floor_a]
    witnesses = [other for other in others if (live or other.closed) and not other.terminal.positive_only]
    return [p for p in low if p in conducting or any(_contradicts(other, voltage, p) for other in witnesses)]


def _low_phases(reading: Reading, voltage: ThreePhase) -> list[int]:
    """Phases well under the highest, or all three if they read only noise."""
    only_noise = voltage.largest <= NOISE_PU * reading.nominal_v
    if voltage.is_even(EVEN) and (not only_noise or _in_other_units(reading)):
        return []
    due_v = min(voltage.largest, reading.nominal_v)
    return [p for p in range(3) if only_noise or voltage.magnitudes[p] < EVEN * due_v]


def _contradicts(other: Reading, voltage: ThreePhase, phase: int) -> bool:
    """Whether another terminal reads a normal voltage on this phase, far above `voltage`."""
    remote_v = other.line_voltage.magnitudes[phase] if other.line_voltage else 0.0
    return EVEN < remote_v / other.nominal_v < _MAX_PU and voltage.magnitudes[phase] < _SAGGED * remote_v


def lacks_a_phase(reading: Reading) -> bool:
    """Whether a positive-sequence voltage is as low as an open pole or a blown fuse would make it."""
    positive_only = len(reading.terminal.voltage) == 1
    return positive_only and any(low < reading.voltage_pu < high for low, high in _LOST_PHASES_PU)


def has_voltage_signal(reading: Reading) -> bool:
    """Whether the voltage channels read more than noise, in whatever unit."""
    return reading.voltage_pu > NOISE_PU or _in_other_units(reading)


def _carries_load(reading: Reading) -> bool:
    """Whether the current is load. What is induced in an earthed line is small, or mostly zero sequence."""
    current = reading.current
    return reading.loaded and abs(current.zero) < _INDUCED_ZERO_SEQUENCE * current.median


def has_secondary_voltage(reading: Reading) -> bool:
    return reading.voltage is not None and _SECONDARY_V[0] < reading.voltage.median < _SECONDARY_V[1]


def _in_other_units(reading: Reading) -> bool:
    in_kilovolts = NORMAL_PU[0] < 1e3 * reading.voltage_pu < NORMAL_PU[1]
    return in_kilovolts or has_secondary_voltage(reading)


def _judged_voltage(reading: Reading) -> ThreePhase | None:
    """The voltage, if it ought to be balanced and near nominal. An open pole's may be anything."""
    voltage = reading.voltage
    if voltage is None:
        return None
    if _carries_load(reading) or (reading.looks_secondary and _in_other_units(reading)):
        return voltage
    whole = reading.terminal.vt == "bus" or reading.closed or (reading.idle and voltage.is_even(EVEN))
    return voltage if whole and voltage.median > _MIN_PU * reading.nominal_v else None


def _arrangements(three: ThreePhase, terminal: Terminal, kind: Quantity) -> list[ChannelCorrection]:
    """The simplest changes of order and sign that balance a set which is far from balanced."""
    if three.unbalance < _FAR_FROM_BALANCE or not all(three.magnitudes):
        return [ChannelCorrection()]
    angles = ThreePhase([value / size for value, size in zip(three.phases, three.magnitudes, strict=True)])
    orders = [order for order in orders_for(terminal, kind) if order not in ROLLS]
    signs = _SIGNS if terminal.components == "phases" else _SIGNS[:1]
    fixes = [ChannelCorrection(order, sign) for order, sign in product(orders, signs)]
    return [fix for fix in fixes if fix(angles).unbalance < _BALANCED_ANGLES] or [ChannelCorrection()]


def _voltage_corrections(reading: Reading) -> list[ChannelCorrection]:
    voltage = _judged_voltage(reading)
    if voltage is None:
        return [ChannelCorrection()]
    level = reading.voltage_pu
    fixes = _arrangements(voltage, reading.terminal, "voltage")
    if level and not _MIN_PU < level < (_MAX_OPEN_END_PU if reading.idle else _MAX_PU):
        fixes = [fix.times(nearest_known_ratio(USUAL_PU / level, ROUGHLY)) for fix in fixes]
    if voltage.median < EVEN * voltage.largest:
        high = [voltage.median < EVEN * size for size in voltage.magnitudes]
        median, sizes = voltage.median, voltage.magnitudes
        trims = [nearest_known_ratio(median / sizes[p]) if high[p] else 1.0 for p in range(3)]
        fixes = [f._replace(scale=tuple(f.scale[p] * trims[f.order[p]] for p in range(3))) for f in fixes]
    return fixes


def _current_corrections(reading: Reading) -> list[ChannelCorrection]:
    current = reading.current
    if not (reading.loaded and current.is_even(_EVEN_CURRENTS)):
        return [ChannelCorrection()]
    fixes = _arrangements(current, reading.terminal, "current")
    return [fix.times(1e-3) for fix in fixes] if current.median > _MAX_LOAD_A else fixes


def looks_right(reading: Reading) -> bool:
    voltage, current = reading.voltage, reading.current
    usual = voltage is None or (voltage.unbalance < BALANCED and _MIN_PU < reading.voltage_pu < _MAX_PU)
    if usual and current.unbalance < _FAR_FROM_BALANCE and current.median < _MAX_LOAD_A:
        return True
    return _voltage_corrections(reading) == _current_corrections(reading) == [ChannelCorrection()]


def own_corrections(reading: Reading) -> list[TerminalCorrection]:
    """The simplest corrections after which the terminal looks right, the likeliest first."""
    pairs = product(_voltage_corrections(reading), _current_corrections(reading))
    options = [TerminalCorrection(*pair) for pair in pairs]
    options += [companion for option in options for companion in _companions(reading, option)]
    fewest = min(map(count_mistakes, options))
    simplest = [option for option in options if count_mistakes(option) < fewest + _TIE]
    return sorted(simplest, key=lambda c: count_mistakes(c) + _REACTIVE_COST * reactive_share(c(reading)))


def _companions(reading: Reading, correction: TerminalCorrection) -> Sequence[TerminalCorrection]:
    """A mistake in the voltages that the currents probably share, although they cannot show it."""
    voltage, current = correction
    if voltage.order == ACB and not reading.loaded and ACB in orders_for(reading.terminal, "current"):
        return [TerminalCorrection(voltage, ChannelCorrection(ACB, current.scale))]
    factor = abs(voltage.scale[0])
    if factor == 2**-0.5 or (factor == 1e3 and reading.looks_secondary):
        return [TerminalCorrection(voltage, current.times(factor))]
    return []


def reactive_share(reading: Reading) -> float:
    """Reactive over apparent power. That it is mostly small is all that one end has to tell two orders by."""
    if reading.voltage is None or not reading.loaded:
        return 0.0
    power = reading.voltage.positive * reading.current.positive.conjugate()
    return abs(power.imag) / abs(power) if power else 0.0
