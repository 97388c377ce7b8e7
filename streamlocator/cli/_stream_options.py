"""The options for URLs that `inspect` and `import` share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import positive, within
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.sources.settings import StreamSettings


def add_stream_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a URL").add_argument
    about = "the stream's id code, once for all URLs or once for each; or end a URL in ?idcode=N (default: 1)"
    add("--idcode", type=within(0, 0xFFFF, int), action="append", default=[], metavar="N", help=about)
    add("--seconds", type=positive(float), default=2.0, metavar="S", help="of data to take (default: 2)")
    about = "to wait for a silent peer (default: 5)"
    add("--timeout", type=positive(float), default=5.0, metavar="S", help=about)
    add("--ca-file", type=Path, metavar="FILE", help="the authority that signed the peer")
    add("--cert-file", type=Path, metavar="FILE", help="our certificate, if the peer wants one")
    add("--key-file", type=Path, metavar="FILE", help="its key")


def streams_and_files(
    words: Sequence[str], args: argparse.Namespace
) -> tuple[list["StreamSettings"], list[Path]]:
    from streamlocator.inspection.addresses import named_streams, split_sources

    urls, files = split_sources(words)
    if urls and args.key_file and not args.cert_file:
        raise InputError("--key-file needs --cert-file")
    tls_files = args.ca_file, args.cert_file, args.key_file
    return named_streams(urls, args.idcode if urls else [], args.timeout, tls_files), list(map(Path, files))
