"""What was measured, and the distance that it gave, against time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlocator.arrays import Floats
from streamlocator.display import Display
from streamlocator.events import Finding
from streamlocator.grid.line import Line
from streamlocator.grid.terminal_settings import apply_terminal_settings
from streamlocator.measurements import Trace, Window
from streamlocator.outputs.pages.drawings.chart import Axis, chart, curve
from streamlocator.outputs.pages.markup import Content, Html, note, tag

_USUAL_DURATION_MS = 150.0  # shown where the event gives none


def measurements(finding: Finding, line: Line | None) -> Content:
    """Voltage and current at each terminal that has data, on common scales."""
    if not finding.window.traces:
        return note(" ".join(finding.window.warnings) or "No measurements came with this event.")
    duration_ms = finding.event.duration_ms
    slowest_hz = min(trace.rate_hz for trace in finding.window.traces.values())
    margin_ms = max(50.0, 4.5e3 / slowest_hz)
    time = Axis(-margin_ms / 1e3, ((duration_ms or _USUAL_DURATION_MS) + 1.5 * margin_ms) / 1e3)
    corrected = _corrected(finding.window, line)
    traces = {name: _shown(trace, _inception_s(finding), time) for name, trace in corrected.items()}
    x = Axis(1e3 * time.low, 1e3 * time.high)
    rows = (_quantity(traces, x, duration_ms, *what) for what in (("voltage", "kV"), ("current", "kA")))
    phases = (tag("span", f"Phase {phase}", class_=f"key phase-{phase}") for phase in "ABC")
    shading = " The fault is shaded." if duration_ms else ""
    return note(phases, f" Milliseconds from inception. Voltages are to ground.{shading}"), rows


def distance_against_time(finding: Finding, display: Display) -> Content:
    """The distance from each instant's data alone, over the answer and its interval."""
    event = finding.event
    rows = np.empty((0, 2)) if finding.curve is None else finding.curve
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return note("No method gave a distance for each instant of this event.")
    time_ms, distances = 1e3 * (rows[:, 0] - _inception_s(finding)), rows[:, 1] * display.in_unit(1)
    interval = [display.in_unit(each) for each in event.interval_km or ()]
    x = Axis.around([0.0, time_ms.min(), time_ms.max()], 0.04, 1.0)
    y = Axis.around([*np.percentile(distances, [15, 85], method="nearest"), *interval], 0.5, 0.05)
    marks = []
    if interval and event.distance_km is not None:
        (low, high), level = interval, y.up(display.in_unit(event.distance_km))
        marks.append(tag("rect", y=y.up(high), width="100%", height=y.between(low, high), class_="interval"))
        marks.append(tag("line", x2="100%", y1=level, y2=level, class_="answer"))
    title = f"Distance from {event.from_terminal}, {display.unit}"
    hidden = np.count_nonzero((distances < y.low) | (distances > y.high))
    legend = " The dashed line is the answer, and the band its 95\xa0% interval." if marks else None
    off_scale = f" Off the scale: {hidden} of {len(rows)} points." if hidden else None
    drawing = chart(title, x, y, marks, curve(x, y, time_ms, distances, "distance"))
    return drawing, note("Milliseconds from inception.", legend, off_scale)


def _inception_s(finding: Finding) -> float:
    return finding.event.time_s - finding.window.origin_s


def _corrected(window: Window, line: Line | None) -> Mapping[str, Trace]:
    """The traces with their terminals' settings applied, but for rotation: phases keep their names."""
    if line is None:
        return window.traces
    unrotated = replace(line, terminals=tuple(replace(end, rotation="ABC") for end in line.terminals))
    return {**window.traces, **apply_terminal_settings(unrotated, window).traces}


def _shown(trace: Trace, inception_s: float, time: Axis) -> Trace:
    """The part in view, timed from inception."""
    timed = replace(trace, time_s=trace.time_s - inception_s)
    return timed.between(time.low, math.nextafter(time.high, math.inf))


def _quantity(traces: dict[str, Trace], x: Axis, duration_ms: float | None, quantity: str, unit: str) -> Html:
    values = {name: _thousands(getattr(trace, quantity)) for name, trace in traces.items()}
    peak = 1.08 * max(float(np.abs(v[np.isfinite(v)]).max(initial=1e-3)) for v in values.values())
    shade = tag("rect", x=x.across(0), width=x.between(0, duration_ms or 0), height="100%", class_="during")
    figures = []
    for name, trace in traces.items():
        if not values[name].size:
            figures.append(note(f"{name}: no {quantity} around the fault."))
            continue
        y = Axis(-peak if trace.sampled else -0.03 * peak, peak)
        gap_ms = math.inf if trace.sampled else 1.5e3 / trace.rate_hz
        columns = zip("ABC", values[name].T, strict=True)
        curves = (curve(x, y, 1e3 * trace.time_s, column, f"phase-{p}", gap_ms) for p, column in columns)
        title = f"{name}: {quantity}, {unit}{'' if trace.sampled else ' rms'}"
        figures.append(chart(title, x, y, shade, curves))
    return tag("div", figures, class_="charts")


def _thousands(values: NDArray[Any] | None) -> Floats:
    """Samples as they are, or the magnitudes of phasors."""
    if values is None:
        return np.empty((0, 3))
    return np.asarray(np.abs(values) if np.iscomplexobj(values) else values, dtype=np.float64) / 1e3
