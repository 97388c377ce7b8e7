"""Each disturbance that triggers and gives no event has one reason."""

import re
from dataclasses import replace

import numpy as np
import pytest

from streamlocator.analysis.rejection import Reason
from streamlocator.offline import locate
from streamlocator.simulate import ORIGIN_S, Fault, as_phasors, cases, simulate
from testing.needs import ROOT
from testing.pipeline import FAULT, LINE, NOISY, measured


def rejections(scenario, terminals=("Alder", "Birch"), errors=NOISY):
    window, told = as_phasors(simulate(LINE, scenario), None, errors), []
    window = replace(window, traces={name: window.traces[name] for name in terminals})
    assert locate(LINE, window, on_rejection=told.append) == []
    return told


def test_a_fault_behind_the_only_terminal():
    (told,) = rejections(cases.bus_fault(LINE, FAULT, "Alder"), ["Alder"])
    assert (told.line, told.reason) == (LINE.name, Reason.REVERSE)
    assert told.time_s == pytest.approx(ORIGIN_S + FAULT.start_s, abs=0.02)


def test_an_external_fault_that_saturates_a_ct():
    errors = {"Alder": replace(NOISY, ct_saturation_a=2000, ct_remanence=0.5), "Birch": NOISY}
    (told,) = rejections(cases.bus_fault(LINE, Fault("AG", start_s=1.004), "Alder"), errors=errors)
    assert told.reason is Reason.EXTERNAL_CT_SATURATION


def test_a_ct_that_fails():
    trace, told = measured().traces["Alder"].between(0, 0.9), []
    trace = replace(trace, current=trace.current * np.where(trace.time_s[:, None] > 0.6, [0, 1, 1], 1))
    assert locate(LINE, replace(measured(), traces={"Alder": trace}), on_rejection=told.append) == []
    assert [each.reason for each in told] == [Reason.CURRENT_FELL]


def test_a_fault_is_not_rejected():
    told = []
    assert len(locate(LINE, measured(), on_rejection=told.append)) == 1
    assert told == []


def test_every_reason_is_in_the_manual():
    page = (ROOT / "docs" / "events.md").read_text()
    assert [reason for reason in Reason if f"`{reason.label}`" not in page] == []


@pytest.mark.parametrize(
    ("verb", "made"), [("replay", ["fault.pcap"]), ("locate", ["records", "--comtrade"])]
)
def test_explain_prints_the_reason_on_standard_error(command, tmp_path, verb, made):
    whole = ROOT / "replay_data" / "lines.toml"
    assert command("simulate", "-c", whole, "--line", "Alder-Birch", "--distance-km", 80, "-o", *made)[0] == 0
    first_terminal = whole.read_text().partition('name = "Birch"')[0]
    shorter = first_terminal.replace("length_km = 100", "length_km = 40") + 'name = "Tap"\n'
    (tmp_path / "short.toml").write_text(shorter)
    status, out, err = command(verb, "-c", "short.toml", "--json", "--explain", made[0])
    assert (status, out) == (0, "")
    assert re.search(r'line "Alder-Birch": no event at 20.*: the fault is beyond .* \(beyond_line\)', err)
    assert "no event at" not in command(verb, "-c", "short.toml", "--json", made[0])[2]
