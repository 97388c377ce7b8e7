"""File names for things that users and devices have named."""

import hashlib
import re

_LONGEST_BYTES = 200  # file systems allow 255, and callers add a suffix


def file_name(name: str) -> str:
    """One path component, readable where the name is, and different for different names.

    It never begins with `.` or `_`, as pandas passes over such files.
    """
    text = re.sub(r"^[._-]|[^\w.-]", lambda match: _encoded(match[0]), name)
    if 0 < len(text.encode()) <= _LONGEST_BYTES:
        return text
    return f"{text[:30]}~{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _encoded(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))
