"""The command line: one module a command, each with `configure(parser)` and `run(args) -> int`.

Only the chosen command is imported, and it imports its heavy dependencies inside `run`, so help is quick.
"""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from keyword import iskeyword

from streamlocator import __version__
from streamlocator.cli._output import warn
from streamlocator.errors import InputError
from streamlocator.text import assuming_encoding

COMMANDS = {
    "demo": "run everything on loopback, with no set-up",
    "run": "run the service",
    "reload": "have a running service read its configuration again",
    "replay": "locate the faults in captures or recordings",
    "locate": "locate the faults in COMTRADE records, SEL reports or exported PMU data",
    "inspect": "show what a stream, capture or record holds",
    "import": "print a configuration from a table of lines, a PSS/E case or a relay's settings",
    "check": "list the problems in a configuration and, with data, in the wiring",
    "record": "save live streams as Parquet files",
    "serve": "play a capture as PMUs",
    "simulate": "make a fault on a configured line",
    "events": "list or export stored events, incidents or findings",
    "report": "write one event's page, or its route for a navigator",
    "confirm": "record what the crew found, or acknowledge or dismiss an incident",
    "lightning": "match a file of lightning strokes against the stored incidents",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 when done, 2 for bad input and 1 for anything else."""
    # The matrices are small, so threads in the linear algebra library only burn processor time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(words[0] if words else None).parse_args(words)
    logging.basicConfig(format="streamlocator: %(message)s", level=logging.WARNING)
    try:
        with assuming_encoding(args.encoding):
            return int(args.run(args))
    except InputError as problem:
        print(f"streamlocator: {problem}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as problem:
        place = f"{problem.filename}: " if problem.filename else ""
        warn(f"{place}{problem.strerror or problem}")
        return 1
    except KeyboardInterrupt:
        return 1


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="streamlocator", description="Locate faults on power lines.")
    parser.add_argument("--version", action="version", version=f"streamlocator {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"streamlocator.cli.{name}{'_' * iskeyword(name)}")
            module.configure(command)
            about = "of the text files that are not Unicode, such as cp1251 (default: guess)"
            command.add_argument("--encoding", metavar="NAME", help=about)
            command.set_defaults(run=module.run)
    return parser
