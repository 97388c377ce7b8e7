"""The kernel that aligns every line's ends and watches them, frame by frame.

With every end present it watches the differential current, less charging current and less whatever stood
there before. Otherwise it watches each end for a sudden change. It only says that something is happening;
whether that is a fault on the line is decided later, from the whole window.

A line follows the ring whose clock is nearest to the time of arrival, so a wrong clock at one end leaves
that end out and does not move the other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Ints
from streamlocator.jit import kernel, lean_kernel
from streamlocator.realtime.ring_buffer import HEADER, NO_REPORT

ENDS = 3
NEVER = 2**62
STARTED, DUE, LOST_PLACE = 1, 2, 3  # why a line needs attention

_BASELINE_S = 0.25  # time constant of what is taken to be normal
_REORDER_S = 0.1  # how long a frame that others have overtaken is waited for
_RESTRAINT = 0.06  # of the change in through current, for CT error
_SUDDEN = 0.1  # of the load: the least change that one end alone takes notice of
_FRESH_FAULT = 4.0  # times the change so far, when one end's disturbance turns into another
_FORGETTING = 0.999  # for each second of the healthy history

END = np.dtype(
    [
        ("ring", np.int64, 2),  # of the voltage and of the current; -1 when the end is not bound
        ("columns", np.int64, (2, 3)),
        ("mix", np.complex64, (2, 3, 3)),  # from the channels to the current that passes the shunt branch
        ("live_volts2", np.float64),  # squared size of a live voltage channel; infinite without any
        ("base", np.complex128, 3),
        ("based", np.bool_),
        ("seen_at", np.int64),  # the last report for which it had valid data
    ],
    align=True,
)
LINE = np.dtype(
    [
        *(
            (name, np.int64)
            for name in ("ends", "cursor", "wake", "trigger", "active", "settle", "lull", "seen")
        ),
        ("echo", np.float64),  # the share of a fault's current that the filter may show as ringing
        ("remember_at", np.int64),  # the next whole second
        *((name, np.float64) for name in ("rate_hz", "pickup_a", "peak", "peak_leaving", "history")),
        ("base", np.complex128, 3),
        ("based", np.bool_),
        ("closed", np.bool_),  # every terminal is measured, so the currents must sum to nothing
    ],
    align=True,
)


@lean_kernel
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@lean_kernel
def _leader(rings: NDArray[Any], ends: NDArray[Any], count: int, now: float, wait_s: float) -> int:
    """The ring that a line follows: not silent if any is not, and with the most believable clock."""
    best, best_score = -1, np.inf
    for e in range(count):
        index = ends[e]["ring"][1]
        if index >= 0 and rings[index]["newest"] != NO_REPORT:
            silent_s = now - rings[index]["arrival"]
            score = abs(rings[index]["delay_s"]) + (1e12 * silent_s if silent_s > wait_s else 0.0)
            if score < best_score:
                best, best_score = index, score
    return best


@lean_kernel
def _find(ring: Any, cells: Ints, report: int, rate_hz: float) -> tuple[int, int]:
    """The ring's report nearest to one at another rate, and where its row starts."""
    if ring["rate_hz"] != rate_hz:
        report = int(report * (ring["rate_hz"] / rate_hz) + 0.5)
    row = ring["start"] + report % ring["depth"] * ring["width"]
    return report, row if cells[row] == report else -1


@lean_kernel
def _worth_waiting(
    ring: Any, cells: Ints, report: int, lead: Any, waited_s: float, now: float, wait_s: float
) -> bool:
    """Whether a report that is not in a ring may still come in time."""
    if ring["newest"] == NO_REPORT:  # it gets a chance when both have only just started
        return bool(waited_s < wait_s and lead["newest"] - lead["oldest"] < 2 * wait_s * lead["rate_hz"])
    if now - ring["arrival"] > wait_s:
        return False
    if ring["newest"] < report:
        return bool(waited_s < wait_s)
    if ring["delay_s"] < lead["delay_s"] - wait_s or report < ring["oldest"]:
        return False
    for later in range(report + 1, min(ring["newest"], report + ring["depth"]) + 1):
        row = ring["start"] + later % ring["depth"] * ring["width"]
        if cells[row] == later:
            return bool(now - cells.view(np.float64)[row + 1] < min(_REORDER_S, wait_s))
    return False


@lean_kernel
def _gather(
    rings: NDArray[Any],
    cells: Ints,
    line: Any,
    ends: NDArray[Any],
    lead: Any,
    rows: Ints,
    now: float,
    wait_s: float,
    patient: bool,
) -> bool:
    """Find each end's rows for the line's next report. False while one of them should be waited for."""
    whole = True
    for e in range(line["ends"]):
        for kind in range(1, -1, -1):
            index = ends[e]["ring"][kind]
            if kind == 0 and index == ends[e]["ring"][1]:
                rows[e, 0] = rows[e, 1]
            elif index < 0 or rings[index]["delay_s"] < lead["delay_s"] - wait_s:
                rows[e, kind] = -1
            else:
                rows[e, kind] = _find(rings[index], cells, line["cursor"], line["rate_hz"])[1]
                whole &= rows[e, kind] >= 0
    if whole or not patient:
        return True
    report, row = _find(lead, cells, line["cursor"], line["rate_hz"])
    if report > lead["newest"]:
        return False
    waited_s = (
        now - cells.view(np.float64)[row + 1] if row >= 0 else (lead["newest"] - report) / lead["rate_hz"]
    )
    for giving_up in range(2):
        for e in range(line["ends"]):
            for kind in range(2):
                index = ends[e]["ring"][kind]
                if index >= 0 and rows[e, kind] < 0:
                    report = _find(rings[index], cells, line["cursor"], line["rate_hz"])[0]
                    if giving_up:
                        rings[index]["given_up"] = report
                    elif _worth_waiting(rings[index], cells, report, lead, waited_s, now, wait_s):
                        return False
    return True


@lean_kernel
def _follow(line: Any, active: bool, change: float, leaving: float) -> int:
    """Keep track of a disturbance, and tell a new one from it. `leaving` is negative from one end alone."""
    fresh, echo = line["trigger"] == NO_REPORT, line["echo"] ** 2 * line["peak_leaving"]
    if active and leaving >= 0:  # such as a quick reclose, before a long filter has forgotten the first fault
        fresh |= line["cursor"] > line["active"] + line["lull"] and leaving > echo
    elif active:
        fresh |= line["cursor"] > line["trigger"] + line["settle"] and change > _FRESH_FAULT**2 * line["peak"]
    if fresh:
        line["peak"], line["peak_leaving"] = change, leaving
        return STARTED
    if leaving >= 0 or line["cursor"] <= line["trigger"] + line["settle"]:
        line["peak"], line["peak_leaving"] = max(line["peak"], change), max(line["peak_leaving"], leaving)
    if active and not 0 <= leaving < echo:
        line["active"] = line["cursor"]
    return 0


@lean_kernel
def _watch(
    line: Any, ends: NDArray[Any], values: NDArray[np.complex64], rows: Ints, raw: Complexes, work: Complexes
) -> int:
    """Take in one report. `work` is room for each end's currents and then their sum."""
    idle, gain = line["trigger"] == NO_REPORT, min(1 / (_BASELINE_S * line["rate_hz"]), 0.5)
    seen, change, load, flowing, rising, first_turn = 0, 0.0, 0.0, 0.0, False, 0j
    work[ENDS, 0] = work[ENDS, 1] = work[ENDS, 2] = 0
    for e in range(line["ends"]):
        end = ends[e]
        if rows[e, 0] < 0 or rows[e, 1] < 0:
            continue
        total = 0.0
        for kind in range(2):
            for c in range(3):
                raw[e, 3 * kind + c] = values[rows[e, kind] + HEADER + end["columns"][kind, c]]
                total += _squared(raw[e, 3 * kind + c])
        if not total < np.inf:
            continue
        # Baselines are kept against this end's own angle, so the system's frequency does not matter.
        turn = raw[e, 3]
        for c in range(3):
            if _squared(raw[e, c]) > end["live_volts2"]:
                turn = raw[e, c]
                break
        turn = np.conj(turn + 1e-9) * (1 / np.sqrt(_squared(turn + 1e-9)))
        first_turn = first_turn if seen else turn
        seen |= 1 << e
        end["seen_at"] = line["cursor"]
        for p in range(3):
            charging = current = 0j
            for c in range(3):
                charging += end["mix"][0, p, c] * raw[e, c]
                current += end["mix"][1, p, c] * raw[e, 3 + c]
            flowing = max(flowing, _squared(current))
            current += charging
            work[ENDS, p] += current
            work[e, p] = current = current * turn
            base = end["base"][p] if end["based"] else current
            change, load = max(change, _squared(current - base)), max(load, _squared(base))
            rising |= _squared(current) > 1.2 * _squared(base) + line["pickup_a"] ** 2
    line["seen"] = seen
    differential = line["closed"] and seen == (1 << line["ends"]) - 1
    size = 0.0 if differential else -1.0
    if differential:
        for p in range(3):
            work[ENDS, p] = total_a = work[ENDS, p] * first_turn
            base = line["base"][p] if line["based"] else total_a
            if _squared(total_a) > _squared(base):  # not the end of a fault that had become the normal state
                size = max(size, min(_squared(total_a - base), _squared(total_a)))
        size = min(size, ENDS**2 * flowing)  # an open line may ring, or be measured from the bus
        active = size > line["pickup_a"] ** 2 and np.sqrt(size) > line["pickup_a"] + _RESTRAINT * np.sqrt(
            change
        )
    else:
        active = min(change, np.inf if idle else flowing) > max(
            line["pickup_a"] ** 2, _SUDDEN**2 * load
        ) and (idle or rising)
    if active or not idle:
        return _follow(line, active, change, size)
    for e in range(line["ends"]):
        if seen >> e & 1:
            for p in range(3):
                ends[e]["base"][p] += (gain if ends[e]["based"] else 1.0) * (work[e, p] - ends[e]["base"][p])
            ends[e]["based"] = True
    if differential:
        for p in range(3):
            line["base"][p] += (gain if line["based"] else 1.0) * (work[ENDS, p] - line["base"][p])
        line["based"] = True
    return 0


@lean_kernel
def _remember(line: Any, ends: NDArray[Any], raw: Complexes, history: Complexes) -> None:
    """Add a healthy state to the line's running sum of outer products, if the line is live."""
    for e in range(line["ends"]):
        if max(_squared(raw[e, 0]), _squared(raw[e, 1])) < ends[e]["live_volts2"]:
            return
    for i in range(6 * line["ends"]):
        for j in range(6 * line["ends"]):
            history[i, j] = _FORGETTING * history[i, j] + raw[i // 6, i % 6] * np.conj(raw[j // 6, j % 6])
    line["history"] = _FORGETTING * line["history"] + 1


@lean_kernel
def _note_awaited(rings: NDArray[Any], line: Any, ends: NDArray[Any], awaited: Ints) -> None:
    """Of the line's rings at its own rate, the one that lacks its next report and is slowest to bring it."""
    awaited[0], awaited[1] = -1, line["cursor"]
    for e in range(line["ends"]):
        index = ends[e]["ring"][1]
        if (
            index < 0
            or ends[e]["seen_at"] != line["cursor"] - 1
            or rings[index]["rate_hz"] != line["rate_hz"]
        ):
            awaited[0] = -1
            return
        slower = awaited[0] < 0 or rings[index]["delay_s"] > rings[awaited[0]]["delay_s"]
        if rings[index]["newest"] < line["cursor"] and slower:
            awaited[0] = index


@lean_kernel
def _scan(
    pool: tuple[NDArray[Any], Ints, NDArray[np.complex64]],
    lines: NDArray[Any],
    all_ends: NDArray[Any],
    histories: Complexes,
    alerts: Ints,
    awaited: Ints,
    scratch: tuple[Ints, Complexes, Complexes],
    now: float,
    wait_s: float,
    late_s: float,
    patient: bool,
) -> int:
    (rings, cells, values), (rows, raw, work), count = pool, scratch, 0
    for index in range(len(lines)):
        if awaited[index, 0] >= 0 and rings[awaited[index, 0]]["newest"] < awaited[index, 1]:
            continue
        line, ends = lines[index], all_ends[index]
        leader = _leader(rings, ends, line["ends"], now, wait_s)
        if leader < 0:
            continue
        lead, reason = rings[leader], 0
        pace = line["rate_hz"] / lead["rate_hz"] if line["rate_hz"] != lead["rate_hz"] else 1.0
        newest = int(lead["newest"] * pace + 1e-3)
        if line["cursor"] == NO_REPORT:
            line["cursor"] = max(int(lead["oldest"] * pace), newest - int(2 * line["rate_hz"]))
        if not -(late_s + 1) * line["rate_hz"] < newest - line["cursor"] < lead["depth"] * pace:
            reason = LOST_PLACE
        while not reason and line["cursor"] <= newest:
            if not _gather(rings, cells, line, ends, lead, rows, now, wait_s, patient):
                break
            reason = _watch(line, ends, values, rows, raw, work)
            if not 0 < line["remember_at"] - line["cursor"] <= line["rate_hz"]:
                second = int(line["rate_hz"])
                line["remember_at"] = (line["cursor"] // second + 1) * second
                whole = line["closed"] and line["seen"] == (1 << line["ends"]) - 1
                if whole and not reason and line["trigger"] == NO_REPORT and line["cursor"] % second == 0:
                    _remember(line, ends, raw, histories[index])
            if not reason and line["cursor"] >= line["wake"]:
                reason = DUE
            line["cursor"] += 1
        if reason:
            alerts[count, 0], alerts[count, 1] = index, reason
            count += 1
        _note_awaited(rings, line, ends, awaited[index])
    return count


@kernel
def scan(
    rings: NDArray[Any],
    cells: Ints,
    lines: NDArray[Any],
    all_ends: NDArray[Any],
    histories: Complexes,
    alerts: Ints,
    awaited: Ints,
    now: float,
    wait_s: float,
    late_s: float,
    patient: bool,
) -> int:
    """Move every line on as far as its data allow, but stop a line at the report that needs attention.

    Fills `alerts` with rows of (line, reason) and returns how many there are. `awaited` keeps a ring and
    a report for each line, which is passed over until that report comes, unless the ring is -1.
    """
    rows = np.empty((ENDS, 2), dtype=np.int64)
    raw, work = np.empty((ENDS, 6), dtype=np.complex128), np.empty((ENDS + 1, 3), dtype=np.complex128)
    scratch, pool = (rows, raw, work), (rings, cells, cells.view(np.complex64))
    return _scan(pool, lines, all_ends, histories, alerts, awaited, scratch, now, wait_s, late_s, patient)
