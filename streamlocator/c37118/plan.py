"""A configuration laid out as the kernel's tables, with the block that its frames are decoded into."""

from typing import Any, NamedTuple

import numpy as np

from streamlocator.c37118.configuration import POLAR, Configuration
from streamlocator.measurements import Block, Layout

# A block spans at most this long, so that a consumer can act between the blocks of a backlog.
BLOCK_SPAN_S = 0.25
_MAX_BLOCK_FRAMES = 256
MAX_BLOCK_BYTES = 512 << 10  # of frames; the block stays within the processor's cache
_MAX_CACHED_VIEWS = 32


class Data(NamedTuple):
    """Decoded data frames. The block is overwritten when the decoder goes on."""

    layout: Layout
    block: Block


def empty_block(layout: Layout, frames: int) -> Block:
    """A block of zeros in the shape of `layout`."""
    stations = layout.stations
    return Block(
        np.zeros(frames),
        np.zeros(frames, np.uint8),
        np.zeros((frames, len(stations)), np.uint16),
        np.zeros((frames, sum(len(each.phasors) for each in stations)), np.complex64),
        np.zeros((frames, len(stations)), np.float32),
        np.zeros((frames, len(stations)), np.float32),
        np.zeros((frames, sum(len(each.analogs) for each in stations)), np.float32),
        np.zeros((frames, sum(len(each.digitals) // 16 for each in stations)), np.uint16),
    )


class Plan:
    """All that can be prepared once for a configuration, so that a read costs only the kernel's call."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        layout, codings = configuration.layout, configuration.codings
        self.frame_bytes = configuration.data_frame_bytes
        most = min(layout.rate_hz * BLOCK_SPAN_S, _MAX_BLOCK_FRAMES, MAX_BLOCK_BYTES / self.frame_bytes)
        self.frames = max(1, int(most))
        self._block = empty_block(layout, self.frames)
        self._views: dict[int, Data] = {}

        phasors, analogs = configuration.phasor_scales, configuration.analog_scales
        angles = np.array([scale.offset for scale in phasors])
        offsets = np.array([scale.offset for scale in analogs], np.float32)
        self._offsets = (np.exp(-1j * angles), offsets) if angles.any() or offsets.any() else None
        pairs = zip(codings, layout.stations, strict=True)
        table = [(c.format, c.phasors, c.analogs, c.words, int(s.nominal_hz), -1) for c, s in pairs]
        polar = [coding.format & POLAR for coding in codings for _ in range(coding.phasors)]
        self.arguments: tuple[Any, ...] = (  # those of `kernels.scan`, from `expected` on
            self.frame_bytes << 16 | layout.idcode,
            configuration.time_base,
            np.array(table, np.int64).reshape(-1, 6),
            np.array([scale.factor for scale in phasors + analogs], np.float32),
            np.array(polar, np.uint8),
            *self._block._replace(phasors=self._block.phasors.view(np.float32)),
        )

    def data(self, frames: int) -> Data:
        """The rows that the kernel has just filled."""
        data = self._views.get(frames)
        if data is None:
            data = Data(self.configuration.layout, self._block.rows(0, frames))
            if len(self._views) < _MAX_CACHED_VIEWS:
                self._views[frames] = data
        if self._offsets is not None:  # rare enough to keep out of the kernel
            phasors, analogs = data.block.phasors, data.block.analogs
            with np.errstate(all="ignore"):
                phasors *= self._offsets[0]
                analogs += self._offsets[1]
            phasors[np.isinf(phasors)] = complex(np.nan, np.nan)
            analogs[np.isinf(analogs)] = np.nan
        return data
