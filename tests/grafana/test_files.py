"""The dashboards and alert rules, as files."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from grafana import generate
from streamlocator.outputs.metrics import Metrics, ServiceState
from testing.needs import ROOT, absent, cache_folder, program

NODE_PACKAGES = ("@grafana/schema@13.2.3", "typescript@5.9.3")
MISTAKES = {
    "dashboard_key": ('"graphTooltip"', '"graphToolTip"'),
    "panel_option": ('"graphMode": "none"', '"graphMode": "nothing"'),
    "custom_field": ('"lineWidth"', '"lineWide"'),
}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


@pytest.fixture
def node_modules():
    """Installed once, outside the project."""
    folder = cache_folder(re.sub(r"[^\w.]", "-", "-".join(NODE_PACKAGES)).strip("-"))
    if not (folder / "installed").exists():
        flags = (
            "--no-package-lock",
            "--no-save",
            "--ignore-scripts",
            "--no-audit",
            "--no-fund",
            "--fetch-retries=0",
        )
        done = run(program("npm"), "install", "--prefix", folder, *flags, *NODE_PACKAGES)
        if done.returncode:
            absent(f"needs {' and '.join(NODE_PACKAGES)} from npm: {done.stderr[-300:]}")
        (folder / "installed").touch()
    return folder / "node_modules"


def test_the_committed_dashboards_are_current():
    committed = {path: path.read_text(encoding="utf-8") for path in generate.FOLDER.iterdir()}
    assert committed == generate.files(), "run: python -m grafana.generate"


def test_the_dashboards_have_grafanas_types_and_mistakes_would_show(node_modules, tmp_path):
    sources = {path.stem: text for path, text in generate.files().items()}
    sources |= {name: sources["overview"].replace(*change) for name, change in MISTAKES.items()}
    for name, text in sources.items():
        code = f"import type {{ Dashboard }} from './schema';\nexport const dashboard: Dashboard = {text};"
        (tmp_path / f"{name}.ts").write_text(code, encoding="utf-8")
    shutil.copy(Path(__file__).with_name("schema.ts"), tmp_path)
    (tmp_path / "node_modules").symlink_to(node_modules)
    flags = "--noEmit --strict --skipLibCheck --lib es2022 --module esnext --moduleResolution bundler"
    compiler = (program("node"), node_modules / "typescript/bin/tsc", *flags.split())
    output = run(*compiler, *(f"{name}.ts" for name in sources), cwd=tmp_path).stdout
    assert set(re.findall(r"^(\S+)\.ts\(", output, re.M)) == set(MISTAKES), output


def test_every_metric_that_is_asked_for_is_one_that_the_service_declares():
    texts = (*generate.files().values(), (ROOT / "grafana/alerts.yml").read_text(encoding="utf-8"))
    asked = {name for text in texts for name in re.findall(r"streamlocator_\w+", text)}
    declared = set(re.findall(r"streamlocator_\w+", Metrics().render(ServiceState()).decode()))
    assert asked and asked <= declared


def test_the_alert_rules_pass_promtools_tests():
    for arguments in (("check", "rules", "alerts.yml"), ("test", "rules", "alerts.test.yml")):
        done = run(program("promtool"), *arguments, cwd=ROOT / "grafana")
        assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_says_what_to_do_and_is_tested_and_documented():
    rules = (ROOT / "grafana/alerts.yml").read_text(encoding="utf-8").split("- alert: ")[1:]
    others = [
        (ROOT / name).read_text(encoding="utf-8")
        for name in ("grafana/alerts.test.yml", "docs/monitoring.md")
    ]
    assert rules
    for rule in rules:
        assert all(f" {key}: " in rule for key in ("severity", "summary", "description", "action")), rule
        assert all(rule.split()[0] in text for text in others), rule
