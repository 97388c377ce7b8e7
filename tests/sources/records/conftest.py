import json

import pytest

from streamlocator.simulate import Errors, Fault, as_phasors, as_samples, cases, simulate
from testing.lines import PLAIN
from tests.cli.test_locate import CONFIG


@pytest.fixture(scope="package")
def waveforms():
    """AG at 37 km, on a line like that of the configuration."""
    return simulate(PLAIN, cases.trip(PLAIN, Fault("AG", 37, 5, start_s=1.003), 4.0))


@pytest.fixture(scope="package")
def phasors(waveforms):
    return as_phasors(waveforms, errors=Errors(noise_percent=0.02), seed=1)


@pytest.fixture(scope="package")
def samples(waveforms):
    return as_samples(waveforms)


@pytest.fixture
def located(command, tmp_path):
    """Runs `locate`, and returns its one event, which must be the simulated fault from both ends."""
    (tmp_path / "lines.toml").write_text(CONFIG.replace("0.03,", "0.0325,").replace("0.1,", "0.0975,"))

    def run(*words, within_km=0.1):
        status, out, errors = command("locate", "-c", "lines.toml", "--json", *words)
        assert status == 0, errors
        (event,) = map(json.loads, out.splitlines())
        assert (event["fault_type"], event["terminals"]) == ("AG", ["A", "B"])
        assert event["distance_km"] == pytest.approx(37, abs=within_km)
        return event

    return run
