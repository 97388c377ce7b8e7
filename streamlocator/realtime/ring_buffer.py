"""Ring buffers: the last few seconds of every stream, indexed by report number.

All rings lie in one pool, so that one kernel call can read any of them. A row is the report number, the
arrival time and then the values, eight bytes each. A value that must not be used is stored as NaN.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Floats, Ints
from streamlocator.jit import kernel

HEADER = 2
NO_REPORT = -(2**62)
_UNUSABLE = 0xC000  # STAT: any error or test mode
_UNLOCKED = 0x2000 | 0x1000  # STAT: time sync lost, or a time stamp that is only an order of arrival
# The least codes that admit an error of 100 µs, which is 2° and far more than instruments add.
_LOOSE_TIME_ERROR = 4  # in STAT bits 8-6
_LOOSE_TIME_QUALITY = 6  # in bits 3-0 of the time quality byte
_LEAP_AHEAD_S = 0.25  # a stamp further ahead than arrival times explain is not believed at once

RING = np.dtype(
    [
        *((name, np.int64) for name in ("start", "width", "depth", "oldest", "newest", "given_up")),
        *((name, np.int64) for name in ("frames", "late", "repeated", "reordered", "invalid")),
        *((name, np.float64) for name in ("rate_hz", "arrival", "delay_s")),
    ],
    align=True,
)


class RingPool:
    """Memory for rings, and a table of them for the kernels. A ring is known by its row in the table."""

    def __init__(self) -> None:
        self.table: NDArray[Any] = np.zeros(0, RING)
        self.cells: Ints = np.zeros(0, np.int64)
        self._used = 0

    def add(self, columns: int, depth: int, rate_hz: float) -> int:
        size = (HEADER + columns) * depth
        if self._used + size > len(self.cells):
            self._repack(size)
        free = np.flatnonzero(self.table["depth"] == 0)
        index = int(free[0]) if len(free) else len(self.table)
        if index == len(self.table):
            self.table = np.append(self.table, np.zeros(1, RING))
        self.table[index] = np.zeros((), RING)
        ring = self.table[index]
        ring["start"], ring["width"], ring["depth"] = self._used, HEADER + columns, depth
        ring["rate_hz"] = rate_hz
        self._used += size
        self.clear(index)
        return index

    def remove(self, index: int) -> None:
        self.table[index]["depth"] = 0

    def clear(self, index: int) -> None:
        ring = self.table[index]
        ring["oldest"] = ring["newest"] = ring["given_up"] = NO_REPORT
        self.rows(index)[:, 0] = NO_REPORT

    def rows(self, index: int) -> Ints:
        ring = self.table[index]
        start, width, depth = int(ring["start"]), int(ring["width"]), int(ring["depth"])
        return self.cells[start : start + width * depth].reshape(depth, width)

    def read(self, places: Ints, first: int, last: int) -> tuple[Ints, Complexes]:
        """The reports from `first` to `last` that are valid at any place, and their values or NaN.

        `places` are rows of (ring, column), all of one rate.
        """
        return _read(self.table, self.cells, places, first, last)

    def _repack(self, wanted: int) -> None:
        """Move the rings in use to a pool with room to spare. Pages that are never written cost nothing."""
        cells = np.zeros(4 * (int(self.table["width"] @ self.table["depth"]) + wanted), np.int64)
        self._used = 0
        for index in range(len(self.table)):
            rows = self.rows(index)
            cells[self._used : self._used + rows.size] = rows.ravel()
            self.table[index]["start"] = self._used
            self._used += rows.size
        self.cells = cells


@kernel
def _read(table: NDArray[Any], cells: Ints, places: Ints, first: int, last: int) -> tuple[Ints, Complexes]:
    stored, count = cells.view(np.complex64), 0
    reports = np.empty(max(last + 1 - first, 0), dtype=np.int64)
    values = np.empty((len(reports), len(places)), dtype=np.complex128)
    for report in range(first, last + 1):
        valid = False
        for place in range(len(places)):
            ring = table[places[place, 0]]
            row = ring["start"] + report % ring["depth"] * ring["width"]
            value = stored[row + HEADER + places[place, 1]]
            known = cells[row] == report and abs(value.real) + abs(value.imag) < np.inf
            values[count, place] = value if known else np.nan
            valid |= known
        reports[count] = report
        count += valid
    return reports[:count], values[:count]


@kernel
def store(
    table: NDArray[Any],
    index: int,
    cells: Ints,
    station_ends: Ints,
    unlocked: NDArray[np.bool_],
    time_s: Floats,
    time_quality: NDArray[np.uint8],
    stat: NDArray[np.uint16],
    values: NDArray[np.complex64],
    first: int,
    shift_s: float,
    now: float,
) -> int:
    """Store frames from `first` on, and stop at one whose time does not fit. Returns where it stopped.

    `station_ends` is one past each station's last column. `unlocked` [row, station] gets the clock states.
    """
    ring = table[index]
    width, rate = ring["width"], ring["rate_hz"]
    stored = cells.view(np.complex64)
    for k in range(first, len(time_s)):
        report = np.int64(np.floor((time_s[k] + shift_s) * rate + 0.5))
        row = ring["start"] + report % ring["depth"] * width
        frame, target = values[k], stored[row + HEADER : row + width]
        if ring["newest"] != NO_REPORT:
            ahead = report - ring["newest"]
            if (
                ahead <= -ring["depth"]
                or ahead > 2 + (max(now - ring["arrival"], 0.0) + _LEAP_AHEAD_S) * rate
            ):
                return k
            if cells[row] == report:
                for column in range(len(frame)):
                    if abs(target[column] - frame[column]) > 0:  # the same stamp on other data
                        return k
                ring["repeated"] += 1
                continue
            ring["reordered"] += ahead < 0
        for column in range(len(frame)):
            target[column] = frame[column]
        loose, states = time_quality[k] & 0x0F >= _LOOSE_TIME_QUALITY, unlocked[report % len(unlocked)]
        for station in range(len(station_ends)):
            word = stat[k, station]
            states[station] = loose or word & _UNLOCKED != 0 or word >> 6 & 7 >= _LOOSE_TIME_ERROR
            if word & _UNUSABLE:
                ring["invalid"] += 1
                target[station_ends[station - 1] if station else 0 : station_ends[station]] = np.nan
        cells[row] = report
        cells.view(np.float64)[row + 1] = now
        ring["frames"] += 1
        ring["late"] += report <= ring["given_up"]
        if ring["oldest"] == NO_REPORT or report < ring["oldest"]:
            ring["oldest"] = report
        if report > ring["newest"]:
            ring["newest"], ring["arrival"], ring["delay_s"] = report, now, now - time_s[k]
    return len(time_s)
