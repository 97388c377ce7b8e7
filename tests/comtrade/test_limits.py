"""Input past a limit is refused by a process that has too little memory to take it in."""

import os
import struct
import subprocess
import sys
import zipfile

import pytest

from testing.needs import ROOT
from tests.comtrade.files import CFG, DAT, save, zipped

CAPPED = """
import resource, sys
from streamlocator.comtrade import read_record
from streamlocator.errors import InputError
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (160 << 20),) * 2)
try:
    read_record(sys.argv[1])
except InputError as problem:
    print(problem)
"""


def grown(path, suffix, size):
    os.truncate(path.with_suffix(suffix), size)  # sparse, so it takes no disk
    return path


def bomb(folder, declared=None):
    path = folder / "bomb.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("r.cfg", CFG)
        with archive.open("r.dat", "w") as member:
            for _ in range(257):
                member.write(bytes(1 << 20))
    if declared:
        data = bytearray(path.read_bytes())
        struct.pack_into("<I", data, data.rfind(b"PK\1\2") + 24, declared)
        path.write_bytes(data)
    return path


def many_channels(samples):
    channels = "".join(f"{n},V{n},,,V,1,0,0,-9,9,1,1,P\n" for n in range(1000))
    return f"S,D,1999\n1000,1000A,0D\n{channels}50\n" + CFG.partition("\n50\n")[2].replace(
        "1000,6", f"1000,{samples}"
    )


CASES = {
    "r.cfg: is larger than the limit of 4 MiB": lambda f: grown(save(f), ".cfg", 1 << 30),
    "r.dat: is larger than the limit of 256 MiB": lambda f: grown(save(f), ".dat", 1 << 30),
    "over the limit of 10,000": lambda f: save(f, CFG.replace("5,3A", "999999999,999999997A")),
    "number of sample rates is 999,999,999": lambda f: save(f, CFG.replace("50\n1\n", "50\n999999999\n")),
    "over the limit of 5,000,000": lambda f: save(f, CFG.replace("1000,6", "1000,4000000000")),
    "r.cfg: has more than the limit": lambda f: save(f, many_channels(60_000)),
    "r.dat: has more than the limit": lambda f: grown(
        save(f, many_channels(6).replace("ASCII", "BINARY")), ".dat", 110 << 20
    ),
    "line 7: is longer than the limit of 1 MiB": lambda f: save(f, dat=DAT + "1," * (1 << 20)),
    "r.dat, unzipped: is larger than the limit of 256 MiB": bomb,
    "r.dat: is damaged": lambda f: bomb(f, declared=1000),
    "is not compressed with deflate": lambda f: zipped(
        f / "z.zip", {"r.cfg": CFG, "r.dat": DAT}, zipfile.ZIP_BZIP2
    ),
    "list of contents: is larger": lambda f: zipped(f / "z.zip", {f"{n:01000}.cfg": "" for n in range(2100)}),
    "is a zip inside a zip": lambda f: zipped(f / "z.zip", {"inner.zip": ""}),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("message", CASES)
def test_refused_under_a_memory_cap(tmp_path, message):
    command = [sys.executable, "-c", CAPPED, CASES[message](tmp_path)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)
    assert message in done.stdout, done.stderr
