"""`streamlocator inspect`: what a live stream, a capture, a recording or a COMTRADE record holds."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from streamlocator.cli._numbers import positive, within
from streamlocator.cli._output import print_table, printable, warn
from streamlocator.errors import InputError

if TYPE_CHECKING:
    from streamlocator.inspection.survey import Summary
    from streamlocator.sources.settings import StreamSettings


def configure(parser: argparse.ArgumentParser) -> None:
    about = "a URL such as tcp://HOST:4712, a capture, a recording or a COMTRADE record"
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=about)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object a station")
    form.add_argument("--suggest", action="store_true", help="print a configuration to start from")
    add = parser.add_argument_group("for a URL").add_argument
    about = "the stream's id code (default: ask for 1)"
    add("--idcode", type=within(0, 0xFFFF, int), metavar="N", help=about)
    add("--seconds", type=positive(float), default=2.0, metavar="S", help="of data to take (default: 2)")
    about = "to wait for a silent peer (default: 5)"
    add("--timeout", type=positive(float), default=5.0, metavar="S", help=about)
    add("--ca-file", type=Path, metavar="FILE", help="the authority that signed the peer")
    add("--cert-file", type=Path, metavar="FILE", help="our certificate, if the peer wants one")
    add("--key-file", type=Path, metavar="FILE", help="its key")


def run(args: argparse.Namespace) -> int:
    from streamlocator.inspection.suggest import suggest
    from streamlocator.inspection.survey import survey_sources

    urls = list(dict.fromkeys(source for source in args.sources if "://" in source))
    paths = [Path(source) for source in args.sources if source not in urls]
    streams = [_settings(url, f"pdc{n}" if urls[1:] else "pdc", args) for n, url in enumerate(urls, 1)]
    summaries, problems = survey_sources(streams, paths, args.seconds)
    if args.suggest and summaries:
        print(suggest(summaries, streams))
    elif args.json:
        for summary in summaries:
            print(json.dumps(summary.as_dict()))
    else:
        for summary in summaries:
            _print_summary(summary)
    for problem in problems:
        warn(problem)
    return 2 if problems else 0


def _settings(url: str, name: str, args: argparse.Namespace) -> "StreamSettings":
    from streamlocator.sources.settings import StreamSettings, parse_url

    scheme = parse_url(url).scheme
    files = args.ca_file, args.cert_file, args.key_file
    if args.key_file and not args.cert_file:
        raise InputError("--key-file needs --cert-file")
    return StreamSettings(name, url, args.idcode, args.timeout, *(files if scheme == "tls" else ()))


def _print_summary(summary: "Summary") -> None:
    from streamlocator.inspection.survey import utc

    station, streamed = summary.station, summary.stream_idcode is not None
    identity = f", in {summary.source}"
    if streamed:
        identity = f", id code {station.idcode}{identity} (stream id code {summary.stream_idcode})"
    facts = [f"{summary.frames} {'frames' if streamed else 'samples'} at {summary.rate_hz:g}/s"]
    facts += [f"{summary.missing_frames} missing"] if summary.missing_frames else []
    facts += [f"{station.nominal_hz:g} Hz nominal"] if station.nominal_hz else []
    facts += [f"class {station.pmu_class}"] if station.pmu_class else []
    lines = [f'Station "{station.name}"{identity}', ", ".join(facts)]
    if summary.frames:
        lines.append(f"From {utc(summary.first_s)} to {utc(summary.last_s)}")
        if streamed:
            lines.append(f"First frequency: {summary.frequency_hz:.3f} Hz")
        lines += [f"Status: {text}" for text in summary.status() or ["good"]]
    if any(station.digitals):
        lines.append("Digitals: " + ", ".join(filter(None, station.digitals)))
    print(*map(printable, lines), sep="\n")
    print_table(("channel", "kind", "component", "first value"), map(_channel_row, summary.channels()))
    print()


def _channel_row(channel: dict[str, object]) -> tuple[object, ...]:
    size, angle = channel.get("magnitude", channel.get("value")), channel.get("angle_deg")
    value = "missing" if size is None else f"{size:.6g} {channel['unit']}".rstrip()
    if angle is not None:
        value += f" at {angle:.2f}°"
    return channel["name"], channel["kind"], channel["component"], value
