"""The channel lines of a .cfg: names, units, and the scale to primary values."""

import unicodedata
from typing import NamedTuple

from streamlocator.comtrade.fields import Lines, is_number
from streamlocator.comtrade.record import AnalogChannel

# In lower case, with the Cyrillic spellings. "MV" is taken for millivolts only when written "mV".
_BASE_UNITS = {"V": ("v", "volt", "volts", "в"), "A": ("a", "amp", "amps", "ampere", "amperes", "а")}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "к": 1e3, "К": 1e3, "m": 1e-3, "м": 1e-3}
_FIELDS_1991, _FIELDS_1999 = 10, 13


class Scaled(NamedTuple):
    """A channel whose primary value is `gain` times the stored number, plus `offset`."""

    channel: AnalogChannel
    gain: float
    offset: float


def read_analog(lines: Lines, number: int) -> Scaled:
    what = f"analog channel {number}"
    fields = _rejoined(lines, what, lines.take(what))
    if not 6 <= len(fields) <= _FIELDS_1999:
        raise lines.unexpected(f"{what} in {_FIELDS_1991} or {_FIELDS_1999} fields", fields)
    fields += [""] * (_FIELDS_1999 - len(fields))
    _, name, phase, circuit, written_unit, gain, offset, skew, low, high, primary, secondary, side = fields
    unit, secondary_multiple, primary_multiple = _units(written_unit)
    skew_s = lines.number(skew, f"the skew of {what}", 0.0) * 1e-6
    if abs(skew_s) > 1:
        raise lines.error(f"the skew of {what} is more than a second")
    for bound in (low, high):  # unused, but text here means that the fields have slipped
        if bound and not bound.lstrip("+-").lstrip(".")[:1].isdigit():
            raise lines.error(f"the range of {what} must be numbers, not {bound[:40]!r}")
    ratio = _ratio(lines, what, primary, secondary, side, one_unit=primary_multiple == secondary_multiple)
    # The ratio is of the two ratings as they are written, so it leads to the primary side's unit.
    factor = primary_multiple * ratio if ratio else secondary_multiple
    known_primary = ratio is not None
    channel = AnalogChannel(name or f"A{number}", unit, phase, circuit, skew_s, known_primary=known_primary)
    multiplier = lines.number(gain, f"the multiplier of {what}") * factor
    return Scaled(channel, multiplier, lines.number(offset, f"the offset of {what}", 0.0) * factor)


def _rejoined(lines: Lines, what: str, fields: list[str]) -> list[str]:
    """The fields with any comma put back that a name holds. The unit is the last text before the numbers."""
    numeric = [is_number(field) for field in fields]
    unit = next(
        (at for at in range(4, len(fields) - 2) if not numeric[at] and all(numeric[at + 1 : at + 3])), 4
    )
    extra = unit - 4
    if not extra or len(fields) - extra not in (_FIELDS_1991, _FIELDS_1999) or all(numeric[5:7]):
        return fields
    texts = fields[1:unit]
    # The phase stands between the name and the circuit, and is the one that is at most two letters long.
    phases = [at for at in range(1, len(texts) - 1) if len(texts[at]) <= 2]
    phase = min(phases, key=lambda at: texts[at].upper() not in ("", "A", "B", "C", "N"), default=extra + 1)
    name, circuit = ", ".join(texts[:phase]), ", ".join(texts[phase + 1 :])
    lines.warn(f'{what} has a comma in its names, and was read as "{name}" of circuit "{circuit}"')
    return [fields[0], name, texts[phase], circuit, *fields[unit:]]


def read_digital(lines: Lines, number: int) -> str:
    what = f"status channel {number}"
    fields = lines.take(what)
    if len(fields) >= _FIELDS_1991:
        raise lines.unexpected(f"{what}, as the counts on line 2 say", fields)
    return fields[1] if len(fields) > 1 and fields[1] else f"D{number}"


def _units(written: str) -> tuple[str, float, float]:
    """The base unit, and its multiples on the secondary and the primary side.

    Some relays write one unit for each side, as in "V/kV". The larger is the primary's.
    """
    sides = [base_unit(part) for part in written.split("/")]
    units, multiples = zip(*sides, strict=True)
    if len(sides) > 2 or len(set(units)) > 1 or units[0] not in _BASE_UNITS:
        return written, 1.0, 1.0
    return units[0], min(multiples), max(multiples)


def base_unit(unit: str) -> tuple[str, float]:
    """V or A and its multiple, for any spelling of those. Another unit is given back as it is."""
    bare = unicodedata.normalize("NFKC", unit).strip("[](). ")
    for prefix, multiple in _PREFIXES.items():
        for base, spellings in _BASE_UNITS.items():
            if bare.startswith(prefix) and bare[len(prefix) :].lower() in spellings:
                return base, multiple
    return unit, 1.0


def _ratio(
    lines: Lines, what: str, primary: str, secondary: str, side: str, *, one_unit: bool
) -> float | None:
    """What brings the stored values to the primary side, or None if the file does not tell."""
    if side.lower() in ("p", "primary"):
        return 1.0
    if side and side.lower() not in ("s", "secondary"):
        raise lines.error(f"{what} must end in P or S, not {side[:40]!r}")
    high = lines.number(primary, f"the primary rating of {what}", 0.0)
    low = lines.number(secondary, f"the secondary rating of {what}", 0.0)
    if not side and high != low:
        raise lines.error(f"{what} has a ratio but no P or S to say which side its values are on")
    # Equal ratings are a device's default, unless their units differ, as 110 kV to 110 V does.
    stated = high != low or (not one_unit and high != 1)
    return high / low if high > 0 and low > 1e-9 and stated else None
