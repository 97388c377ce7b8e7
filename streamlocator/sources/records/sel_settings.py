"""An SEL relay's settings, as its event reports and their .HDR files list them."""

import re

# The listing has several `NAME := value` on a line; a settings file has one `"NAME",value`.
_LISTED = re.compile(
    r"(?<!\S)(\w{1,12}) {0,9}:?= {0,9}(\S.{0,79}?)(?= {1,40}\w{1,12} {0,9}:?=|\s{0,80}$)", re.MULTILINE
)
_FILED = re.compile(r'^"?(\w{1,12})"?, ?("[^"\n]{0,80}"|[^,\n]{0,80})', re.MULTILINE)
_GROUP_HEADING = re.compile(r"^(?:\[S?(\d)\]|\"?Group (\d)) *$", re.MULTILINE)
_ACTIVE_GROUP = re.compile(r"\bGroup: *(\d)")


def parse_settings(text: str) -> dict[str, str]:
    """Each setting by its name. Where several groups are listed, that of the event outranks the others."""
    active = _ACTIVE_GROUP.search(text)
    own = (each for each in _GROUP_HEADING.finditer(text) if active and active[1] in each.groups())
    start = next((heading.end() for heading in own), 0)
    settings: dict[str, str] = {}
    for part in (text[start:], text[:start]):
        for name, value in (*_FILED.findall(part), *_LISTED.findall(part)):
            settings.setdefault(name.upper(), value.strip().strip('"').strip())
    return settings


def line_inputs(settings: dict[str, str]) -> dict[str, str]:
    """The names of the line's IA to VC in a 400-series relay's COMTRADE files, where each is one input."""
    if "CTRW" not in settings or "PTRY" not in settings:
        return {}
    selected = settings.get("ESS", "N").upper() != "N"
    names: dict[str, str] = {}
    if settings.get("LINEI", "" if selected else "IW") == "IW" and settings.get("ALINEI", "NA") == "NA":
        names |= {f"I{phase}": f"I{phase}W" for phase in "ABC"}
    if settings.get("ALINEV", "NA") == "NA":
        names |= {f"V{phase}": f"V{phase}Y" for phase in "ABC"}
    return names
