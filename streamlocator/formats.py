"""The formats that users hold and that are not read, each with the way out."""

from pathlib import Path
from typing import NamedTuple

_TO_COMTRADE = "export the event as COMTRADE"
_TO_TABLE = "export its lines as a CSV table, or as a PSS/E .raw case with its .seq"
_TO_CSV = "export the data as CSV or as COMTRADE"
_UNPACK = "unpack it first"


class _Format(NamedTuple):
    name: str
    way_out: str
    suffixes: str
    signature: bytes = b""


_FORMATS = (
    _Format(
        "a PQDIF file (IEEE 1159.3)",
        f"{_TO_COMTRADE} from the meter's software or a PQDIF viewer",
        ".pqd .pqdif .pqdiff",
        bytes.fromhex("4014114a9fe4cf119900505144494600"),
    ),
    _Format("an SEL event report in plain text", "fetch it with the CEV command, or as COMTRADE", ".eve"),
    _Format("an SEL settings database", "give the .HDR or .CEV of one of the relay's events", ".rdb"),
    _Format("a saved PSS/E case", "save it from PSS/E as .raw and .seq", ".sav"),
    _Format("a PSS/E RAWX case", "save it from PSS/E as .raw and .seq", ".rawx"),
    _Format("an ASPEN OneLiner case", _TO_TABLE, ".olr .olx .dxt"),
    _Format("a PowerFactory project", _TO_TABLE, ".pfd .dgs .dz"),
    _Format("a PowerWorld case", _TO_TABLE, ".pwb .aux"),
    _Format("a PSLF case", _TO_TABLE, ".epc"),
    _Format("a PCM600 or DIGSI project", _TO_COMTRADE, ".pcmp .dp5 .dp5v .dex .dex5"),
    _Format("a historian's own archive", _TO_CSV, ".d .d2 .d2i .pdat .dst"),
    _Format("a MATLAB file", _TO_CSV, ".mat", b"MATLAB "),
    _Format("an HDF5 file", _TO_CSV, ".h5 .hdf5", b"\x89HDF"),
    _Format("an ATP or EMTP plot file", _TO_COMTRADE, ".pl4"),
    _Format(
        "an old, binary or encrypted Office file",
        "save it as .xlsx or CSV",
        ".xls .xlsb",
        b"\xd0\xcf\x11\xe0",
    ),
    _Format("an OpenDocument or Numbers spreadsheet", "save it as .xlsx or CSV", ".ods .numbers"),
    _Format("an Access database", "export the table as .xlsx or CSV", ".mdb .accdb"),
    _Format("a shapefile or GeoPackage", "export it as GeoJSON or KML in WGS 84", ".shp .gpkg"),
    _Format("a PDF document", "get the data from the program that printed it", ".pdf", b"%PDF-"),
    _Format("a 7-Zip archive", _UNPACK, ".7z", b"7z\xbc\xaf"),
    _Format("a RAR archive", _UNPACK, ".rar", b"Rar!\x1a"),
    _Format("a compressed file or tar archive", _UNPACK, ".gz .tgz .bz2 .xz .zst .tar", b"\x1f\x8b\x08"),
)
EVENT_SUFFIXES = (".pqd", ".pqdif", ".pqdiff", ".eve")  # worth a word even among other files in a folder


def unread_format(path: Path) -> str | None:
    """What a file is and what to do about it, if its first bytes or its name show an unread format."""
    start = first_bytes(path)
    known = [each for each in _FORMATS if each.signature and start.startswith(each.signature)]
    known += [each for each in _FORMATS if path.suffix.lower() in each.suffixes.split()]
    return f"is {known[0].name}, which is not read; {known[0].way_out}" if known else None


def first_bytes(path: Path, count: int = 16) -> bytes:
    """The start of a regular file. Anything else gives nothing, and its reader will say why."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError):
        return b""
