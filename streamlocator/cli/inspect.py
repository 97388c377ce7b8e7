"""`streamlocator inspect`: what a live stream, a capture, a recording or an event record holds."""

import argparse
import json
from typing import TYPE_CHECKING

from streamlocator.cli._output import print_table, print_toml, printable, warn
from streamlocator.cli._stream_options import add_stream_options, streams_and_files

if TYPE_CHECKING:
    from streamlocator.inspection.survey import Summary


def configure(parser: argparse.ArgumentParser) -> None:
    about = "a URL such as tcp://HOST:4712, a capture, a recording, an event record or exported PMU data"
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=about)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object a station")
    form.add_argument("--suggest", action="store_true", help="print a configuration to start from")
    add_stream_options(parser)


def run(args: argparse.Namespace) -> int:
    from streamlocator.inspection.survey import survey_sources

    streams, paths = streams_and_files(args.sources, args)
    summaries, problems = survey_sources(streams, paths, args.seconds)
    if args.suggest and summaries:
        from streamlocator.inspection.suggest import suggest

        print_toml(suggest(summaries, streams))
    elif args.json:
        for summary in summaries:
            print(json.dumps(summary.as_dict()))
    else:
        for summary in summaries:
            _print_summary(summary)
    for problem in problems:
        warn(problem)
    return 2 if problems else 0


def _print_summary(summary: "Summary") -> None:
    from streamlocator.inspection.survey import utc

    station, streamed = summary.station, summary.stream_idcode is not None
    identity = f", in {summary.source}"
    if streamed:
        identity = f", id code {station.idcode}{identity} (stream id code {summary.stream_idcode})"
    facts = [
        f"{summary.frames} {'frames' if streamed or station.phasors else 'samples'} at {summary.rate_hz:g}/s"
    ]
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
