"""A configuration from what a utility already has: tables of lines, planning cases and relays' settings."""

from streamlocator.importing.files import read_lines
from streamlocator.importing.line_data import Defaults
from streamlocator.importing.writing import write_configuration

__all__ = ["Defaults", "read_lines", "write_configuration"]
