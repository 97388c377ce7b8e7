"""The recorder: a sink that copies frames and leaves the disk to a thread of its own."""

import logging
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numpy as np

from streamlocator.archive.recording import Frames, joined
from streamlocator.measurements import Block, Layout
from streamlocator.outputs.recording_folder import RecordingFolder

_PART_S = 2.0  # what a crash can cost, plus the time that writing takes
_BACKLOG_BYTES = 128_000_000  # at 4,200 PMUs and 60 frames/s, about 9 s of a stalled disk
_BLOCK_OVERHEAD_BYTES = 1300  # the Python objects around a block, which outweigh a single small frame

_log = logging.getLogger(__name__)


class StreamRecorder:
    """A sink that saves frames until it is closed. `push` never waits: past the backlog's bound it drops."""

    def __init__(
        self, folder: RecordingFolder, *, part_s: float = _PART_S, backlog_bytes: int = _BACKLOG_BYTES
    ) -> None:
        self.dropped_frames = 0
        self._folder = folder
        self._backlog_bytes = backlog_bytes
        self._layouts: dict[str, Layout] = {}
        self._lock = threading.Lock()
        self._waiting: dict[str, list[tuple[Layout, Frames]]] = defaultdict(list)
        self._waiting_bytes = 0
        self._dropping = False
        self._closing = threading.Event()
        self._thread = ThreadPoolExecutor(1, "recorder")
        self.writer = self._thread.submit(self._write, part_s)  # done early only if it has failed

    def describe(self, stream: str, layout: Layout) -> None:
        self._layouts[stream] = layout

    def push(self, stream: str, block: Block, now: float) -> None:
        count = len(block.time_s)
        if self._waiting_bytes >= self._backlog_bytes:
            if not self._dropping:
                _log.warning("the disk is not keeping up, so frames are being dropped")
            self._dropping = True
            self.dropped_frames += count
        elif count:
            self._dropping = False
            frames = Frames(Block._make(array.copy() for array in block), np.full(count, now))
            with self._lock:
                self._waiting[stream].append((self._layouts[stream], frames))
                self._waiting_bytes += frames.nbytes + _BLOCK_OVERHEAD_BYTES

    def close(self) -> None:
        """Write what is left and finish the files."""
        self._closing.set()
        self._thread.shutdown()
        self.writer.result()

    def _write(self, part_s: float) -> None:
        try:
            while not self._closing.wait(part_s):
                self._write_waiting()
                self._folder.tidy(time.time())
            self._write_waiting()
        finally:
            self._folder.close(time.time())

    def _write_waiting(self) -> None:
        with self._lock:
            waiting, self._waiting, self._waiting_bytes = self._waiting, defaultdict(list), 0
        for stream, pieces in waiting.items():
            for layout, alike in groupby(pieces, key=lambda piece: piece[0]):
                self._folder.add(stream, layout, joined([frames for _, frames in alike]))
