"""The headings of a table of lines: which quantity each column holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

from streamlocator.display import KM_PER_MILE

_LONGEST = 120
_FROM, _TO = r"from|sending|start|local|source|begin", r"to|receiving|end|remote|destination"
_PLACE = r"(?:bus|sub|substation|station|end|terminal|node)?(?:name)?"
# The columns of text, by their headings without spaces and marks.
_TEXTS = {
    "name": r"(?:transmission)?(?:line|feeder|branch)(?:name|designation)?|name|circuitname|designation",
    "number": r"(?:line|feeder|branch)?(?:id|no|number|code)",
    "from": rf"(?:{_FROM}){_PLACE}|(?:bus|sub|substation|station|end|terminal)(?:name)?(?:a|1|s|from)",
    "to": rf"(?:{_TO}){_PLACE}|(?:bus|sub|substation|station|end|terminal)(?:name)?(?:b|2|r|to)",
    "from_pmu": rf"(?:{_FROM})pmu(?:name)?|pmu(?:a|1|from)",
    "to_pmu": rf"(?:{_TO})pmu(?:name)?|pmu(?:b|2|to)",
    "circuit": r"(?:circuit|ckt|cct)(?:id|no|number)?",
    "section": r"(?:section|segment|sec|seg)(?:id|no|number|name)?",
    "kind": r"(?:line|section)?(?:kind|type)|construction|ohug",
    "base_mva": r"(?:system)?basemva|mvabase|sbase(?:mva)?",
    "base_kv": r"(?:basekv|kvbase|vbase(?:kv)?)",
    "frequency": r"(?:nominal|system)?(?:f|freq|frequency)(?:hz)?|hz",
}
_VOLTAGE = re.compile(
    r"(?:nominal|nom|rated|line|system)?(?:(?:voltage|volts?|[uv](?:n|nom)?)(?:level|class)?(k?v)?|(kv))(?:ll|nom|nominal)?"
)
_SPELLINGS = (
    (r"[ωΩ]|ohms?", " ohm "),
    (r"(?:[μµ]|micro|(?<![a-z])u) ?(?:siemens|mhos?|s)\b", " us "),
    (r"(?:[μµ]|micro|(?<![a-z])u) ?(?:farads?|f)\b", " uf "),
    (r"\b(?:milli|m) ?(?:siemens|mhos?)\b", " ms "),
    (r"\b(?:siemens|mhos?)\b", " s "),
    (r"\bp\.? ?u\b\.?|\bper[ -]?unit\b", " pu "),
    (r"%|\bper ?cent\b", " percent "),
    (r"°|\bdeg(?:rees?)?\b", " deg "),
    (r"\brad(?:ians?)?\b", " rad "),
    (r"/", " per "),
    (r"\bmiles?\b", " mi "),
    (r"\bkilomet(?:er|re)s?\b", " km "),
    (r"\bmet(?:er|re)s?\b", " m "),
    (r"\b1000 ?(?:ft|feet)\b", " kft "),
    (r"\b(?:feet|foot)\b", " ft "),
    (r"\bpos(?:itive)?\b\.?|(?<=[rxzbc])\+", " 1 "),
    (r"\bzero\b|(?<=\b[rxzbc])o\b", " 0 "),
    (r"\b(?:mutual|coupling)\b|(?<=0)m\b", " mutual "),
    (r"\bresistance\b", " r "),
    (r"\breactance\b", " x "),
    (r"\bimpedance\b", " z "),
    (r"\b(?:susceptance|charging)\b", " b "),
    (r"\bcapacitance\b", " c "),
    (r"(?<![a-z])(?:angle|ang|phi|theta)\b|[∠φθ]", " angle "),
    (r"\b(?:length|len|distance|l)\b", " length "),
    (r"(?<![a-z])(?:magnitude|mag|seq|sequence|line|total|series|shunt|primary|prim?|in|on|route)\b", " "),
)
_BASE = re.compile(r"(\d+(?:\.\d+)?) ?mva(?: base)?|base[ :=]*(?:mva)?[ :=]*(\d+(?:\.\d+)?)(?: ?mva)?")
_KM_PER_UNIT = {"km": 1.0, "mi": KM_PER_MILE, "m": 1e-3, "ft": 3.048e-4, "kft": 0.3048}
_SERIES_UNITS, _SHUNT_UNITS = ("ohm", "pu", "percent"), ("us", "ms", "s", "pu", "percent", "mvar")
_UNITS = {"r": _SERIES_UNITS, "x": _SERIES_UNITS, "z": _SERIES_UNITS, "b": _SHUNT_UNITS, "c": ("nf", "uf")}
_UNIT_WORDS = {unit for units in _UNITS.values() for unit in units} | {"deg", "rad", "per", *_KM_PER_UNIT}
_EXAMPLES = {"b": "(uS), (uS/km) or (pu)", "c": "(nF/km) or (uF)"}


class Column(NamedTuple):
    """`quantity` is a key of the texts, "kv", "length", or such as "x1", "b0", "z0m" and "z1_angle"."""

    quantity: str
    unit: str = ""
    km: float | None = None  # a length's unit in km, or the length that a value is per
    base_mva: float | None = None
    problem: str | None = None  # why its values cannot be read


def read_heading(heading: str, length_unit: str | None = None) -> Column | None:
    """What a heading means. None for a column that is of no use here."""
    text = unicodedata.normalize("NFKC", heading[:_LONGEST]).casefold().replace("_", " ")
    joined = re.sub(r"[\W_]", "", text)
    for quantity, pattern in _TEXTS.items():
        if re.fullmatch(pattern, joined):
            return Column(quantity)
    if voltage := _VOLTAGE.fullmatch(joined):
        return Column("kv", "v" if voltage[1] == "v" else "kv")
    base_mva, text = stated_base_mva(text), _BASE.sub(" ", text)
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    tokens = re.findall(r"[^\W\d]+|\d+", text)
    if tokens[:1] == ["length"] or (len(tokens) == 1 and tokens[0] in ("km", "mi")):
        return _length([token for token in tokens if token != "length"], length_unit)
    column = _constant(tokens)
    return column and column._replace(base_mva=base_mva)


def stated_base_mva(text: str) -> float | None:
    """The base in words such as "pu on 100 MVA" or "Base MVA: 100"."""
    found = _BASE.search(text[: 4 * _LONGEST].casefold())
    return float(found[1] or found[2]) or None if found else None


def _length(units: list[str], default: str | None) -> Column | None:
    if len(units) > 1:
        return None
    unit = units[0] if units else default
    if unit in _KM_PER_UNIT:
        return Column("length", unit, _KM_PER_UNIT[unit])
    return Column("length", problem="may be kilometres or miles; add (km) or (mi), or give --length-unit")


def _constant(tokens: list[str]) -> Column | None:
    letters = [*dict.fromkeys(token for token in tokens if token in _UNITS)]
    is_angle = "angle" in tokens or "deg" in tokens or "rad" in tokens
    per = tokens.index("per") if "per" in tokens else len(tokens)
    digits = {token for token in tokens[:per] if token.isdigit()}
    rest = [token for token in tokens[:per] if token not in (*letters, *digits, "angle", "mutual")]
    if is_angle and letters in ([], ["z"]) and (letters or digits):
        letters = ["z"]
    if (
        len(letters) != 1
        or len(digits) > 1
        or digits - {"0", "1"}
        or (tokens[per + 1 :] and not rest and is_angle)
    ):
        return None
    letter = letters[0]
    quantity = letter + ("0m" if "mutual" in tokens else "0" if "0" in digits else "1")
    if {"sec", "secondary"} & set(tokens):
        return Column(quantity, problem="is in secondary ohms; give primary ones")
    if is_angle:
        return (
            Column(f"{quantity}_angle", "".join(rest))
            if letter == "z" and rest in ([], ["deg"], ["rad"])
            else None
        )
    if set(rest) - _UNIT_WORDS and (set(rest) & _UNIT_WORDS or not digits):  # as Source X1 or Rate B is
        return None
    km = _per_km(tokens[per + 1 :])
    if len(rest) == 1 and rest[0] in _UNITS[letter] and (km or per == len(tokens)):
        return Column(quantity, rest[0], km)
    examples = _EXAMPLES.get(letter, "(ohm), (ohm/km), (ohm/mi) or (pu)")
    return Column(quantity, problem=f"has no unit that can be told; end it in {examples}")


def _per_km(tokens: list[str]) -> float | None:
    """The length in such as "km" or "100 mi", which may be followed by "per phase"."""
    tokens = [token for token in tokens if token not in ("per", "phase")]
    count = int(tokens.pop(0)) if tokens[:1] in (["100"], ["1000"]) else 1
    return count * _KM_PER_UNIT[tokens[0]] if len(tokens) == 1 and tokens[0] in _KM_PER_UNIT else None
