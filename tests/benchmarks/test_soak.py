from benchmarks.soak import soak
from testing.needs import program


async def test_a_short_bad_day(tmp_path):
    program("mosquitto")
    outcome = await soak(tmp_path, passes=2, gap_s=0.9)
    assert {name: found for name, found in outcome.complaints.items() if found} == {}
    assert len(outcome.mishaps) == 9
    assert outcome.faults_with_data >= 12
    for kind in ("garbage_bytes", "repeated", "reordered", "clock_jumps"):
        assert outcome.scrape.total("stream_errors_total", kind=kind) > 0
    assert outcome.scrape.total("stream_reconnects_total") >= 2
