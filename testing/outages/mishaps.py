"""Concentrators that misbehave, for the soak. Each plays one pass of frames round and round."""

import math
from dataclasses import replace

import numpy as np

from streamlocator.c37118.encoder import Encoder
from streamlocator.c37118.frames import checksum, shift_frame
from streamlocator.measurements import Block

RATE_HZ = 60
CLOCK_JUMP_S = 1800
SILENCE_S = 1.0  # the streams' timeout_s
LEAP_PENDING, LEAP_OCCURRED = 0x10, 0x20
_TIME_QUALITY = 10  # its place in a frame


class Concentrator:
    """Mishaps last for a number of frames, so that a slow machine meets the same ones as a quick one."""

    def __init__(self, server, feed, rng):
        self.server, self._rng = server, rng
        self.unsent = set()  # the numbers of the frames that nobody could have received in time
        self.wrongly_stamped = set()  # likewise
        self.stalls = []  # ranges of the frames that came late, as a backlog
        layout, block, _ = feed
        self._forms = [
            (each, Encoder(each).data(data)) for each, data in ((layout, block), _reversed(layout, block))
        ]
        self._ends = dict.fromkeys(("silence", "noise", "shuffle", "jump", "stall"), 0)
        self._jump_s, self._number, self._held = 0, 0, []

    @property
    def mishaps(self):
        common = [self.garbage, self.configuration_change, self.clock_jump]
        if self.server.url.startswith("udp"):
            return [*common, self.reordered_and_repeated_datagrams]
        return [*common, self.dropped_connection, self.half_open_connection]

    @property
    def is_stalled(self):
        return self._during("stall")

    def stall(self, seconds):
        """The frames of a stretch come together at its end. It begins only on a sound connection."""
        if self.server.started.is_set() and self._number > max(self._ends.values()) + RATE_HZ:
            self._last("stall", round(seconds))
            self.stalls.append(range(self._number + 1, self._ends["stall"]))

    def die(self, seconds):
        self._last("silence", round(seconds))
        self.dropped_connection()

    def dropped_connection(self):
        self.server.disconnect()
        self.server.started.clear()

    def half_open_connection(self):
        self._last("silence", 2 * SILENCE_S)
        self.server.started.clear()

    def garbage(self):
        self._last("noise", 2)

    def reordered_and_repeated_datagrams(self):
        self._last("shuffle", 3)

    def configuration_change(self):
        """The stations change places, which leaves the size of a frame as it was."""
        if self._during("silence"):  # no client could learn of it
            return
        self._flush()
        self._forms.reverse()
        self.server.configure(self._forms[0][0])

    def clock_jump(self):
        self._jump_s = self._rng.choice((-CLOCK_JUMP_S, CLOCK_JUMP_S))
        self._last("jump", 3)

    def send(self, number, shift_s, leap_flags):
        """Send the frame of this number, counted from the start. `shift_s` moves the first pass to now."""
        self._number, frames = number, self._forms[0][1]
        shift_s += number // len(frames) * len(frames) // RATE_HZ + self._jump_s * self._during("jump")
        frame = _flagged(shift_frame(frames[number % len(frames)], shift_s), leap_flags)
        self.server.muted = self._during("silence")
        if self.server.muted or not self.server.started.is_set() or self.is_stalled:
            self.unsent.add(number)
        if self._during("jump"):
            self.wrongly_stamped.add(number)
        if self._during("noise") and self._rng.random() < 0.2:
            self.server.send([self._rubbish(frame)])
        self._held.append(frame)
        if self.is_stalled:
            return
        if self._during("shuffle"):
            self._held += [frame] * (self._rng.random() < 0.2)
            if len(self._held) < 3:
                return
            self._rng.shuffle(self._held)
        self._flush()

    def sent_all(self, from_s, to_s):
        """Whether every frame of this stretch, in seconds from the start, went to a listener."""
        return self.unsent.isdisjoint(frames_between(from_s, to_s))

    def _flush(self):
        self.server.send(self._held)
        self._held = []

    def _rubbish(self, frame):
        """Random bytes, the start of a frame, or a whole one with a bit wrong."""
        cut = self._rng.randrange(2, len(frame))
        spoiled = frame[:cut] + bytes([frame[cut] ^ 1]) + frame[cut + 1 :]
        return self._rng.choice((self._rng.randbytes(cut), frame[:cut], spoiled))

    def _last(self, mishap, seconds):
        self._ends[mishap] = max(self._ends[mishap], self._number + seconds * RATE_HZ)

    def _during(self, mishap):
        return self._number < self._ends[mishap]


def frames_between(from_s, to_s):
    return range(math.floor(from_s * RATE_HZ), math.ceil(to_s * RATE_HZ))


def _reversed(layout, block):
    count = len(layout.stations)

    def flipped(values):
        if values.ndim == 1 or not values.size:
            return values
        return np.ascontiguousarray(values.reshape(len(values), count, -1)[:, ::-1]).reshape(values.shape)

    return replace(layout, stations=layout.stations[::-1]), Block._make(map(flipped, block))


def _flagged(frame, leap_flags):
    body = bytearray(frame[:-2])
    body[_TIME_QUALITY] |= leap_flags
    return bytes(body) + checksum(body)
