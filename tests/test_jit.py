"""The kernel cache, damaged or on a full disk: a process still starts, and gets the right answer."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from streamlocator.jit import kernel

@kernel
def scaled(x):
    return {factor} * x
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))\n"


def start(folder, before=""):
    """The kernel's answer in a new process, and what that said."""
    command = [sys.executable, "-B", "-c", f"{before}import sample; print(sample.scaled(7))"]
    paths = os.pathsep.join([str(folder), *sys.path])
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": paths}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return int(done.stdout), done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sample.py").write_text(KERNEL.format(factor=3))
    assert start(tmp_path)[0] == 21
    return tmp_path


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("suffix", "spoil"), [("nbi", lambda _: b""), ("nbc", lambda data: data[:100]), ("nbc", flipped)]
)
def test_a_damaged_file_is_named_and_replaced(folder, suffix, spoil):
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(spoil(path.read_bytes()))
    answer, said = start(folder)
    assert answer == 21
    assert f"the kernel cache in {path.parent} has unusable files" in said
    assert start(folder) == (21, "")


def test_a_disk_that_fills_during_an_upgrade_does_not_leave_the_old_kernel_in_use(folder):
    (index,) = folder.rglob("*.nbi")
    (folder / "sample.py").write_text(KERNEL.format(factor=50))
    answer, said = start(folder, FULL_DISK.format(size=index.stat().st_size + 100))  # only the index fits
    assert answer == 350
    assert f"cannot write the kernel cache in {index.parent}" in said
    assert start(folder)[0] == 350
