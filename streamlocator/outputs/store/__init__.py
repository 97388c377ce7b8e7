"""The event store: events with their windows, and the findings and lightning strokes that go with them."""

from streamlocator.outputs.store.event_store import EventStore
from streamlocator.outputs.store.finding_log import FindingLog
from streamlocator.outputs.store.incident_book import IncidentBook
from streamlocator.outputs.store.selection import Cursor, Selection
from streamlocator.outputs.store.stroke_log import StrokeLog

__all__ = ["Cursor", "EventStore", "FindingLog", "IncidentBook", "Selection", "StrokeLog"]
