"""A simulated fault through the pipeline and the store to its report."""

from dataclasses import replace

import pytest

from streamlocator.config import load_config
from streamlocator.grid.towers import Tower
from streamlocator.offline import locate
from streamlocator.outputs.pages.report import event_page
from streamlocator.outputs.store import EventStore
from streamlocator.simulate import Errors, Fault, as_phasors, as_samples, cases, simulate
from testing.needs import ROOT

FAULT = Fault("AG", 37.3, resistance_ohm=12, arc_volts=1500, start_s=1.004)
TOWERS = tuple(Tower(f"T{n + 1}", n / 2.9, 45 + 0.002 * n, -120 + 0.00335 * n) for n in range(291))


def located(measure):
    line = replace(load_config(ROOT / "replay_data/lines.toml").line("Alder-Birch"), towers=TOWERS)
    waveforms = simulate(line, cases.trip(line, FAULT, cycles=(4, 5)))
    (finding,) = locate(line, measure(waveforms, errors=Errors(noise_percent=0.02), seed=1))
    return line, finding


@pytest.mark.parametrize("measure", [as_phasors, as_samples])
def test_a_stored_event_gives_the_same_full_report_and_can_be_located_again(tmp_path, measure):
    line, finding = located(measure)
    with EventStore(tmp_path) as store:
        store.add(finding)
        store.add_window(finding)
        stored = store.finding(finding.event.id)
    page = event_page(stored, line)
    assert page == event_page(finding, line)
    assert "km from Alder, near tower T109." in page and "Towers to patrol" in page
    assert page.count("<figure>") == 7
    (again,) = locate(line, stored.window)
    assert again.event.distance_km == pytest.approx(FAULT.distance_km, abs=0.1)
