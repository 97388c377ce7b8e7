"""`streamlocator simulate`: each terminal's CTs, VTs and device, as its files show them."""

import json

import numpy as np
import pytest

CLOSE_IN = "--distance-km 3 --resistance-ohm 1"


def changes(recorded, options):
    """The truth, and for each end the largest change that the options make to each of its six channels."""
    _, *clean = recorded("line", CLOSE_IN)
    truth, *flawed = recorded("line", f"{CLOSE_IN} {options}")
    return truth, *(np.abs(a.values - b.values).max(axis=0) for a, b in zip(flawed, clean, strict=True))


def test_a_cvt_changes_the_voltages_of_its_own_end_alone(recorded):
    _, near, far = changes(recorded, "--cvt Elm=passive")
    assert near[:3].min() > 1e3
    assert not near[3:].any()
    assert not far.any()


def test_a_cvts_transient_grows_with_burden_and_shrinks_with_capacitance(recorded):
    _, true, _ = recorded("line", CLOSE_IN)
    first_cycle = (true.time_s > true.trigger_s + 0.003) & (true.time_s < true.trigger_s + 0.02)

    def subsidence(options):
        _, near, _ = recorded("line", f"{CLOSE_IN} --cvt {options}")
        return np.abs(near.values - true.values)[first_cycle, 0].max()

    passive = subsidence("passive")
    assert subsidence("passive --cvt-stack-nf 400") < passive < subsidence("")
    assert subsidence("passive --cvt-burden-va 10") < passive


def test_clipped_channels_stop_at_full_scale_and_are_named(recorded):
    truth, near, far = recorded("line", f"{CLOSE_IN} --clip-ka 5 --clip-kv Fir=100")
    assert truth["clipped"] == {"Elm": ["IA"], "Fir": ["VA", "VB", "VC"]}
    assert (np.abs(near.values[:, 3]).max(), far.values[:, :3].max()) == (5e3, 100e3)


def test_saturated_channels_are_named(recorded):
    truth, near, far = changes(recorded, "--ct-saturation-ka 8 --ct-saturation-ka Fir=100")
    assert truth["saturated"] == {"Elm": ["IA"], "Fir": []}
    assert near[3] > 1e3
    assert not far.any()


def test_remanence_saturates_a_ct_that_would_have_coped(truth_of):
    def saturated(percent):
        options = f"{CLOSE_IN} --ct-saturation-ka Elm=60 --ct-remanence-percent {percent}"
        return truth_of("line", options)["saturated"]["Elm"]

    assert saturated(0) == []
    assert sorted([saturated(90), saturated(-90)]) == [[], ["IA"]]  # only flux of the DC offset's sign


def test_fault_level_errors_leave_the_load_alone(recorded):
    _, clean, _ = recorded("line", CLOSE_IN)
    _, flawed, _ = recorded("line", f"{CLOSE_IN} --fault-error-percent 3")
    error = np.abs(flawed.values - clean.values)[:, 3]
    assert error[clean.time_s < clean.trigger_s - 0.01].max() < 1e-3
    assert 0.002 < error.max() / clean.values[:, 3].max() < 0.05


def test_faults_that_share_an_errors_seed_share_their_line_and_instruments(recorded):
    def load(options):
        return recorded("line", f"--imperfect {options}")[1].values[:64]

    first = load("--seed 1")
    assert load("--seed 2 --errors-seed 1 --behind Fir") == pytest.approx(first, rel=1e-4, abs=0.01)
    assert load("--seed 2") != pytest.approx(first, rel=1e-3, abs=0.01)


def test_each_end_has_its_own_rate_and_class(truth_of, command):
    truth = truth_of("line", "--rate Fir=25 --class Fir=m")
    _, output, _ = command("inspect", "--json", truth["files"][0])
    _, other, _ = command("inspect", "--json", truth["files"][1])
    near, far = json.loads(output), json.loads(other)
    assert (near["rate_hz"], far["rate_hz"]) == (50, 25)
    assert far["frames"] < near["frames"] / 2 - 5  # the M filter's span is lost at each end


def test_the_distortions_are_said(attempt):
    _, output, _ = attempt("line", f"{CLOSE_IN} --clip-ka 5")
    assert "Channels clipped at Elm: IA.\nChannels clipped at Fir: none.\nOtherwise, instruments" in output


@pytest.mark.parametrize(
    ("config", "options", "complaint"),
    [
        ("line", "--cvt Elm", "must be active or passive, alone or after END=, not 'Elm'"),
        ("line", "--cvt Oak=active", '--cvt: "Oak" is not a terminal with voltage channels'),
        ("line", "--cvt-burden-va 50", "--cvt-burden-va needs --cvt"),
        ("line", "--cvt Elm=active --cvt-stack-nf Fir=50", "--cvt-stack-nf needs --cvt at the same terminal"),
        ("line", "--ct-remanence-percent 50", "needs --ct-saturation-ka"),
        ("line", "--clip-ka Elm=0", "must be a number from 0.01"),
        ("line", "--clip-kv nan", "must be a number from 0.1"),
        ("line", "--class Elm=X", "must be P or M"),
        ("feeder", "--clip-ka end=5", 'is not a terminal with current channels; give "Sub"'),
        ("one-stream", "--rate Elm=25", 'share stream "pdc" must have the same frame rate'),
    ],
)
def test_instruments_that_cannot_be_are_refused(attempt, tmp_path, config, options, complaint):
    status, output, errors = attempt(config, options)
    assert (status, output, (tmp_path / "out").exists()) == (2, "", False)
    assert complaint in errors
