"""`streamlocator serve`: play captures or recordings as live PMUs, one port a stream."""

import argparse
from pathlib import Path

from streamlocator.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("captures", nargs="+", type=Path, metavar="CAPTURE", help="a capture or a recording")
    about = "of the first stream; others take the next ports, or with port 0 any (default: %(default)s)"
    parser.add_argument("--url", default="tcp://127.0.0.1:4712", help=about)
    parser.add_argument("--loop", action="store_true", help="play again and again until stopped")
    parser.add_argument("--keep-time", action="store_true", help="do not move the time stamps to the present")
    tls = parser.add_argument_group("for tls://")
    tls.add_argument("--cert-file", type=Path, metavar="FILE", help="the server's certificate")
    tls.add_argument("--key-file", type=Path, metavar="FILE", help="its key")
    about = "admit only clients signed by this authority"
    tls.add_argument("--ca-file", type=Path, metavar="FILE", help=about)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from streamlocator.emulation.serving import serve
    from streamlocator.inspection.draft import stream_table
    from streamlocator.sources.live.tls import server_context
    from streamlocator.sources.settings import StreamSettings, parse_url

    def announce(stream: StreamSettings) -> None:
        print(stream_table(stream, stream.idcode) + "\n", flush=True)

    secure = parse_url(args.url).scheme == "tls"
    if secure and not args.cert_file:
        raise InputError("a tls:// URL needs --cert-file")
    if not secure and (args.cert_file or args.key_file or args.ca_file):
        raise InputError("--cert-file, --key-file and --ca-file need a tls:// URL")
    tls = server_context(args.ca_file, args.cert_file, args.key_file) if secure else None
    asyncio.run(serve(args.captures, args.url, tls, announce, loop=args.loop, restamp=not args.keep_time))
    return 0
