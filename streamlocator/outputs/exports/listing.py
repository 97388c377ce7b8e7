"""A listing of the store, for `streamlocator events` and for the HTTP interface alike."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from streamlocator.dispatch.incident import State
from streamlocator.display import Display
from streamlocator.outputs.exports import rows
from streamlocator.outputs.exports.documents import incident_document
from streamlocator.outputs.exports.tables import as_csv, as_geojson
from streamlocator.outputs.store import Cursor, IncidentBook, Selection

Kind = Literal["events", "incidents", "findings"]
_COLUMNS = {"events": rows.EVENTS, "incidents": rows.INCIDENTS, "findings": rows.FINDINGS}


@dataclass(frozen=True)
class Listing:
    book: IncidentBook
    kind: Kind
    selection: Selection
    states: Sequence[State] = ()  # of incidents

    def documents(self) -> Iterator[tuple[Cursor, dict[str, Any]]]:
        if self.kind == "incidents":
            return (
                (at, incident_document(each)) for at, each in self.book.selected(self.selection, self.states)
            )
        source = self.book.store if self.kind == "events" else self.book.findings
        return ((cursor, each.to_dict()) for cursor, each in source.selected(self.selection))

    def json_lines(self) -> Iterator[str]:
        return (json.dumps(document, allow_nan=False) + "\n" for _, document in self.documents())

    def csv(self, display: Display) -> Iterator[str]:
        return as_csv(rows.displayed(_COLUMNS[self.kind], display), self._for_rows())

    def geojson(self, display: Display) -> Iterator[str]:
        """Findings have no coordinates."""
        return as_geojson(rows.displayed(_COLUMNS[self.kind], display), self._for_rows())

    def _for_rows(self) -> Iterator[dict[str, Any]]:
        if self.kind != "events":
            return (document for _, document in self.documents())
        events = self.book.with_findings(self.selection)
        return ({**event.to_dict(), "finding": found and found.to_dict()} for _, event, found in events)
