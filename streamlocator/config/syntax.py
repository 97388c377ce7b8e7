"""A TOML syntax error in a user's terms: the line, and its likely cause."""

import re

_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)")
_SHOWN_CHARACTERS = 120
_STRINGS_AND_COMMENT = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|#.*""")
# Each is sought in the line with its strings emptied and its comment removed. The first that fits is given.
_CAUSES = (
    (r"[“”„‟‘’«»″]", 'it has a curly quote, as a word processor makes; type the straight one, "'),
    (r"[−–—‑]", "it has a typographic dash; type the plain minus sign, -"),
    (r"[^\x00-\x7f]", "it has a character outside quotes that is not plain ASCII"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"""^[^"']*(""[^"']*)*["'](?!")[^"']*$""", "a quote is not closed"),
    (r"^\s*\w+\s*:", "a key and its value are joined by =, not by a colon"),
    (r"^\s*\w+( \w+)+\s*=", "a key has no spaces; join its words with _"),
    (r"=\s*$", "the key has no value"),
    (r"=\s*-?\d+,\d+\s*$", "a number takes a decimal point, and no comma"),
    (r"\d\s*[-+]\s*j\s*\d|\dj|∠", "write an impedance as [R, X] or {magnitude = Z, angle_deg = A}"),
    (r"=\s*\[.*;", "the values in a list are separated by commas"),
    (r"[=\[,]\s*-?\.\d|\d\.\s*([,\]]|$)", "a number needs a digit on each side of its point, as in 0.5"),
    (r"=\s*-?0\d", "a number cannot start with 0"),
    (r"=\s*-?[\d.]+\s*[A-Za-z%]+\s*$", "a number stands without its unit, which is in the key"),
    (r"=\s*(True|False|TRUE|FALSE)\s*$", "true and false are written in small letters"),
    (r"[=\[,]\s*[A-Za-z/\\][^=]*$(?<!\]\])", 'text needs quotes, as in name = "Alder"'),
    (r'=\s*\[.*("" +""|\d +\d)', "the values in a list are separated by commas"),
)
_WINDOWS_PATH = (
    "in double quotes a backslash starts an escape; write a Windows path with / or in 'single quotes'"
)


def explain_syntax_error(text: str, problem: Exception) -> str:
    """The parser's complaint with the line that it is of, and the likely cause where one is known."""
    place = _PLACE.search(str(problem))
    if place is None:
        return str(problem)
    complaint, lines = str(problem)[: place.start()], text.rstrip().split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    if complaint.startswith(("Unclosed array", "Invalid value")):
        number = _unclosed_list(lines, number) or number
    line = lines[number - 1].strip()[:_SHOWN_CHARACTERS]
    cause = _cause(line, complaint)
    return f"{problem}. Line {number} is `{line}`" + (f": {cause}" if cause else "")


def _bare(line: str) -> str:
    return _STRINGS_AND_COMMENT.sub(lambda found: '""' if found[1] else "", line[:_SHOWN_CHARACTERS])


def _is_unclosed(line: str) -> bool:
    return _bare(line).count("[") > _bare(line).count("]")


def _unclosed_list(lines: list[str], number: int) -> int | None:
    """The parser notices a missing bracket only at the next key or heading."""
    if "=" not in _bare(lines[number - 1]) and not re.match(r"\s*\[+[a-z]", lines[number - 1]):
        return None
    before = next((n for n in range(number - 1, 0, -1) if _bare(lines[n - 1]).strip()), None)
    return before if before and _is_unclosed(lines[before - 1]) else None


def _cause(line: str, complaint: str) -> str | None:
    if complaint.startswith("Cannot overwrite") and "=" in line:
        return "the key is given twice in one table; a heading such as [[line.terminal]] may be missing above"
    if complaint.startswith(("Cannot declare", "Cannot overwrite", "Cannot mutate")):
        return "a heading that repeats needs double brackets each time, as in [[line]]"
    if re.search(r'"[^"]*\\', line):
        return _WINDOWS_PATH
    if _is_unclosed(line) and not line.endswith(("[", ",")):
        return "a bracket is not closed"
    return next((cause for pattern, cause in _CAUSES if re.search(pattern, _bare(line))), None)
