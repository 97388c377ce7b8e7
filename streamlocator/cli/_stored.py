"""Finding the event store from the command line."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._output import printable
from streamlocator.display import DEFAULT_DISPLAY, Display
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.config import Config
    from streamlocator.outputs.store import IncidentBook

STORE_HELP = "in place of the configured [store] path"


def add_store_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, metavar="FILE", help="the configuration")
    parser.add_argument("--store", type=Path, metavar="FOLDER", help=STORE_HELP)


def open_book(args: argparse.Namespace, *, writing: bool = False) -> tuple["IncidentBook", "Config | None"]:
    """The store's incidents, opened so that it is safe beside a running service. Close its `store`."""
    from streamlocator.config import load_config
    from streamlocator.outputs.store import EventStore, IncidentBook

    config = load_config(args.config) if args.config else None
    folder = args.store or (config and config.store.path)
    if not folder:
        raise InputError("say where the events are, with -c FILE or --store FOLDER")
    store = EventStore(folder, read_only=not writing, guest=writing)
    if config is None:
        return IncidentBook(store, {}), None
    return IncidentBook(store, config.lines_by_name, config.lightning.matching), config


def display_of(config: "Config | None") -> Display:
    return config.display if config else DEFAULT_DISPLAY


def unknown_event(event_id: str) -> InputError:
    return InputError(f'the store has no event "{printable(event_id)}"; `streamlocator events` lists the ids')


def stored_text(text: str) -> str:
    """An argument to look up. Bytes that the terminal's encoding could not decode match nothing."""
    return text.encode(errors="replace").decode()
