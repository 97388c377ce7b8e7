"""A simulated window as files that `replay` or `locate` read with the same configuration."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from streamlocator.archive.names import file_name
from streamlocator.comtrade import AnalogChannel, Record, write_record
from streamlocator.emulation.indicators import with_indicators
from streamlocator.errors import InputError
from streamlocator.grid.line import Line
from streamlocator.measurements import Window
from streamlocator.simulate.capture import Feed, write_capture
from streamlocator.simulate.streams import Stream, as_streams, concentrate, station_channels
from streamlocator.sources.settings import StreamSettings

_DELAY_S = 0.03  # from a time stamp to its frame's arrival


def write_frames(
    path: Path, line: Line, window: Window, configured: Sequence[StreamSettings], trigger_s: float
) -> list[Path]:
    """One pcap file, or in a folder one file of raw frames for each stream."""
    streams = as_streams(line, window)
    if window.indicators:
        head = line.terminals[0]
        stamp_s = window.origin_s + trigger_s + head.clock_offset_ms / 1e3
        streams[head.name] = with_indicators(streams[head.name], window.indicators, stamp_s)
    feeds = _feeds(line, streams, configured)
    if path.suffix.lower() == ".pcap":
        _check_pcap_can_name(path, line, configured)
        files = {path: list(feeds.values())}
    else:
        files = {path / f"{file_name(name)}.c37": [feed] for name, feed in feeds.items()}
    for file, held in files.items():
        with _writing(file):
            write_capture(file, held)
    return list(files)


def write_records(folder: Path, line: Line, window: Window, trigger_s: float) -> list[Path]:
    """One record for each station of each terminal. Returns the .cfg files."""
    files = []
    for terminal in (terminal for terminal in line.terminals if terminal.measured):
        trace = window.traces[terminal.name]
        for number, (station, pairs) in enumerate(station_channels(terminal, trace).items()):
            files.append(folder / (file_name(terminal.name) + ("+voltage.cfg" if number else ".cfg")))
            record = Record(
                station=station,
                frequency_hz=line.frequency_hz,
                origin_s=window.origin_s,
                time_s=trace.time_s,
                channels=tuple(AnalogChannel(channel.name, channel.unit) for channel, _ in pairs),
                values=np.column_stack([values for _, values in pairs]),
                trigger_s=trigger_s + terminal.clock_offset_ms / 1e3,
            )
            with _writing(files[-1]):
                write_record(files[-1], record)
    return files


def _feeds(
    line: Line, streams: Mapping[str, Stream], configured: Sequence[StreamSettings]
) -> dict[str, Feed]:
    """Terminals that name one stream share it. Any other has a stream to itself, named after it."""
    shared: dict[str, list[Stream]] = {}
    for terminal in line.terminals:
        if terminal.measured:
            shared.setdefault(terminal.stream or terminal.name, []).append(streams[terminal.name])
    for name, each in shared.items():
        if len({layout.rate_hz for layout, _ in each}) > 1:
            raise InputError(f'the terminals that share stream "{name}" must have the same frame rate')
    idcodes = {stream.name: stream.idcode for stream in configured if stream.idcode is not None}
    unused = (idcode for idcode in count(1) if idcode not in idcodes.values())
    merged = {name: concentrate(each, idcodes.get(name, next(unused))) for name, each in shared.items()}
    # A clock that is known to be off moves the time stamps, and not the frames' arrival.
    ahead_s = {each.stream or each.name: each.clock_offset_ms / 1e3 for each in line.terminals}
    return {name: (*stream, _DELAY_S - ahead_s[name]) for name, stream in merged.items()}


def _check_pcap_can_name(path: Path, line: Line, configured: Sequence[StreamSettings]) -> None:
    """The capture's addresses are made up, so only id codes can tie its flows to named streams."""
    idcodes = {stream.idcode for stream in configured} - {None}
    if any(terminal.stream for terminal in line.terminals) and not 0 < len(idcodes) == len(configured):
        need = "a .pcap can tell them apart only if each [[stream]] has its own idcode"
        advice = "give a folder as the output instead"
        raise InputError(f'{path}: line "{line.name}" names its streams, and {need}; {advice}')


@contextmanager
def _writing(file: Path) -> Iterator[None]:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise InputError(f"{file}: cannot be written: {file.parent} is a file, not a folder") from None
    except OSError as problem:
        raise InputError(f"{file}: cannot be written: {problem.strerror}") from None
