"""The revisions and findings that are due to the broker: which to send next, and which it has refused."""

import time
from collections import deque
from dataclasses import dataclass

from streamlocator.dispatch.findings import CrewFinding
from streamlocator.events import Event

Item = Event | CrewFinding

FIRST_RETRY_S = 1.0  # after a refusal
_LONGEST_RETRY_S = 10.0
_MOST_HANG_UPS = 3  # in a row with a message in flight, of which two with no other: then it is the cause
_AT_ONCE_S = 0.5  # a hang-up so soon after a refused message was sent is its doing
_MOST_SENT_AHEAD = 64  # of a line's refused revisions, before a new one; more would hold that up


@dataclass(eq=False)
class Message:
    item: Item
    payload: bytes
    sent_at: float = 0.0
    acknowledged_at: float | None = None  # while its echo is awaited
    hang_ups: int = 0

    @property
    def kind(self) -> str:
        """The last level of its topic."""
        return "fault" if isinstance(self.item, Event) else "finding"


class Outbox:
    """Messages stay until they are proven delivered. One that is refused holds up no other."""

    def __init__(self) -> None:
        self.in_flight: dict[Message, None] = {}
        self.refused: dict[Message, None] = {}  # until delivered, even while they are tried again
        self.refusal = ""  # the latest, as a sentence
        self._due: dict[bytes, Message] = {}  # by payload, oldest first
        self._unsent: deque[Message] = deque()
        self._resting: dict[Message, None] = {}  # refused, and not being tried now
        self._retry_s, self._retry_at = FIRST_RETRY_S, 0.0

    def __len__(self) -> int:
        return len(self._due)

    def add(self, item: Item) -> None:
        # Encoded now, so that an event which cannot be never blocks those behind it.
        message = Message(item, item.to_json().encode())
        if message.payload not in self._due:
            # If the broker has been mended, the topic's refused messages must still come first.
            topic = item.line, message.kind
            earlier = [
                each for each in self._resting if (each.item.line, each.kind) == topic and not each.hang_ups
            ]
            self._retry(earlier if len(earlier) <= _MOST_SENT_AHEAD else [])
            self._due[message.payload] = message
            self._unsent.append(message)

    def find(self, payload: bytes) -> Message | None:
        return self._due.get(payload)

    def next(self, most_in_flight: int) -> Message | None:
        """A message to send now. One that the broker may have hung up on goes alone."""
        while self._unsent and self._unsent[0].payload not in self._due:
            self._unsent.popleft()
        if not self._unsent or len(self.in_flight) >= most_in_flight:
            return None
        if self.in_flight and (self._unsent[0].hang_ups or next(iter(self.in_flight)).hang_ups):
            return None
        message = self._unsent.popleft()
        message.sent_at, message.acknowledged_at = time.monotonic(), None
        self.in_flight[message] = None
        return message

    def remove(self, message: Message) -> bool:
        """Take out a message that was delivered. False if that was known already."""
        for group in (self.in_flight, self.refused, self._resting):
            group.pop(message, None)
        return self._due.pop(message.payload, None) is not None

    def refuse(self, message: Message, refusal: str) -> None:
        self.in_flight.pop(message, None)
        if message.payload in self._due:
            if not self.refused:
                self._retry_s, self._retry_at = FIRST_RETRY_S, time.monotonic() + FIRST_RETRY_S
            self.refused[message] = self._resting[message] = None
            self.refusal = refusal

    def retry_refused(self) -> None:
        """Queue them again, if it is time."""
        if self._resting and time.monotonic() >= self._retry_at:
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
            self._retry_at = time.monotonic() + self._retry_s
            self._retry([each for each in self._due.values() if each in self._resting])

    def _retry(self, messages: list[Message]) -> None:
        for message in messages:
            del self._resting[message]
        self._unsent += messages

    def note_hang_up(self) -> list[Message]:
        """Returns the messages that the broker evidently hangs up on."""
        just_refused = [each for each in self._resting if time.monotonic() - each.sent_at < _AT_ONCE_S]
        for message in just_refused:  # some brokers refuse and then hang up, whatever else is in flight
            message.hang_ups = _MOST_HANG_UPS
        for message in () if just_refused else self.in_flight:
            message.hang_ups += 1
        return [each for each in self.in_flight if each.hang_ups >= _MOST_HANG_UPS]

    def rewind(self) -> None:
        """On a new connection everything is sent again, except what would only end it."""
        self.in_flight.clear()
        for message in self._due.values():
            message.sent_at = 0.0
        self._resting = {each: None for each in self.refused if each.hang_ups >= _MOST_HANG_UPS}
        self._unsent = deque(each for each in self._due.values() if each not in self._resting)
