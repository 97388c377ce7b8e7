"""Rows as CSV and as GeoJSON, a piece at a time."""

import csv
import io
import json
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from streamlocator.outputs.exports.rows import Columns, row

Documents = Iterable[Mapping[str, Any]]


def as_csv(columns: Columns, documents: Documents) -> Iterator[str]:
    """A header and a row for each document. No cell can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for cells in chain([columns.keys()], (map(_inert, row(columns, each).values()) for each in documents)):
        text.seek(0)
        text.truncate()
        writer.writerow(cells)
        yield text.getvalue()


def as_geojson(columns: Columns, documents: Documents) -> Iterator[str]:
    """A feature for each document. One without coordinates has no geometry."""
    yield '{"type": "FeatureCollection", "features": ['
    for number, document in enumerate(documents):
        values = row(columns, document)
        point = {"type": "Point", "coordinates": [values["longitude"], values["latitude"]]}
        geometry = None if values["latitude"] is None else point
        feature = {"type": "Feature", "id": values["id"], "geometry": geometry, "properties": values}
        yield ", " * bool(number) + json.dumps(feature, allow_nan=False)
    yield "]}\n"


def _inert(value: object) -> object:
    """Mark text that a spreadsheet would run, allowing for leading blanks and full-width signs."""
    if not isinstance(value, str):
        return value
    runs = unicodedata.normalize("NFKC", value).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if runs or value.startswith(("\t", "\r", "\n")) else value
