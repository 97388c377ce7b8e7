"""A benchmark is seldom run, so a rename in the package could break it unnoticed."""

import importlib

import pytest

from testing.needs import ROOT


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "benchmarks").glob("*.py")))
def test_a_benchmark_imports(name):
    assert importlib.import_module(f"benchmarks.{name}").__doc__
