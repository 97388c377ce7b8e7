"""What a terminal's own phasors show: dead VT phases, a voltage far from nominal, and phases out of order."""

from collections.abc import Sequence
from itertools import product

from streamlocator.commissioning.readings import IN_ORDER, ROLLS, Fix, Order, Reading, Repair, Triad
from streamlocator.commissioning.scoring import count_mistakes, snap
from streamlocator.grid.line import Terminal
from streamlocator.grid.terminal_settings import ACB, Quantity

USUAL_LEVEL = 1.02  # of nominal voltage
SECONDARY_V = (50.0, 130.0)
_LOWEST, _HIGHEST = 0.62, 1.3  # no working line lies outside, even in a power swing
_HIGHEST_OPEN = 1.5  # at the open end of a long line
_DEAD = 0.1
_ALIKE = 0.8  # healthy phase voltages are closer than this, even with a displaced neutral
_FAR_FROM_BALANCE = 0.6  # one reversed phase gives an unbalance of 4, and one open pole of 1
_LOST_PHASES = ((0.2, 0.4), (0.53, 0.74))  # the positive sequence with two phases dead, and with one
_MOST_LOAD_A = 20e3
_SWAPS: tuple[Order, ...] = (ACB, (1, 0, 2), (2, 1, 0))
_SIGNS = ((1.0, 1.0, 1.0), (-1.0, 1.0, 1.0), (1.0, -1.0, 1.0), (1.0, 1.0, -1.0))


def orders_for(terminal: Terminal, kind: Quantity) -> tuple[Order, ...]:
    """The orders that a channel list can be put in. Swapping positive and negative sequence swaps B and C."""
    if len(getattr(terminal, kind)) == 1:
        return (IN_ORDER,)
    return (IN_ORDER, ACB) if terminal.components == "sequence" else (IN_ORDER, *_SWAPS, *ROLLS)


def dead_phases(reading: Reading, others: Sequence[Reading]) -> list[int]:
    """Phases whose voltage is low although the conductor must be live, as with a blown VT fuse."""
    voltage = reading.voltage
    if voltage is None:
        return []
    if lacks_a_phase(reading):
        live = any(o.terminal.vt == "line" and _ALIKE < o.level < _HIGHEST for o in others)
        return [0, 1, 2] if live or reading.terminal.vt == "bus" else []
    top = voltage.most
    some_live = top > _DEAD * reading.nominal_v
    if voltage.alike(_ALIKE) and (some_live or _in_other_units(reading)):
        return []
    low = [p for p in range(3) if not some_live or voltage.sizes[p] < _ALIKE * min(top, reading.nominal_v)]
    if reading.terminal.vt == "bus":
        return low if top > _LOWEST * reading.nominal_v or _carries_load(reading) else []
    some_live = top > _LOWEST * reading.nominal_v

    def seen_live(other: Reading, p: int) -> bool:
        far = other.line_voltage
        if far is None or not (some_live or other.closed) or other.terminal.positive_only:
            return False
        return _ALIKE < far.sizes[p] / other.nominal_v < _HIGHEST and voltage.sizes[p] < 0.6 * far.sizes[p]

    flows = [
        size > reading.floor_a and (some_live or _carries_load(reading)) for size in reading.current.sizes
    ]
    return [p for p in low if flows[p] or any(seen_live(other, p) for other in others)]


def lacks_a_phase(reading: Reading) -> bool:
    """Whether a positive-sequence voltage is as low as an open pole or a blown fuse would make it."""
    return len(reading.terminal.voltage) == 1 and any(
        low < reading.level < high for low, high in _LOST_PHASES
    )


def is_live(reading: Reading) -> bool:
    """Whether the voltage is more than noise, in whatever unit."""
    return reading.level > _DEAD or _in_other_units(reading)


def _carries_load(reading: Reading) -> bool:
    """Induced current in an earthed line is not load: it is small, or mostly of zero sequence."""
    current = reading.current
    return reading.loaded and abs(current.zero) < 0.8 * current.size


def _in_other_units(reading: Reading) -> bool:
    size = reading.voltage.size if reading.voltage else 0.0
    return SECONDARY_V[0] < size < SECONDARY_V[1] or 0.85 < 1e3 * size / reading.nominal_v < 1.15


def _judged_voltage(reading: Reading) -> Triad | None:
    """The voltage, if it ought to be balanced and near nominal. An open pole's may be anything."""
    voltage = reading.voltage
    if voltage is None:
        return None
    if _carries_load(reading) or (reading.faint and _in_other_units(reading)):
        return voltage
    whole = reading.terminal.vt == "bus" or reading.closed or (reading.idle and voltage.alike(_ALIKE))
    return voltage if whole and voltage.size > _LOWEST * reading.nominal_v else None


def _arrangements(triad: Triad, terminal: Terminal, kind: Quantity) -> list[Fix]:
    """The simplest changes of order and sign that balance a set which is far from balanced."""
    if triad.unbalance < _FAR_FROM_BALANCE or not all(triad.sizes):
        return [Fix()]
    angles = Triad([value / size for value, size in zip(triad.phases, triad.sizes, strict=True)])
    orders = [order for order in orders_for(terminal, kind) if order not in ROLLS]
    signs = _SIGNS if terminal.components == "phases" else _SIGNS[:1]
    fixes = [Fix(order, sign) for order, sign in product(orders, signs)]
    return [fix for fix in fixes if fix(angles).unbalance < 0.25] or [Fix()]


def _voltage_fixes(reading: Reading) -> list[Fix]:
    voltage = _judged_voltage(reading)
    if voltage is None:
        return [Fix()]
    level = reading.level
    fixes = _arrangements(voltage, reading.terminal, "voltage")
    if level and not _LOWEST < level < (_HIGHEST_OPEN if reading.idle else _HIGHEST):
        fixes = [fix.times(snap(USUAL_LEVEL / level, 0.1)) for fix in fixes]
    if voltage.size < _ALIKE * voltage.most:
        trims = [snap(voltage.size / size) if voltage.size < _ALIKE * size else 1.0 for size in voltage.sizes]
        fixes = [
            Fix(f.order, tuple(s * trims[p] for p, s in zip(f.order, f.scale, strict=True))) for f in fixes
        ]
    return fixes


def _current_fixes(reading: Reading) -> list[Fix]:
    current = reading.current
    if not (reading.loaded and current.alike(0.5)):
        return [Fix()]
    fixes = _arrangements(current, reading.terminal, "current")
    return [fix.times(1e-3) for fix in fixes] if current.size > _MOST_LOAD_A else fixes


def looks_right(reading: Reading) -> bool:
    voltage, current = reading.voltage, reading.current
    usual = voltage is None or (voltage.unbalance < 0.1 and _LOWEST < reading.level < _HIGHEST)
    if usual and current.unbalance < _FAR_FROM_BALANCE and current.size < _MOST_LOAD_A:
        return True
    return _voltage_fixes(reading) == _current_fixes(reading) == [Fix()]


def own_repairs(reading: Reading) -> list[Repair]:
    """The simplest repairs after which the terminal looks right, the likeliest first."""
    repairs = [Repair(*fixes) for fixes in product(_voltage_fixes(reading), _current_fixes(reading))]
    repairs += [companion for repair in repairs for companion in _companions(reading, repair)]
    fewest = min(map(count_mistakes, repairs))
    simplest = [repair for repair in repairs if count_mistakes(repair) < fewest + 0.5]
    return sorted(simplest, key=lambda repair: count_mistakes(repair) + 0.4 * reactive_share(repair(reading)))


def _companions(reading: Reading, repair: Repair) -> Sequence[Repair]:
    """A mistake in the voltages that the currents probably share, although they cannot show it."""
    voltage, current = repair
    if voltage.order == ACB and not reading.loaded and ACB in orders_for(reading.terminal, "current"):
        return [Repair(voltage, Fix(ACB, current.scale))]
    factor = abs(voltage.scale[0])
    if factor == 2**-0.5 or (factor == 1e3 and reading.faint):
        return [Repair(voltage, current.times(factor))]
    return []


def reactive_share(reading: Reading) -> float:
    """Lines mostly carry active power, which is all that one end can go by between two orders."""
    if reading.voltage is None or not reading.loaded:
        return 0.0
    power = reading.voltage.positive * reading.current.positive.conjugate()
    return abs(power.imag) / abs(power) if power else 0.0
