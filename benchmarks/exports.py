"""The time and memory that `streamlocator events` takes on a store of 100,000 events."""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from testing.rig import Verdicts
from testing.viewers import fill_store

_FORMS = ((), ("--json",), ("--csv",), ("--geojson",), ("--incidents", "--csv"))
# A child's own account of its peak, since the kernel's would count the pages that it was forked with.
_MEASURED = """
import sys
from streamlocator.cli import main
status = main()
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0], file=sys.stderr)
sys.exit(status)
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000, help="events")
    args, verdicts = parser.parse_args(), Verdicts()
    print(f"`streamlocator events` on {args.count:,} events")
    with TemporaryDirectory() as folder:
        fill_store(Path(folder), args.count)
        for form in _FORMS:
            command, began = (
                [sys.executable, "-c", _MEASURED, "events", "--store", folder, *form],
                time.monotonic(),
            )
            done = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
            name = " ".join(form) or "the table"
            verdicts.note(f"{name}: time", time.monotonic() - began, "s")
            verdicts.at_most(f"{name}: memory at its peak", int(done.stderr) * 1024 / 1e6, 100, "MB")
    return bool(verdicts.missed)


if __name__ == "__main__":
    sys.exit(main())
