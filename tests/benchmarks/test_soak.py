from benchmarks.soak import soak, soak_pair
from testing.needs import program


def complaints(outcome):
    return {name: found for name, found in outcome.complaints.items() if found}


async def test_a_short_bad_day(tmp_path):
    program("mosquitto")
    outcome = await soak(tmp_path, passes=3, gap_s=0.9)
    assert complaints(outcome) == {}
    assert len(outcome.mishaps) == 14
    assert outcome.faults_with_data >= 18
    for kind in ("garbage_bytes", "repeated", "reordered", "clock_jumps"):
        assert outcome.scrape.total("stream_errors_total", kind=kind) > 0
    assert outcome.scrape.total("stream_reconnects_total") >= 2


async def test_a_short_bad_day_for_a_standby_pair(tmp_path):
    program("mosquitto")
    outcome = await soak_pair(tmp_path, passes=2, gap_s=1.2)
    assert complaints(outcome) == {}
    assert outcome.faults_with_data >= 12
    assert outcome.scrape.total("stream_errors_total", kind="late") > 0
