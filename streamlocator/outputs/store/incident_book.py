"""Incidents, put together from the store's events, findings and strokes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.incident import Incident, State
from streamlocator.dispatch.lightning import DEFAULT_MATCHING, Matching
from streamlocator.events import Event
from streamlocator.giving_way import give_way
from streamlocator.grid.line import Line
from streamlocator.outputs.store.event_store import EventStore
from streamlocator.outputs.store.finding_log import FindingLog
from streamlocator.outputs.store.selection import Cursor, Selection, batched, conditions
from streamlocator.outputs.store.stroke_log import StrokeLog

_SHOTS = """SELECT json, id IN (SELECT id FROM unacknowledged) FROM shots
WHERE id IN (SELECT ?1 UNION SELECT id FROM later_shots WHERE incident = ?1) AND incident = ?1
ORDER BY time_s LIMIT 500"""
_UNACKNOWLEDGED = """(EXISTS (SELECT 1 FROM unacknowledged WHERE id = s.id) OR EXISTS
(SELECT 1 FROM later_shots JOIN unacknowledged USING (id) WHERE incident = s.id))"""
_LAST_STATE = "(SELECT state FROM findings WHERE incident = s.id ORDER BY recorded_s DESC, id LIMIT 1)"
_STATE = f"CASE WHEN {_UNACKNOWLEDGED} THEN 'unacknowledged' ELSE ifnull({_LAST_STATE}, 'unreviewed') END"
# The events, less the later shots, and then the incidents that only their later shots hold open.
_COUNT = """WITH later AS (SELECT id, incident FROM shots WHERE id IN
(SELECT id FROM later_shots CROSS JOIN unacknowledged USING (id)))
SELECT (SELECT count(*) FROM unacknowledged) - (SELECT count(*) FROM later WHERE id != incident)
+ (SELECT count(DISTINCT incident) FROM later WHERE incident NOT IN (SELECT id FROM unacknowledged))"""
_MARKS = """SELECT (SELECT max(sequence) FROM revisions), (SELECT max(sequence) FROM findings),
(SELECT min(sequence) FROM unacknowledged), (SELECT max(rowid) FROM strokes)"""


class Marks(NamedTuple):
    """One of them changes whenever the store's incidents do."""

    revisions: int | None = None
    findings: int | None = None
    oldest_unacknowledged: int | None = None
    strokes: int | None = None


class IncidentBook:
    def __init__(
        self, store: EventStore, lines: Mapping[str, Line], matching: Matching = DEFAULT_MATCHING
    ) -> None:
        self.store = store
        self.findings, self.strokes = FindingLog(store), StrokeLog(store)
        self._lines, self._matching = lines, matching

    def incident(self, event_id: str) -> Incident | None:
        """The incident of any of its shots."""
        found = self.store.run("SELECT incident FROM shots WHERE id = ?", event_id)
        return self._whole(found[0][0]) if found else None

    def selected(
        self, selection: Selection, states: Sequence[State] = ()
    ) -> Iterator[tuple[Cursor, Incident]]:
        """Incidents by the time of their first shot; only those in one of `states`, if any are given."""
        tests = conditions(self.store.run, selection) | {"incident = id": ()}
        if states:
            tests[f"{_STATE} IN ({', '.join('?' * len(states))})"] = states
        for cursor, incident_id in batched(self.store.run, "id", "shots AS s", tests, selection):
            if incident := self._whole(incident_id):
                yield cursor, incident

    def unacknowledged(self, search: str | None, most: int) -> list[Incident]:
        """The latest to arrive come first, so that a wrong clock in the data hides none."""
        return self._latest("unacknowledged AS listed CROSS JOIN shots USING (id)", search, most)

    def handled(self, search: str | None, most: int) -> list[Incident]:
        """Those with the latest entries, unless a further shot has opened them again."""
        return [each for each in self._latest("findings AS listed", search, most) if not each.unacknowledged]

    def count_unacknowledged(self) -> int:
        return int(self.store.run(_COUNT)[0][0])

    def marks(self) -> Marks:
        return Marks(*self.store.run(_MARKS)[0])

    def with_findings(self, selection: Selection) -> Iterator[tuple[Cursor, Event, CrewFinding | None]]:
        """Events, each with the last entry about its incident."""
        tests = conditions(self.store.run, selection)
        columns = "json, incident, incident IN (SELECT incident FROM findings)"
        for cursor, text, incident_id, known in batched(self.store.run, columns, "shots", tests, selection):
            history = self.findings.history([incident_id]) if known else []
            yield cursor, self.store.parsed(text), history[-1] if history else None

    def _latest(self, source: str, search: str | None, most: int) -> list[Incident]:
        tests = conditions(self.store.run, Selection(search=search))
        where, values = " AND ".join(tests) or "1", [value for each in tests.values() for value in each]
        latest = f"SELECT incident, listed.sequence AS n FROM {source} WHERE {where} ORDER BY n DESC LIMIT ?"
        query = f"SELECT incident FROM ({latest}) GROUP BY incident ORDER BY max(n) DESC LIMIT ?"
        rows = self.store.run(query, *values, 10 * most, most)
        return [incident for (incident_id,) in rows if (incident := self._whole(incident_id))]

    def _whole(self, incident_id: str) -> Incident | None:
        """None if it has just been pruned."""
        give_way()
        rows = self.store.run(_SHOTS, incident_id)
        if not rows:
            return None
        shots = [self.store.parsed(text) for text, _ in rows]
        line, history = self._lines.get(shots[0].line), self.findings.history([shot.id for shot in shots])
        strokes = self.strokes.around(shots[0].time_s) if line and line.towers else []
        return Incident(shots, line, history, any(new for _, new in rows), strokes, self._matching)
