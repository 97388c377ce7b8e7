"""`streamlocator record`: save live streams as Parquet files."""

import argparse
import logging
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import positive
from streamlocator.cli._output import print_table, warn
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.outputs.recording import StreamRecorder
    from streamlocator.sources.live.client import StreamClient
    from streamlocator.sources.settings import StreamSettings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the configuration")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="gets a subfolder for each stream")
    parser.add_argument("--stream", action="append", metavar="NAME", help="only this stream; may be repeated")
    for flag, default, summary in (
        ("--seconds", None, "stop after this long (default: at Ctrl-C or SIGTERM)"),
        ("--file-minutes", 10, "start a new file this often (default: %(default)s)"),
        ("--max-age-days", 7, "delete older files (default: %(default)s)"),
        ("--max-size-mb", 10_000, "delete the oldest files past this total (default: %(default)s)"),
    ):
        parser.add_argument(flag, type=positive(float), default=default, metavar="N", help=summary)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from streamlocator.c37118.decoder import warm_up
    from streamlocator.outputs.recording import StreamRecorder
    from streamlocator.outputs.recording_folder import RecordingFolder
    from streamlocator.sources.live.client import StreamClient

    streams = _chosen(args.config, args.stream)
    warm_up()
    limits = {"max_age_days": args.max_age_days, "max_size_mb": args.max_size_mb}
    folder = RecordingFolder(args.folder, file_s=60 * args.file_minutes, **limits)
    logging.getLogger("streamlocator").setLevel(logging.INFO)
    recorder = StreamRecorder(folder)
    try:
        clients = [StreamClient(settings, recorder) for settings in streams]
        asyncio.run(_listen(clients, recorder, args.seconds))
    finally:
        recorder.close()
    rows = ((c.settings.name, c.status.frames, c.status.last_error) for c in clients)
    print_table(("stream", "frames", "last error"), rows)
    print(f"Saved {folder.saved_frames} frames in {args.folder}")
    if lost := recorder.dropped_frames + folder.lost_frames:
        warn(f"{lost} frames were lost to a slow or failing disk")
    return 1 if lost or not folder.saved_frames else 0


def _chosen(path: Path, names: Sequence[str] | None) -> list["StreamSettings"]:
    from streamlocator.config import load_config
    from streamlocator.text import suggestion

    streams = {stream.name: stream for stream in load_config(path).streams}
    if not streams:
        raise InputError(f"{path}: has no [[stream]] to record")
    for name in names or ():
        if name not in streams:
            raise InputError(f'{path}: no stream is named "{name}"{suggestion(name, streams)}')
    return [stream for name, stream in streams.items() if not names or name in names]


async def _listen(
    clients: Sequence["StreamClient"], recorder: "StreamRecorder", seconds: float | None
) -> None:
    """Run the clients until the time is up, a signal comes or the writer fails."""
    import asyncio

    from streamlocator.service.tasks import cancel, wait_until

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tasks = [asyncio.create_task(client.run()) for client in clients]
    await wait_until(lambda: stop.is_set() or recorder.writer.done(), seconds or float("inf"))
    await cancel(*tasks)
