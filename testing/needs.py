"""Outside things that some tests need. Where one is absent the test skips, except in CI, where it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def absent(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(*parts):
    """A path in the folder of acceptance data beside the project."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        absent(f"needs ../shared/{'/'.join(parts)}")
    return path


def program(name):
    """The full path of a system program."""
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if path is None:
        absent(f"needs the program {name}")
    return path
