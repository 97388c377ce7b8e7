"""An Excel workbook's cells as text, within limits. A formula gives the value that was saved with it."""

import io
import warnings
import zipfile
from datetime import datetime

import openpyxl

from streamlocator.errors import InputError
from streamlocator.text import check_size

MAX_UNZIPPED_BYTES = 32 << 20  # a sheet of 20,000 lines takes about 12 MiB
MAX_ROWS = 1_048_576  # of all sheets, empty ones too: as many as Excel allows in one
MAX_CELLS = 2_000_000
MAX_PARTS = 2000


def read_workbook(data: bytes, source: str) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet, by its name."""
    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_size(f"{source}, unzipped", sum(part.file_size for part in parts), MAX_UNZIPPED_BYTES)
        # `zipfile` stops deflated data at the declared size, but inflates other kinds without bound.
        if len(parts) > MAX_PARTS or any(part.compress_type > zipfile.ZIP_DEFLATED for part in parts):
            raise InputError(
                f"{source}: has more than {MAX_PARTS:,} parts, or is not compressed as Excel does"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _read_sheets(data, source)
    except InputError:
        raise
    except Exception as problem:  # openpyxl has no exception of its own for a damaged file
        cause = str(problem.__cause__ or problem).partition("\n")[0][:200]
        raise InputError(f"{source}: cannot be read as an .xlsx workbook: {cause}") from None


def _read_sheets(data: bytes, source: str) -> dict[str, list[list[str]]]:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets: dict[str, list[list[str]]] = {}
    rows = cells = 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # other programs state them wrongly
        kept = sheets[sheet.title] = []
        for values in sheet.iter_rows(values_only=True):
            rows, cells = rows + 1, cells + len(values)
            if rows > MAX_ROWS or cells > MAX_CELLS:
                raise InputError(
                    f"{source}: has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
                )
            kept.append([_text(value) for value in values])
    return sheets


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else value.isoformat() if isinstance(value, datetime) else str(value)
