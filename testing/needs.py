"""Outside things that some tests need. Where one is absent the test skips, except in CI, where it fails.

The acceptance data are not distributed, so a clone without them skips their tests even in CI.
"""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
ACCEPTANCE_DATA = ROOT.parent / "shared"


def absent(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(*parts):
    """A path in the folder of acceptance data beside the project."""
    if not ACCEPTANCE_DATA.is_dir():
        pytest.skip("needs the acceptance data, which are not part of the repository")
    path = ACCEPTANCE_DATA.joinpath(*parts)
    if not path.exists():
        absent(f"the acceptance data lack {'/'.join(parts)}")
    return path


def program(name):
    """The full path of a system program."""
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin")
    if path is None:
        absent(f"needs the program {name}")
    return path


def cache_folder(name):
    """A place outside the project for what is fetched or built once."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "streamlocator-tests", name)
