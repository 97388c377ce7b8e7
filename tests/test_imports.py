"""The folders around the package import one way: tests, benchmarks and fuzzers share only `testing`."""

import ast

import pytest

from testing.needs import ROOT

FOLDERS = {"tests", "benchmarks", "fuzz", "testing"}
ALLOWED = {
    "streamlocator": set(),
    "testing": {"testing"},
    "benchmarks": {"testing"},
    "fuzz": {"fuzz", "testing"},
    "tests": {"tests", "testing"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_folder_imports_only_what_it_may(folder):
    wrong = []
    for path in (ROOT / folder).rglob("*.py"):
        forbidden = FOLDERS - ALLOWED[folder]
        if path.parent == ROOT / "tests" / "benchmarks":
            forbidden.remove("benchmarks")
        wrong += [f"{path.relative_to(ROOT)} imports {name}" for name in imported(path) if name in forbidden]
    assert wrong == []
