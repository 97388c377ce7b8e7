"""The trigger: one kernel that aligns every line's terminals and watches them, frame by frame.

With every terminal present it watches the superimposed differential current, less charging current.
Otherwise, and also while the terminals disagree, it watches each for a sudden change. It is set more
sensitive than `analysis/detection`, which decides from the whole snapshot whether there is a fault on the
line.

A terminal whose voltage is missing is watched on its currents. A report of exact zeros is passed over:
neither a dead line nor zero fill is a fault, and `screening.py` tells them apart in the snapshot.

A line follows the ring whose clock is nearest to the time of arrival, so a wrong clock at one end leaves
that end out and does not move the other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Complexes, Ints
from streamlocator.jit import kernel, lean_kernel
from streamlocator.realtime import ring_buffer

# Compiled kernels keep the values of constants, and their cache notices edits to this file alone.
HEADER, NO_REPORT = 2, -(2**62)
assert (HEADER, NO_REPORT) == (ring_buffer.HEADER, ring_buffer.NO_REPORT)

ENDS = 3
NEVER = 2**62
TRIGGERED, DUE, OUT_OF_RANGE = 1, 2, 3  # why a line needs attention

_ABSENT, _ZEROS, _CURRENTS_ONLY, _WHOLE = 0, 1, 2, 3  # what an end's report holds
_LEFT_OUT = -2  # in place of a row: the end is not mapped, or its clock is too far ahead
_REFERENCE_S = 0.25  # time constant of the pre-fault reference: slow beside a fault, and fast beside load
_REORDER_S = 0.1  # how long a frame that others have overtaken is waited for; networks reorder by far less
_SLOPE = 0.06  # of the superimposed through current, for CT error: half the slope of the analysis
_DELTA_I_PICKUP = 0.1  # of the load: the least superimposed current that one end alone triggers on
_OUTSIDE_FAULT_PICKUPS = 8.0  # a through current above this, and above the load, can teach what load cannot
_RISEN = 1.2  # squared current over squared load, while one end's disturbance is taken to go on
_NEW_FAULT_RATIO = 4.0  # times the superimposed current so far, when one end's disturbance turns into another
_REVIEW_REPORTS = 8  # between looks at whether the ends agree, which changes no faster than the reference
_DEAD_S = 0.1  # of zeros, after which a line may be closed from them; less than any reclose's dead time
_CLOSED_A = 2.0  # a load state is kept only with more than the noise of an open pole at every end
_FORGETTING = 0.999  # for each second of the load history, which so spans a quarter of an hour

END = np.dtype(
    [
        ("ring", np.int64, 2),  # of the voltage and of the current; -1 when the end is not mapped
        ("columns", np.int64, (2, 3)),
        ("current_matrix", np.complex64, (2, 3, 3)),  # from the channels to the current past the shunt branch
        ("live_volts2", np.float64),  # squared size of a voltage that can be the angle reference
        ("voltage_gain", np.complex128),  # the terminal's settings, on its first voltage channel
        ("charging_a", np.float64),  # of its shunt branch, at nominal voltage
        ("ahead_s", np.float64),  # the terminal's clock setting
        ("ahead", np.int64),  # the same in whole reports of its rings
        ("reference", np.complex128, 3),  # the pre-fault current
        ("has_reference", np.bool_),
        ("currents_only", np.bool_),  # its voltage is not used, and so its reference is not compensated
        # The last reports in which it had valid data, had its voltage, and lacked its voltage.
        *((name, np.int64) for name in ("seen_at", "voltage_at", "voltage_lost_at")),
        ("zeros", np.int64),  # reports of exact zeros in a row
    ],
    align=True,
)
LINE = np.dtype(
    [
        *((name, np.int64) for name in ("ends", "seen")),  # how many are measured; a bit for each with data
        # Reports: the next to watch, and those of a snapshot, the trigger, the last pickup and the history.
        *((name, np.int64) for name in ("cursor", "next_due", "trigger", "picked_up", "next_history")),
        *((name, np.int64) for name in ("settling_reports", "reset_reports")),
        ("learning_reports", np.int64),  # from an outside fault until it is learned from; 0 for never
        ("filter_sidelobe", np.float64),  # the share of a fault's current that the filter may show as ringing
        *((name, np.float64) for name in ("rate_hz", "pickup_a", "history")),
        *((name, np.float64) for name in ("peak_superimposed2", "peak_differential2")),
        ("reference", np.complex128, 3),  # the pre-fault differential current
        ("has_reference", np.bool_),
        ("all_ends_measured", np.bool_),
        ("ends_disagree", np.bool_),  # before the disturbance, as with a wrong clock
    ],
    align=True,
)


_Pool = tuple[NDArray[Any], Ints, NDArray[np.complex64]]


class Tables(NamedTuple):
    """The trigger's state, with a row for each line."""

    lines: NDArray[Any]
    ends: NDArray[Any]
    histories: Complexes  # running sums of the outer products of load states
    alerts: Ints  # rows of (line, reason)
    awaited: Ints  # a ring, or -1, and a report: the line is passed over until that report comes

    @classmethod
    def for_lines(cls, count: int, most_ends: int) -> "Tables":
        histories = np.zeros((count, 6 * most_ends, 6 * most_ends), dtype=np.complex128)
        alerts, awaited = np.full((2, count, 2), -1, dtype=np.int64)
        return cls(np.zeros(count, LINE), np.zeros((count, ENDS), END), histories, alerts, awaited)


class Clock(NamedTuple):
    """The time of a scan, and how long data are waited for."""

    now: float
    wait_s: float
    late_s: float
    wait_for_late: bool


@lean_kernel
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@lean_kernel
def _leader(rings: NDArray[Any], ends: NDArray[Any], count: int, now: float, wait_s: float) -> int:
    """The end that a line follows: not silent if any is not, and with the most believable clock."""
    best, best_score = -1, np.inf
    for e in range(count):
        index = ends[e]["ring"][1]
        if index >= 0 and rings[index]["newest"] != NO_REPORT:
            silent_s = now - rings[index]["arrival"]
            score = abs(_delay_s(rings[index], ends[e])) + (1e12 * silent_s if silent_s > wait_s else 0.0)
            if score < best_score:
                best, best_score = e, score
    return best


@lean_kernel
def _delay_s(ring: Any, end: Any) -> float:
    return float(ring["delay_s"] + end["ahead_s"])


@lean_kernel
def _find(ring: Any, cells: Ints, line: Any, end: Any) -> tuple[int, int]:
    """The ring's report nearest to the line's next, and where its row starts; -1 if it is not there."""
    report = line["cursor"]
    if ring["rate_hz"] != line["rate_hz"]:
        report = int(report * (ring["rate_hz"] / line["rate_hz"]) + 0.5)
    report += end["ahead"]
    row = ring["start"] + report % ring["depth"] * ring["width"]
    return report, row if cells[row] == report else -1


@lean_kernel
def _worth_waiting(
    ring: Any, cells: Ints, report: int, lead: Any, waited_s: float, now: float, wait_s: float
) -> bool:
    """Whether a report that is not in a ring may still come in time."""
    if ring["newest"] == NO_REPORT:  # it gets a chance when both have only just started
        return bool(waited_s < wait_s and lead["newest"] - lead["oldest"] < 2 * wait_s * lead["rate_hz"])
    if now - ring["arrival"] > wait_s or report < ring["oldest"]:
        return False
    if ring["newest"] < report:
        return bool(waited_s < wait_s)
    for later in range(report + 1, min(ring["newest"], report + ring["depth"]) + 1):
        row = ring["start"] + later % ring["depth"] * ring["width"]
        if cells[row] == later:
            return bool(now - cells.view(np.float64)[row + 1] < min(_REORDER_S, wait_s))
    return False


@lean_kernel
def _gather(
    rings: NDArray[Any], cells: Ints, line: Any, ends: NDArray[Any], leader: int, rows: Ints, clock: Clock
) -> bool:
    """Find each end's rows for the line's next report. False while one of them should be waited for."""
    lead, whole = rings[ends[leader]["ring"][1]], True
    least_delay_s = _delay_s(lead, ends[leader]) - clock.wait_s  # with less, a clock is too far ahead
    for e in range(line["ends"]):
        for kind in range(1, -1, -1):
            index = ends[e]["ring"][kind]
            if kind == 0 and index == ends[e]["ring"][1]:
                rows[e, 0] = rows[e, 1]
            elif index < 0 or _delay_s(rings[index], ends[e]) < least_delay_s:
                rows[e, kind] = _LEFT_OUT
            else:
                rows[e, kind] = _find(rings[index], cells, line, ends[e])[1]
                whole &= rows[e, kind] >= 0
    if whole or not clock.wait_for_late:
        return True
    report, row = _find(lead, cells, line, ends[leader])
    if report > lead["newest"]:
        return False
    waited_s = (lead["newest"] - report) / lead["rate_hz"]
    if row >= 0:
        waited_s = clock.now - cells.view(np.float64)[row + 1]
    for giving_up in range(2):
        for e in range(line["ends"]):
            for kind in range(2):
                if rows[e, kind] == -1:
                    ring = rings[ends[e]["ring"][kind]]
                    report = _find(ring, cells, line, ends[e])[0]
                    if giving_up:
                        ring["given_up"] = report
                    elif _worth_waiting(ring, cells, report, lead, waited_s, clock.now, clock.wait_s):
                        return False
    return True


@lean_kernel
def _follow(line: Any, picked_up: bool, superimposed2: float, differential2: float) -> int:
    """Keep track of a disturbance, and tell a new one from it. `differential2` is negative from one end."""
    is_new, ringing2 = line["trigger"] == NO_REPORT, line["filter_sidelobe"] ** 2 * line["peak_differential2"]
    settled = line["cursor"] > line["trigger"] + line["settling_reports"]
    if (
        picked_up and differential2 >= 0
    ):  # such as a quick reclose, before a long filter has let go of the fault
        is_new |= line["cursor"] > line["picked_up"] + line["reset_reports"] and differential2 > ringing2
    by_each_end = differential2 < 0 or line["ends_disagree"]
    if picked_up and by_each_end:
        is_new |= settled and superimposed2 > _NEW_FAULT_RATIO**2 * line["peak_superimposed2"]
    if is_new:
        line["peak_superimposed2"], line["peak_differential2"] = superimposed2, differential2
        return TRIGGERED
    if not (by_each_end and settled):
        line["peak_superimposed2"] = max(line["peak_superimposed2"], superimposed2)
    if differential2 >= 0 or not settled:
        line["peak_differential2"] = max(line["peak_differential2"], differential2)
    if picked_up and not 0 <= differential2 < ringing2:
        line["picked_up"] = line["cursor"]
    return 0


@lean_kernel
def _read_end(end: Any, values: NDArray[np.complex64], rows: Ints, raw: Complexes, e: int) -> int:
    """Copy one end's channels into `raw`, and say what they hold."""
    if rows[e, 1] < 0:
        return _ABSENT
    volts2 = amperes2 = 0.0
    for c in range(3):
        raw[e, 3 + c] = values[rows[e, 1] + HEADER + end["columns"][1, c]]
        amperes2 += _squared(raw[e, 3 + c])
        raw[e, c] = values[rows[e, 0] + HEADER + end["columns"][0, c]] if rows[e, 0] >= 0 else np.nan
        volts2 += _squared(raw[e, c])
    if 0 < volts2 + amperes2 < np.inf:
        return _WHOLE
    if not amperes2 < np.inf:
        return _ABSENT
    return _CURRENTS_ONLY if amperes2 > 0 else _ZEROS


@lean_kernel
def _judge_voltage(line: Any, end: Any, has_voltage: bool) -> None:
    """Set aside a voltage that is missing, and take it up again once it has stayed on a quiet line."""
    if not has_voltage:
        end["currents_only"], end["voltage_lost_at"] = True, line["cursor"]
    elif (
        line["trigger"] == NO_REPORT
        and line["cursor"] > end["voltage_lost_at"] + _REFERENCE_S * line["rate_hz"]
    ):
        end["currents_only"] = end["has_reference"] = line["has_reference"] = False


@lean_kernel
def _rotation_by_currents(end: Any, raw: Complexes, e: int) -> complex:
    """What brings an end's currents nearest to its reference, where it has no voltage to refer them to."""
    product = 1e-9 + 0j
    if not end["has_reference"]:
        return 1 + 0j
    for p in range(3):
        for c in range(3):
            product += end["reference"][p] * np.conj(end["current_matrix"][1, p, c] * raw[e, 3 + c])
    return complex(product * (1 / np.sqrt(_squared(product))))


@lean_kernel
def _rotation(end: Any, raw: Complexes, e: int) -> complex:
    """What refers an end's phasors to its own first live voltage, so that frequency does not matter."""
    phasor = raw[e, 3]
    for c in range(3):
        if _squared(raw[e, c]) > end["live_volts2"]:
            phasor = raw[e, c]
            break
    return complex(np.conj(phasor + 1e-9) * (1 / np.sqrt(_squared(phasor + 1e-9))))


@lean_kernel
def _differential2(line: Any, currents: Complexes, rotation: complex) -> float:
    """The largest squared superimposed differential current, of those phases in which it has grown."""
    largest = 0.0
    for p in range(3):
        currents[ENDS, p] = total = currents[ENDS, p] * rotation
        reference = line["reference"][p] if line["has_reference"] else total
        if _squared(total) > _squared(reference):  # not the end of a fault that had become the normal state
            largest = max(largest, min(_squared(total - reference), _squared(total)))
    return largest


@lean_kernel
def _update_reference(holder: Any, currents: Complexes, row: int, gain: float) -> None:
    gain = gain if holder["has_reference"] else 1.0
    for p in range(3):
        holder["reference"][p] += gain * (currents[row, p] - holder["reference"][p])
    holder["has_reference"] = True


@lean_kernel
def _disagree(line: Any, ends: NDArray[Any], raw: Complexes, load2: float) -> bool:
    """Whether the ends are so far apart that a fault's currents could cancel in the differential.

    Load shows it as a standing differential. Without load, the voltages are over a right angle apart.
    """
    reference = line["reference"]
    standing2 = max(_squared(reference[0]), _squared(reference[1]), _squared(reference[2]))
    if standing2 > line["pickup_a"] ** 2 + _SLOPE**2 * load2:
        return True
    first = raw[0, 0] * ends[0]["voltage_gain"]
    for e in range(1, line["ends"]):
        if (raw[e, 0] * ends[e]["voltage_gain"] * np.conj(first)).real < 0:
            live = (
                _squared(raw[0, 0]) > ends[0]["live_volts2"] and _squared(raw[e, 0]) > ends[e]["live_volts2"]
            )
            if live:
                return True
    return False


@lean_kernel
def _accept_dead(line: Any, ends: NDArray[Any], zeros: int) -> None:
    """Take lasting zeros as the state that a breaker may close from, at each end that has its bit set.

    A reference from before them is kept. It serves as well for a fault, and better if they are zero fill.
    """
    for e in range(line["ends"]):
        end = ends[e]
        if zeros >> e & 1 and end["zeros"] >= _DEAD_S * line["rate_hz"]:
            end["seen_at"] = end["voltage_at"] = line["cursor"]
            if not end["has_reference"]:
                end["reference"][0] = end["reference"][1] = end["reference"][2] = 0
            if not line["has_reference"]:
                line["reference"][0] = line["reference"][1] = line["reference"][2] = 0
            end["has_reference"] = line["has_reference"] = True


@lean_kernel
def _watch(
    line: Any,
    ends: NDArray[Any],
    values: NDArray[np.complex64],
    rows: Ints,
    raw: Complexes,
    currents: Complexes,
) -> int:
    """Take in one report. `currents` is room for each end's and then their sum. A name in 2 is a square."""
    quiet, pickup2 = line["trigger"] == NO_REPORT, line["pickup_a"] ** 2
    seen, superimposed2, load2, measured2, risen, first_rotation = 0, 0.0, 0.0, 0.0, False, 0j
    zeros, pickup_a = 0, line["pickup_a"]
    currents[ENDS, 0] = currents[ENDS, 1] = currents[ENDS, 2] = 0
    for e in range(line["ends"]):
        end = ends[e]
        held = _read_end(end, values, rows, raw, e)
        if held == _ZEROS:
            zeros |= 1 << e
            end["zeros"] += 1
        if held < _CURRENTS_ONLY:
            continue
        end["seen_at"], end["zeros"] = line["cursor"], 0
        if held == _WHOLE:
            end["voltage_at"] = line["cursor"]
        if held != _WHOLE or end["currents_only"]:
            _judge_voltage(line, end, held == _WHOLE)
        if end["currents_only"]:
            raw[e, 0] = raw[e, 1] = raw[e, 2] = 0
            pickup_a += end["charging_a"]
            rotation = _rotation_by_currents(end, raw, e)
        else:
            rotation = _rotation(end, raw, e)
        first_rotation = first_rotation if seen else rotation
        seen |= 1 << e
        for p in range(3):
            charging = current = 0j
            for c in range(3):
                charging += end["current_matrix"][0, p, c] * raw[e, c]
                current += end["current_matrix"][1, p, c] * raw[e, 3 + c]
            measured2 = max(measured2, _squared(current))
            currents[ENDS, p] += current + charging
            currents[e, p] = current = (current + charging) * rotation
            load = end["reference"][p] if end["has_reference"] else current
            superimposed2, load2 = max(superimposed2, _squared(current - load)), max(load2, _squared(load))
            risen |= _squared(current) > _RISEN * _squared(load) + pickup2
    line["seen"] = seen
    every_end = line["all_ends_measured"] and seen == (1 << line["ends"]) - 1
    differential2, picked_up = -1.0, False
    if every_end:
        # It must come in through the CTs: an open line may ring, or be measured from the bus.
        differential2 = min(_differential2(line, currents, first_rotation), ENDS**2 * measured2)
        picked_up = differential2 > pickup2 and np.sqrt(differential2) > pickup_a + _SLOPE * np.sqrt(
            superimposed2
        )
    if not every_end or line["ends_disagree"]:
        least2 = max(pickup_a**2, _DELTA_I_PICKUP**2 * load2)
        if superimposed2 > least2 and (quiet or (risen and measured2 > least2)):
            picked_up = True
            differential2 = max(differential2, superimposed2) if every_end else differential2
    if picked_up or not quiet:
        return _follow(line, picked_up, superimposed2, differential2)
    gain = min(1 / (_REFERENCE_S * line["rate_hz"]), 0.5)
    for e in range(line["ends"]):
        if seen >> e & 1:
            _update_reference(ends[e], currents, e, gain)
    if every_end:
        passes = superimposed2 > max(_OUTSIDE_FAULT_PICKUPS**2 * pickup2, load2)
        if passes and line["learning_reports"] and line["next_due"] == NEVER:
            line["next_due"] = line["cursor"] + line["learning_reports"]
        review = not line["has_reference"] or line["cursor"] % _REVIEW_REPORTS == 0
        _update_reference(line, currents, ENDS, gain)
        if review:
            line["ends_disagree"] = _disagree(line, ends, raw, load2)
    elif zeros and measured2 < pickup2:
        _accept_dead(line, ends, zeros)
    return 0


@lean_kernel
def _remember(line: Any, ends: NDArray[Any], raw: Complexes, history: Complexes) -> None:
    """Add a load state to the line's running sum of outer products, if the line is live."""
    for e in range(line["ends"]):
        if max(_squared(raw[e, 0]), _squared(raw[e, 1])) < ends[e]["live_volts2"]:
            return
        if _squared(raw[e, 3] * ends[e]["current_matrix"][1, 0, 0]) < _CLOSED_A**2:
            return  # its VTs may be on the bus
    for i in range(6 * line["ends"]):
        for j in range(6 * line["ends"]):
            history[i, j] = _FORGETTING * history[i, j] + raw[i // 6, i % 6] * np.conj(raw[j // 6, j % 6])
    line["history"] = _FORGETTING * line["history"] + 1


@lean_kernel
def _note_awaited(rings: NDArray[Any], line: Any, ends: NDArray[Any], awaited: Ints) -> None:
    """Of the line's rings at its own rate, the one that lacks its next report and is slowest to bring it."""
    awaited[0] = -1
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
        report = line["cursor"] + ends[e]["ahead"]
        if rings[index]["newest"] < report and slower:
            awaited[0], awaited[1] = index, report


@lean_kernel
def _scan(pool: _Pool, tables: Tables, scratch: tuple[Ints, Complexes, Complexes], clock: Clock) -> int:
    (rings, cells, values), (rows, raw, currents) = pool, scratch
    awaited, count = tables.awaited, 0
    for index in range(len(tables.lines)):
        if awaited[index, 0] >= 0 and rings[awaited[index, 0]]["newest"] < awaited[index, 1]:
            continue
        line, ends = tables.lines[index], tables.ends[index]
        leader = _leader(rings, ends, line["ends"], clock.now, clock.wait_s)
        if leader < 0:
            continue
        lead, ahead, reason = rings[ends[leader]["ring"][1]], ends[leader]["ahead"], 0
        pace = line["rate_hz"] / lead["rate_hz"] if line["rate_hz"] != lead["rate_hz"] else 1.0
        newest = int((lead["newest"] - ahead) * pace + 1e-3)
        if line["cursor"] == NO_REPORT:
            line["cursor"] = max(int((lead["oldest"] - ahead) * pace), newest - int(2 * line["rate_hz"]))
        if not -(clock.late_s + 1) * line["rate_hz"] < newest - line["cursor"] < lead["depth"] * pace:
            reason = OUT_OF_RANGE
        while (
            not reason and line["cursor"] <= newest and _gather(rings, cells, line, ends, leader, rows, clock)
        ):
            reason = _watch(line, ends, values, rows, raw, currents)
            if not 0 < line["next_history"] - line["cursor"] <= line["rate_hz"]:
                second = int(line["rate_hz"])
                line["next_history"] = (line["cursor"] // second + 1) * second
                whole = line["all_ends_measured"] and line["seen"] == (1 << line["ends"]) - 1
                if whole and not reason and line["trigger"] == NO_REPORT and line["cursor"] % second == 0:
                    _remember(line, ends, raw, tables.histories[index])
            if not reason and line["cursor"] >= line["next_due"]:
                reason = DUE
            line["cursor"] += 1
        if reason:
            tables.alerts[count, 0], tables.alerts[count, 1] = index, reason
            count += 1
        _note_awaited(rings, line, ends, awaited[index])
    return count


@kernel
def scan(
    rings: NDArray[Any], cells: Ints, arrays: tuple[Any, ...], times: tuple[float, float, float, bool]
) -> int:
    """Move every line on as far as its data allow, but stop a line at the report that needs attention.

    Returns how many `alerts` it filled. `Tables` and `Clock` come as plain tuples, which are quicker to pass.
    """
    rows = np.empty((ENDS, 2), dtype=np.int64)
    raw, currents = np.empty((ENDS, 6), dtype=np.complex128), np.empty((ENDS + 1, 3), dtype=np.complex128)
    pool = rings, cells, cells.view(np.complex64)
    return _scan(pool, Tables(*arrays), (rows, raw, currents), Clock(*times))
