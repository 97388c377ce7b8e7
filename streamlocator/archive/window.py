"""The data around one event as a Parquet file, with one row for each terminal and instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamlocator.archive.files import described, reading, writing
from streamlocator.arrays import Floats
from streamlocator.measurements import Trace, Window

_QUANTITIES = ("voltage", "current", "parallel_current")
_PHASES = "abc"
_SCHEMA = pa.schema(
    [("terminal", pa.string()), ("time", pa.timestamp("us", tz="UTC")), ("time_s", pa.float64())]
    + [(f"{q}_{p}_{part}", pa.float64()) for q in _QUANTITIES for p in _PHASES for part in ("re", "im")]
)


@dataclass(frozen=True, eq=False)
class StoredWindow:
    """A window with the name of its line, and the distance against time that was found from it."""

    line: str
    window: Window
    curve: Floats | None = None


def write_window(path: Path, stored: StoredWindow) -> None:
    """Write the file, or replace it, in one step."""
    window = stored.window
    description = {
        "line": stored.line,
        "origin_s": int(window.origin_s),
        "terminals": {name: _describe(trace) for name, trace in window.traces.items()},
        "indicators": {name: bool(tripped) for name, tripped in window.indicators.items()},
        "warnings": list(window.warnings),
        "curve": None if stored.curve is None else stored.curve.tolist(),
    }
    schema = described(_SCHEMA, "window", description)
    with writing(path, schema, repetitive=["terminal"]) as writer:
        for name, trace in window.traces.items():
            columns = _columns(name, trace, window.origin_s)
            empty = pa.nulls(len(trace.time_s), pa.float64())
            writer.write_table(pa.table([columns.get(n, empty) for n in schema.names], schema=schema))


def read_window(path: Path) -> StoredWindow:
    """The values exactly as they were written. Anything else in the file's place is an `InputError`."""
    with reading(path, "window") as (file, description):
        table = file.read(use_threads=False)
        owners = np.array(table["terminal"].to_pylist(), dtype=object)
        terminals = description["terminals"]
        traces = {name: _trace(table, owners == name, about) for name, about in terminals.items()}
        warnings = tuple(description["warnings"])
        window = Window(description["origin_s"], traces, description["indicators"], warnings)
        curve = description["curve"]
        points = None if curve is None else np.array(curve, float).reshape(-1, 2)
        return StoredWindow(description["line"], window, points)


def _arrays(trace: Trace) -> dict[str, NDArray[Any]]:
    return {q: values for q in _QUANTITIES if (values := getattr(trace, q)) is not None}


def _describe(trace: Trace) -> dict[str, Any]:
    return {
        "rate_hz": float(trace.rate_hz),
        "pmu_class": trace.pmu_class,
        "clock_locked": bool(trace.clock_locked),
        "current_clipped": bool(trace.current_clipped),
        "quantities": {q: {"type": a.dtype.name, "phases": a.shape[1]} for q, a in _arrays(trace).items()},
    }


def _columns(name: str, trace: Trace, origin_s: int) -> dict[str, Any]:
    time_us = np.rint(trace.time_s * 1e6).astype(np.int64) + int(origin_s) * 10**6
    columns = {"terminal": [name] * len(trace.time_s), "time": time_us, "time_s": trace.time_s}
    for quantity, values in _arrays(trace).items():
        for phase, column in zip(_PHASES, values.T, strict=False):
            columns[f"{quantity}_{phase}_re"] = column.real.astype(np.float64)
            if np.iscomplexobj(column):
                columns[f"{quantity}_{phase}_im"] = column.imag.astype(np.float64)
    return columns


def _trace(table: Any, rows: NDArray[np.bool_], about: dict[str, Any]) -> Trace:
    def column(name: str) -> Floats:
        return np.asarray(table[name].to_numpy()[rows], dtype=np.float64)

    arrays = {}
    for quantity, form in about["quantities"].items():
        values = np.empty((np.count_nonzero(rows), form["phases"]), dtype=form["type"])
        for index in range(form["phases"]):
            values.real[:, index] = column(f"{quantity}_{_PHASES[index]}_re")
            if np.iscomplexobj(values):
                values.imag[:, index] = column(f"{quantity}_{_PHASES[index]}_im")
        arrays[quantity] = values
    signals = arrays.get("voltage"), arrays["current"], arrays.get("parallel_current")
    return Trace(
        column("time_s"),
        about["rate_hz"],
        *signals,
        about["pmu_class"],
        about["clock_locked"],
        current_clipped=about.get("current_clipped", False),
    )
