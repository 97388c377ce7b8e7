"""Methods that need something of the service: samples at a high rate, and indicators from the broker."""

import numpy as np
import pytest

from streamlocator.measurements import Trace, Window
from streamlocator.simulate import ORIGIN_S, Errors, Fault, Recorder, as_samples, as_streams, cases, simulate
from testing.feeders import distance_km, feeder_line, indicator_states, solved
from testing.fleet import DELAYS_S, bench, line_tables, member, table
from testing.rig import until
from tests.service.samples import stored

pytestmark = pytest.mark.usefixtures("mosquitto")


async def test_les_on_samples_at_3840_frames_a_second_from_both_ends(tmp_path):
    healthy = member(0, 1)
    line, fault = healthy.line, Fault("BG", 61.3, resistance_ohm=8, arc_volts=1000, start_s=1.0037)
    waveforms = simulate(line, cases.trip(line, fault, cycles=2))
    streams = as_streams(line, as_samples(waveforms, Recorder(3840), Errors(noise_percent=0.02))).values()
    feeds = [(*stream, delay_s) for stream, delay_s in zip(streams, DELAYS_S, strict=True)]
    tables = table("pipeline", method="les") + line_tables([healthy])
    async with bench(tmp_path, tables, feeds, timeout_s=600) as (service, pmus, _, heard, _):
        await pmus.programme.play()
        (event,) = await until(heard.finals)
        scrape = service.metrics()
        assert await service.stop() == 0
    traces = stored(service.folder, lambda store: store.finding(event["id"])).window.traces
    assert [(trace.sampled, trace.rate_hz) for trace in traces.values()] == [(True, 3840)] * 2
    assert scrape.total("stream_frames_total") == sum(len(block.time_s) for _, block, _ in feeds)
    assert (event["method"], event["fault_type"], event["terminals"]) == ("les", "BG", ["S", "R"])
    assert event["distance_km"] == pytest.approx(fault.distance_km, abs=0.001 * line.length_km)


def feeder_tables(line):
    head = line.terminals[0]
    tables = [table("[line]", name=line.name, frequency_hz=line.frequency_hz, voltage_kv=line.voltage_kv)]
    for span in line.feeder.spans:
        pairs = {key: getattr(span, key) for key in ("z1_ohm_per_km", "z0_ohm_per_km", "load_kva")}
        names = {key: getattr(span, key) for key in ("name", "parent", "indicator") if getattr(span, key)}
        numbers = {key: [value.real, value.imag] for key, value in pairs.items()}
        tables.append(table("[line.span]", **names, length_km=span.length_km, **numbers))
    channels = {"voltage": head.voltage, "current": head.current}
    return "".join(tables) + table("[line.terminal]", name=head.name, station=head.station, **channels)


async def test_indicators_from_the_broker_pick_the_branch(tmp_path):
    line, head = feeder_line(), solved("b2", 0.4, "AG", 2.0).local
    time_s = np.arange(120) / 60
    faulted = ((time_s > 1) & (time_s < 1.2))[:, None]
    voltage = np.where(faulted, head.fault.voltage, head.prefault.voltage)
    current = np.where(faulted, head.fault.current, head.prefault.current)
    (stream,) = as_streams(line, Window(ORIGIN_S, {"Sub": Trace(time_s, 60, voltage, current)})).values()
    async with bench(tmp_path, feeder_tables(line), [(*stream, 0.02)], timeout_s=600) as running:
        await until(lambda: running.service.metrics().total("mqtt_connected"))
        for name, tripped in indicator_states("b2").items():
            running.heard.client.publish(f"streamlocator/indicator/{name}", int(tripped), 1)
        await running.pmus.programme.play()
        (event,) = await until(running.heard.finals)
    assert event["branch"] == "b2"
    assert event["distance_km"] == pytest.approx(distance_km("b2", 0.4), abs=0.01 * line.length_km)
