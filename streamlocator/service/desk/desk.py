"""The desk's thread. It follows the store, to which `confirm` may also write from another process."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from streamlocator.config import Config
from streamlocator.dispatch.findings import CrewFinding
from streamlocator.dispatch.lightning import Stroke
from streamlocator.dispatch.refinement import Refiner
from streamlocator.errors import InputError
from streamlocator.events import Event
from streamlocator.giving_way import defer_to, give_way
from streamlocator.outputs.store import EventStore, FindingLog, IncidentBook, StrokeLog
from streamlocator.outputs.store.incident_book import Marks
from streamlocator.outputs.wording import found_in_words
from streamlocator.service.desk.stroke_intake import StrokeIntake
from streamlocator.service.persistence.delivery import EventDelivery

log = logging.getLogger(__name__)

_LOOK_S = 0.4  # between looks at the store
_FAILED_LOOK_S = 5.0
_MOST_DUE = 500  # findings with the publisher at once
_MOST_HEARD = 1000  # a standby's findings that wait for the store


class Desk:
    def __init__(self, config: Config, delivery: EventDelivery, busy: Callable[[], bool]) -> None:
        self.config = config  # a reload replaces it
        self.changes = self.errors = 0
        self.unacknowledged: int | None = None
        self.strokes = StrokeIntake()
        self._delivery, self._busy = delivery, busy
        self._refiner, self._marks, self._kept = Refiner(), Marks(), (0, 0)
        self._sent: set[str] = set()  # findings that are with the publisher, or not yet marked as delivered
        self._delivered: deque[str] = deque()
        self._heard: deque[bytes] = deque(maxlen=_MOST_HEARD)
        self._unsorted: list[Stroke] = []  # while the store cannot be used
        self._wake, self._looked, self._closing = threading.Event(), threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="desk", daemon=True)
        delivery.on_finding_delivered = lambda finding: self._delivered.append(finding.id)

    def start(self, timeout_s: float) -> None:
        """Wait for the first look, so that the first fault after a start is refined like any other."""
        self._thread.start()
        self._looked.wait(timeout_s)

    def close(self, timeout_s: float) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout_s)

    def refined(self, event: Event) -> Event:
        """Any thread may ask."""
        line = self.config.lines_by_name.get(event.line)
        return self._refiner.refined(event, line) if line and self.config.pipeline.refine else event

    def record(self, findings: Sequence[CrewFinding]) -> None:
        """Store findings, on the caller's thread. Raises `OSError` or `InputError` if the store fails."""
        if not findings:
            return
        FindingLog(self._delivery.store_writer.store()).add(*findings, due=self.config.mqtt is not None)
        self.changes += 1
        self._wake.set()
        for each in findings:
            words = found_in_words(each, self.config.display)
            log.info('line "%s", incident %s, by "%s": %s', each.line, each.incident, each.by, words)

    def hear(self, payload: bytes) -> None:
        """Note a finding from the broker: a standby's, or our own come back."""
        self._heard.append(payload)

    def _run(self) -> None:
        defer_to(self._busy)
        while not self._closing:
            self._wake.clear()
            pause_s = _LOOK_S
            try:
                give_way()
                self._look()
            except (OSError, InputError):  # the store's writer reports it
                pause_s = _FAILED_LOOK_S if self._marks != Marks() else _LOOK_S
            except Exception:
                self.errors, pause_s = self.errors + 1, _FAILED_LOOK_S
                log.exception("internal error at the desk; carrying on")
            self._looked.set()
            self._wake.wait(pause_s)

    def _look(self) -> None:
        self._unsorted = [*self._unsorted[-_MOST_HEARD:], *self.strokes.fresh(self.config.lightning)]
        with EventStore(self.config.store.path, read_only=True) as store:
            book = IncidentBook(store, {})
            marks = book.marks()
            self._follow_findings(book, marks)
            self._store_strokes(book, new_events=marks.revisions != self._marks.revisions)
            self._store_heard(book)
            if marks != self._marks or self.unacknowledged is None:
                self._marks, self.unacknowledged = marks, book.count_unacknowledged()
                self.changes += 1

    def _follow_findings(self, book: IncidentBook, marks: Marks) -> None:
        if marks.findings != self._marks.findings and (kept := book.findings.kept_mark()) != self._kept:
            self._refiner, self._kept = Refiner(book.findings.standing()), kept
        if delivered := [*self._delivered.copy()]:
            FindingLog(self._delivery.store_writer.store()).delivered(delivered)
            for _ in delivered:
                self._sent.discard(self._delivered.popleft())
        if self.config.mqtt and (delivered or marks.findings != self._marks.findings):
            due = [each for each in book.findings.due(_MOST_DUE) if each.id not in self._sent]
            self._sent.update(each.id for each in due)
            self._delivery.send_findings(due)

    def _store_strokes(self, book: IncidentBook, *, new_events: bool) -> None:
        close, others = book.strokes.sort_out(self._unsorted)
        close += book.strokes.sort_out(self.strokes.held())[0] if new_events else []
        if new := book.strokes.unknown(close):
            StrokeLog(self._delivery.store_writer.store()).add(new)
            self.changes += 1
        self._unsorted = []
        self.strokes.hold(others)

    def _store_heard(self, book: IncidentBook) -> None:
        while self._heard:
            give_way()
            with suppress(ValueError):
                finding = CrewFinding.from_json(self._heard[0])
                incident = book.incident(finding.incident)
                if incident and incident.first.line == finding.line and finding not in incident.history:
                    FindingLog(self._delivery.store_writer.store()).add(finding, due=False)
            self._heard.popleft()
