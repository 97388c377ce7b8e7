"""The configuration file: TOML in, typed objects out, with every problem listed at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from streamlocator.config import service
from streamlocator.config.display import read_display
from streamlocator.config.documents import Document, included_documents, parse_document, read_document
from streamlocator.config.lines import read_lines
from streamlocator.config.streams import read_streams
from streamlocator.config.table import Report
from streamlocator.display import DEFAULT_DISPLAY, Display
from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.sources.settings import StreamSettings
from streamlocator.text import suggestion, summed_up

__all__ = ["Config", "ConfigError", "load_config", "parse_config"]

VERSION = 1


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
    warnings: tuple[str, ...] = ()  # summed up where many lines have the same
    every_warning: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # those of them that mean wrong distances, and so fail `check`
    display: Display = DEFAULT_DISPLAY
    lightning: service.LightningSettings = field(default_factory=service.LightningSettings)

    @cached_property
    def lines_by_name(self) -> Mapping[str, Line]:
        return {line.name: line for line in self.lines}

    def warnings_of(self, line: str | None) -> Sequence[str]:
        """The warnings about the line of this name, or all of them."""
        return [each for each in self.every_warning if f'line "{line}"' in each] if line else self.warnings

    def doubts_of(self, line: str) -> list[str]:
        return [each for each in self.doubts if f'line "{line}"' in each]

    def line(self, name: str) -> Line:
        """The line of this name. Raises `InputError` if there is none."""
        if name in self.lines_by_name:
            return self.lines_by_name[name]
        hint = suggestion(name, self.lines_by_name)
        raise InputError(f'{self.path}: no line is named "{name}"{hint}')


def load_config(path: Path | str) -> Config:
    """Read a configuration file and those that it includes. Raises `ConfigError` with all the problems."""
    report = Report(Path(path))
    return _read(read_document(report), report)


def parse_config(text: str, path: Path) -> Config:
    """Read a configuration as if this text were saved at `path`."""
    report = Report(path)
    return _read(parse_document(text, report), report)


def _read(main: Document | None, report: Report) -> Config:
    if main is None:
        raise ConfigError(report.problems)
    top = main.top
    version = top.integer("version", VERSION, 1, 1_000_000)
    if version > VERSION:  # its keys may mean other things, so no more is said of them
        top.problem("version", f"{version} needs a later streamlocator; this one reads version {VERSION}")
        raise ConfigError(report.problems)
    files = [main, *included_documents(main)]
    streams = _read_streams(files)
    lines = read_lines(files, {stream.name for stream in streams})
    if not report.problems and not lines and not streams:
        top.problem("", "has no [[line]] and no [[stream]]")
    mqtt = top.table("mqtt", service.read_mqtt) if top.has("mqtt") else None
    http = top.table("http", service.read_http)
    store = top.table("store", service.read_store)
    pipeline = top.table("pipeline", service.read_pipeline)
    display = top.table("display", read_display)
    lightning = top.table("lightning", lambda table: service.read_lightning(table, mqtt))
    for file in files:
        file.top.finish()
    remarks = (*report.doubts, *report.warnings)
    if report.problems:
        raise ConfigError(summed_up(report.problems), summed_up(remarks))
    settings = mqtt, http, store, pipeline
    warnings = tuple(summed_up(remarks))
    return Config(
        report.path, streams, lines, *settings, warnings, remarks, tuple(report.doubts), display, lightning
    )


def _read_streams(files: Sequence[Document]) -> tuple[StreamSettings, ...]:
    streams: list[StreamSettings] = []
    for file in files:
        own = read_streams(file.top)
        for name in sorted({stream.name for stream in own} & {stream.name for stream in streams}):
            file.top.problem(f'stream "{name}"', "name: is also that of a stream in another file")
        streams += own
    return tuple(streams)
