"""`streamlocator simulate`: outside faults, recloses, loads and feeders, and the truth that it prints."""

from datetime import datetime

import numpy as np
import pytest

from streamlocator.emulation.indicators import with_indicators
from streamlocator.simulate import Scenario, as_phasors, as_streams, simulate
from testing.lines import BARE

SAMPLE_MS = 20 / 64


def seconds_into(record, iso):
    return datetime.fromisoformat(iso).timestamp() - record.origin_s


def currents(record, first_s, last_s):
    return record.values[(record.time_s >= first_s) & (record.time_s < last_s), 3:]


def load_mva(records):
    """The P + jQ that stays between the ends over the first cycle."""
    phasors = [np.fft.rfft(record.values[:64], axis=0)[1] * 2**0.5 / 64 for record in records]
    return sum(np.vdot(each[3:], each[:3]) for each in phasors) / 1e6


@pytest.mark.parametrize(("behind", "feeding"), [("Elm", 1), ("Fir", 0)])
def test_an_outside_fault_drives_current_through_the_line_toward_its_bus(recorded, behind, feeding):
    truth, *records = recorded("line", f"--behind {behind} --type ABC --cycles 5")
    assert (truth["status"], truth["distance_km"], truth["behind"]) == ("external", None, behind)
    assert 100 <= truth["duration_ms"] < 116
    assert np.abs(records[0].values[:, 3:] + records[1].values[:, 3:]).max() < 0.1
    start_s, far = records[0].trigger_s, records[feeding]
    during = far.values[(far.time_s > start_s + 0.06) & (far.time_s < start_s + 0.1)]
    assert (during[:, :3] * during[:, 3:]).sum(axis=1).mean() > 0
    assert np.abs(during[:, 3:]).max() > 3 * np.abs(currents(far, 0, 1)).max()
    assert np.abs(currents(far, 2.8, 3)).max() == pytest.approx(np.abs(currents(far, 0, 1)).max(), rel=0.01)


def test_a_fault_on_the_other_circuit_leaves_this_one_in_service(recorded):
    truth, near, far = recorded("double", "--other-circuit --distance-km 10")
    assert (truth["status"], truth["distance_km"], truth["other_circuit_km"]) == ("external", None, 10)
    assert np.abs(near.values[:, 3:] + far.values[:, 3:]).max() < 0.1
    assert np.abs(currents(near, 2.8, 3)).max() > 1.1 * np.abs(currents(near, 0, 1)).max()


def test_each_end_clears_in_its_own_time(recorded):
    truth, *records = recorded("line", "--cycles Fir=7 --cycles 3")
    last_ms = [1e3 * (r.time_s[np.abs(r.values[:, 3]) > 50][-1] - r.trigger_s) for r in records]
    assert 60 <= last_ms[0] < 72
    assert 140 <= last_ms[1] < 152
    assert truth["duration_ms"] == pytest.approx(last_ms[1], abs=2 * SAMPLE_MS)


@pytest.mark.parametrize(("option", "tripped"), [("", "ABC"), ("--single-pole", "B")])
def test_a_reclose_that_holds_brings_the_load_back(recorded, option, tripped):
    truth, near, _ = recorded("line", f"--type BG --reclose holds --dead-time-s 0.8 {option}")
    assert (truth["reclose"], truth["tripped"]) == ("held", tripped)
    assert "reclose_duration_ms" not in truth
    assert 80 <= truth["duration_ms"] < 92
    reclose_s = seconds_into(near, truth["reclose_time"])
    assert reclose_s - near.trigger_s == pytest.approx(0.88, abs=1e-3)
    dead = np.abs(currents(near, reclose_s - 0.5, reclose_s - 0.01)).max(axis=0) < 1
    assert dead.tolist() == [phase in tripped for phase in "ABC"]
    assert near.values[-64:, 3:] == pytest.approx(near.values[-64 - 150 * 64 : -150 * 64, 3:], abs=0.1)


def test_a_reclose_that_fails_meets_the_fault_for_the_time_stated(recorded):
    truth, near, far = recorded("line", "--reclose fails")
    reclose_s = seconds_into(near, truth["reclose_time"])
    burning_s = near.time_s[(np.abs(near.values[:, 3]) > 50) & (near.time_s > reclose_s - 0.1)]
    assert truth["reclose"] == "failed"
    assert burning_s[0] == pytest.approx(reclose_s, abs=2e-3)
    assert 1e3 * (burning_s[-1] - reclose_s) == pytest.approx(truth["reclose_duration_ms"], abs=2 * SAMPLE_MS)
    assert np.abs(currents(far, reclose_s, 9)).max() < 1


@pytest.mark.parametrize(
    ("config", "options", "mva"),
    [
        ("loaded", "", 40 * (0.57 + 0.187j)),
        ("loaded", "--load-percent 100 50 --power-factor 1 -0.6", 30 + 5 * (0.6 - 0.8j)),
        ("line", "--undeclared-load 30 20 --load-percent 100 --power-factor 0.8", 16 + 12j),
        ("feeder", "", 0.7 * (1.5 + 0.6j)),
        ("feeder", "--load-percent 40 --delta-percent 50", 0.4 * (1.5 + 0.6j)),
    ],
)
def test_the_loads_draw_what_was_asked(recorded, config, options, mva):
    _, *records = recorded(config, options)
    _, *unloaded = recorded("line", "") if config != "feeder" else (None,)
    # The voltage at the loads sags by a few percent, and the conductors' losses change.
    assert load_mva(records) - load_mva(unloaded) == pytest.approx(mva, rel=0.07)


def test_a_fault_on_a_lateral_trips_the_indicators_on_its_way(truth_of, replayed):
    truth = truth_of("feeder", "--branch mill --resistance-ohm 1")
    assert (truth["branch"], truth["distance_km"]) == ("mill", 5.5)
    assert truth["indicators"] == {"FI fork": True, "FI mill": True, "FI quarry": False}
    (event,) = replayed(truth)
    assert event["branch"] == "mill"


def test_without_indicators_either_lateral_may_hold_the_fault(truth_of, replayed):
    truth = truth_of("feeder", "--distance-km 5.5 --resistance-ohm 1 --no-indicators")
    assert truth["branch"] == "quarry"
    assert "indicators" not in truth
    (event,) = replayed(truth)
    assert {place["branch"] for place in event["candidates"]} == {"mill", "quarry"}


def test_indicators_fill_words_from_the_lowest_bit_and_latch():
    stream = as_streams(BARE, as_phasors(simulate(BARE, Scenario(end_s=0.3))))["Alder"]
    states = {f"FI {number}": number in (0, 9, 17) for number in range(18)}
    layout, block = with_indicators(stream, states, stream[1].time_s[5] + 1e-3)
    assert layout.stations[0].digitals == (*states, *[""] * 14)
    assert not block.digitals[:7].any()
    assert (block.digitals[7:] == [0x0201, 0x0002]).all()


@pytest.mark.parametrize(
    ("config", "options", "words"),
    [
        ("line", "--behind Fir", "The fault is outside the line"),
        ("line", "--reclose fails --single-pole", "Poles tripped: A. The reclose at 2026-01-01T00:00:02."),
        ("line", "--reclose fails", "failed: the fault burned for"),
        ("feeder", "--branch mill", "Fault indicators tripped: FI fork, FI mill."),
        ("feeder", "--behind Sub", "Fault indicators tripped: none."),
        ("feeder", "--comtrade", "the records have no fault indicators"),
        ("motors", "", "the simulated loads are impedances"),
    ],
)
def test_what_happened_is_said(attempt, config, options, words):
    status, output, errors = attempt(config, options)
    assert status == 0
    assert words in output + errors


@pytest.mark.parametrize(
    ("config", "options", "complaint"),
    [
        ("line", "--behind Oak", '"Oak" is not a terminal with a bus; give "Elm" or "Fir"'),
        ("line", "--behind Elm --distance-km 0", "--distance-km cannot go with --behind"),
        ("line", "--behind Elm --reclose holds", "--reclose cannot go with --behind"),
        ("line", "--behind Elm --cycles Fir=3", '"Fir" is not a terminal that clears this fault'),
        ("line", "--other-circuit", "it has no second circuit"),
        ("line", "--single-pole", "--single-pole needs --reclose"),
        ("line", "--dead-time-s 1", "--dead-time-s needs --reclose"),
        ("line", "--reclose holds --single-pole --type BC", "one phase to earth, not BC"),
        ("line", "--load-percent 50", "needs a [[line.tapped_load]] or --undeclared-load"),
        ("line", "--undeclared-load 61 5", "61 km is not on the line"),
        ("line", "--delta-percent 0", "--delta-percent is for feeders"),
        ("loaded", "--power-factor 1 1 1", "has 3 figures; give one, or one for each load (2)"),
        ("feeder", "--branch mil", 'did you mean "mill"'),
        ("feeder", "--branch mill --distance-km 8", "span 'mill', which runs from 4 to 7 km"),
        ("feeder", "--load-percent 10 20", "takes one figure on a feeder"),
        ("feeder", "--power-factor 0.9", "--power-factor is for tapped loads"),
        ("feeder", "--undeclared-load 1 1", "--undeclared-load is for lines"),
        ("feeder", "--other-circuit", "it has no second circuit"),
    ],
)
def test_options_that_cannot_apply_are_refused(attempt, tmp_path, config, options, complaint):
    status, output, errors = attempt(config, options)
    assert (status, output, (tmp_path / "out").exists()) == (2, "", False)
    assert complaint in errors
