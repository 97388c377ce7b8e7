"""The configuration file: TOML in, typed objects out, with every problem listed at once."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamlocator.config import service
from streamlocator.config.lines import read_lines
from streamlocator.config.streams import read_streams
from streamlocator.config.table import Report, Table
from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.sources.settings import StreamSettings
from streamlocator.text import decode, read_bytes, suggestion

__all__ = ["Config", "ConfigError", "load_config"]

VERSION = 1
MAX_BYTES = 16 << 20  # 2,100 lines take about 1 MiB


class ConfigError(InputError):
    """A configuration cannot be used. Each of `problems` names the file, the place and the key."""

    def __init__(self, problems: Sequence[str], warnings: Sequence[str] = ()) -> None:
        self.problems = tuple(problems)
        self.warnings = tuple(warnings)
        heading = [f"the configuration has {len(problems)} problems:"] if len(problems) > 1 else []
        super().__init__("\n  ".join([*heading, *problems]))


@dataclass(frozen=True)
class Config:
    path: Path
    streams: tuple[StreamSettings, ...]
    lines: tuple[Line, ...]
    mqtt: service.MqttSettings | None  # None: the file has no [mqtt], and nothing is published
    http: service.HttpSettings
    store: service.StoreSettings
    pipeline: service.PipelineSettings
    warnings: tuple[str, ...] = ()

    def line(self, name: str) -> Line:
        """The line of this name. Raises `InputError` if there is none."""
        for line in self.lines:
            if line.name == name:
                return line
        hint = suggestion(name, (line.name for line in self.lines))
        raise InputError(f'{self.path}: no line is named "{name}"{hint}')


def load_config(path: Path | str) -> Config:
    """Read a configuration file. Raises `ConfigError` with all of its problems."""
    report = Report(Path(path))
    top = Table(_parse(report), report)
    version = top.integer("version", VERSION, 1, 1_000_000)
    if version > VERSION:  # its keys may mean other things, so no more is said of them
        top.problem("version", f"{version} needs a later streamlocator; this one reads version {VERSION}")
        raise ConfigError(report.problems)
    streams = read_streams(top)
    lines = read_lines(top, {stream.name for stream in streams})
    if not top.raw("line") and not top.raw("stream"):
        top.problem("", "has no [[line]] and no [[stream]]")
    mqtt = top.table("mqtt", service.read_mqtt) if top.has("mqtt") else None
    http = top.table("http", service.read_http)
    store = top.table("store", service.read_store)
    pipeline = top.table("pipeline", service.read_pipeline)
    top.finish()
    if report.problems:
        raise ConfigError(report.problems, report.warnings)
    return Config(report.path, streams, lines, mqtt, http, store, pipeline, tuple(report.warnings))


def _parse(report: Report) -> dict[str, Any]:
    try:
        decoded = decode(read_bytes(report.path, MAX_BYTES), str(report.path))
    except InputError as problem:
        raise ConfigError([str(problem)]) from None
    if decoded.warning:
        report.warnings.append(f"{report.path}: {decoded.warning}")
    try:
        # Text pasted from a web page or a word processor brings no-break spaces, which nobody can see.
        return tomllib.loads(decoded.text.replace("\xa0", " "))
    except (ValueError, RecursionError) as problem:
        raise ConfigError([f"{report.path}: is not valid TOML: {problem}"]) from None
