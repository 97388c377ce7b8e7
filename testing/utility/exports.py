"""Simulated events as users hold them: historians' CSV, phasor COMTRADE and relays' filtered reports."""

from datetime import UTC, datetime, timedelta

import numpy as np

from streamlocator.comtrade import AnalogChannel, Record, write_record

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
SEL_SETTINGS = """\
Group 1
CTRW    := 400      CTRX    := 400      PTRY    := 2000     VNOMY   := 115
Z1MAG   := 7.23     Z1ANG   := 84.84    Z0MAG   := 21.69    Z0ANG   := 84.84
EFLOC   := Y        LL      := 62.14
Global
NFREQ   := 60       PHROT   := ABC      ESS     := N
"""


def columns(trace):
    return np.hstack([trace.voltage, trace.current])


def moment(origin_s, time_s):
    return datetime.fromtimestamp(origin_s, UTC) + timedelta(seconds=float(time_s))


def iso(origin_s, time_s):
    """Cut to the millisecond, as most historians do."""
    return f"{moment(origin_s, time_s):%Y-%m-%d %H:%M:%S.%f}"[:-3]


def polar(value):
    return f"{abs(value):.2f}", f"{np.angle(value, deg=True):.4f}"


def wide(
    window, stations, heading="{station}:{name} {part}", parts=("Magnitude", "Angle"), stamp=iso, cells=polar
):
    """Rows of text. `stations` are by terminal name."""
    names = [
        heading.format(station=s, name=n, part=p) for s in stations.values() for n in NAMES for p in parts
    ]
    values = np.hstack([columns(window.traces[end]) for end in stations])
    rows = zip(window.traces[next(iter(stations))].time_s, values, strict=True)
    body = [[stamp(window.origin_s, t), *(cell for v in row for cell in cells(v))] for t, row in rows]
    return [["Timestamp", *names], *body]


def each_phasor(window, stations):
    """Time stamp, station, channel and phasor."""
    for end, station in stations.items():
        trace = window.traces[end]
        for time_s, row in zip(trace.time_s, columns(trace), strict=True):
            yield from (
                (iso(window.origin_s, time_s), station, *pair) for pair in zip(NAMES, row, strict=True)
            )


def as_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def write_phasor_comtrade(path, station, origin_s, trace, names=("{}_MAG", "{}_ANG"), phases=("{}m", "{}a")):
    channels, values = [], []
    for name, column in zip(NAMES, columns(trace).T, strict=True):
        for pattern, phase, unit in zip(names, phases, ("V" if name[0] == "V" else "A", "Rads"), strict=True):
            channels.append(AnalogChannel(pattern.format(name), unit, phase.format(name[1])))
        values += [np.abs(column), np.angle(column)]
    fields = {"time_s": trace.time_s, "channels": tuple(channels), "values": np.column_stack(values)}
    write_record(path, Record(station=station, frequency_hz=60, origin_s=origin_s, **fields))


def cosine_filtered(trace, per_cycle, skip=0):
    """Times and values of a 60 Hz trace of 64 samples a cycle, as a relay's filtered report has them."""
    taps = np.cos(2 * np.pi * np.arange(64) / 64) / 32
    values = np.column_stack([np.convolve(column, taps, "valid") for column in columns(trace).T])
    return trace.time_s[63:][skip :: 64 // per_cycle], values[skip :: 64 // per_cycle]


def write_samples(path, station, origin_s, time_s, values):
    channels = tuple(AnalogChannel(name, "V" if name[0] == "V" else "A") for name in NAMES)
    fields = {"time_s": time_s, "channels": channels, "values": values}
    write_record(path, Record(station=station, frequency_hz=60, origin_s=origin_s, **fields))


def sel_report(station, origin_s, time_s, values, settings=SEL_SETTINGS, scale=0.5**0.5, summary=()):
    """The text of a .CEV, whose trigger is its 17th row."""
    at, per_cycle = moment(origin_s, time_s[16]), round(1 / 60 / (time_s[1] - time_s[0]))
    facts = {"FREQ": "60.00", "SAM/CYC_A": per_cycle, "NUM_OF_CYC": len(time_s) // per_cycle, **dict(summary)}
    lines = [
        '"FID","RID","SID",',
        f'"FID=SEL-421-R100","LINE 7","{station}",',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC",',
        f"{at.month},{at.day},{at.year},{at.hour},{at.minute},{at.second},{at.microsecond // 1000},",
        "".join(f'"{name}",' for name in facts),
        "".join(f"{value}," for value in facts.values()),
        '"VA(kV)","VB(kV)","VC(kV)","IA","IB","IC","TRIG","TRIP 52A",',
    ]
    for number, row in enumerate(values * scale * np.repeat([1e-3, 1], 3)):
        lines.append("".join(f"{value:.2f}," for value in row) + (">" if number == 16 else " ") + ',"40",')
    summed = (f'{line}"{sum(line.encode()) % 0x10000:04X}"\r\n' for line in (*lines, '"SETTINGS",'))
    return "\x02" + "".join(summed) + f'"\r\n{settings}","0000"\r\n\x03\x1a\x1a'
