"""From a spreadsheet of 300 lines and a served capture to faults, by `import`, `check` and `run`."""

import asyncio
import subprocess
import sys

import openpyxl
import pytest

from streamlocator.simulate import ORIGIN_S
from streamlocator.simulate.capture import write_capture
from testing.fleet import feeds_of, member
from testing.rig import ServiceProcess, until
from testing.utility.grids import START_S, GridLine, grid, table_rows
from tests.inspection.test_inspect import serving

PERIOD_S = 8


def streamlocator(*words):
    command = [sys.executable, "-m", "streamlocator", *map(str, words)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr
    return result


async def test_a_spreadsheet_and_a_concentrator_are_enough(tmp_path):
    faulted = [member(seed, PERIOD_S, fault_at_s=6.5) for seed in range(3)]
    lines, (layout, block) = grid(297, 10, error=0.002, seconds=PERIOD_S, swing=0, off_hz=0)
    for line, *_ in faulted:
        buses, b1_us = [end.station for end in line.terminals], line.sections[0].b1_us_per_km * line.length_km
        lines.append(GridLine(buses, 230, line.length_km, line.z1_ohm, b1_us, ()))
    book = openpyxl.Workbook()
    for row in (["Transmission lines"], *table_rows(lines)):
        book.active.append(row)
    book.save(tmp_path / "lines.xlsx")
    healthy = (
        type(layout)(9, layout.rate_hz, layout.stations),
        block._replace(time_s=block.time_s - START_S + ORIGIN_S),
    )
    write_capture(tmp_path / "pdc.pcap", [(*healthy, 0.02), *feeds_of(faulted)])

    with serving(tmp_path / "pdc.pcap", "--url", "tcp://127.0.0.1:0", "--loop") as (_, next_stream):
        urls = ["{url}?idcode={idcode}".format(**next_stream()) for _ in range(3)]
        written = await asyncio.to_thread(streamlocator, "import", tmp_path / "lines.xlsx", "--data", *urls)
        service = ServiceProcess(tmp_path, written.stdout)
        checked = await asyncio.to_thread(
            streamlocator, "check", "-c", service.config, "--live", "--seconds", 5
        )
        assert checked.stdout.endswith("300 lines, 3 streams; 300 ready, 0 not ready.\n")
        async with service:
            await until(lambda: len({e["line"] for e in service.printed() if e["final"]}) >= 3, 90)

    events = {event["line"]: event["distance_km"] for event in service.printed() if event["final"]}
    assert events == pytest.approx(
        {f"Line {298 + n}": each.fault.distance_km for n, each in enumerate(faulted)}, abs=0.5
    )
