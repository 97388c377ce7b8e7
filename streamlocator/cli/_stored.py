"""Finding the event store from the command line."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.outputs.store import EventStore


def add_store_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the configuration")
    about = "in place of the configured [store] path"
    parser.add_argument("--store", type=Path, metavar="FOLDER", help=about)


def open_store(args: argparse.Namespace) -> tuple["EventStore", "Config | None"]:
    """The store, for reading only, so that it is safe beside a running service."""
    from streamlocator.config import load_config
    from streamlocator.outputs.store import EventStore

    config = load_config(args.config) if args.config else None
    folder = args.store or (config and config.store.path)
    if not folder:
        raise InputError("say where the events are, with -c FILE or --store FOLDER")
    return EventStore(folder, read_only=True), config


def stored_text(text: str) -> str:
    """An argument to look up. Bytes that the terminal's encoding could not decode match nothing."""
    return text.encode(errors="replace").decode()
