"""`streamlocator check`, from files and sockets to the printed setting and back."""

import asyncio
import json
import re
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from streamlocator.c37118.encoder import Encoder
from streamlocator.cli import main
from streamlocator.emulation.files import write_records
from streamlocator.grid.line import TappedLoad
from streamlocator.measurements import Trace, Window
from streamlocator.simulate import (
    ORIGIN_S,
    Errors,
    Fault,
    Pmu,
    Scenario,
    as_phasors,
    as_samples,
    as_streams,
    cases,
    concentrate,
    simulate,
)
from streamlocator.simulate.capture import write_capture
from streamlocator.simulate.programme import Programme
from streamlocator.simulate.server import PmuServer
from testing.circuits import with_terminal
from testing.line_catalogue import of_length
from testing.lines import PLAIN
from testing.needs import shared
from testing.nodal import solve
from tests.archive.test_terminal_facts import VERSION_1
from tests.commissioning.states import MISTAKES, advice, miswire

TRUTH = solve(PLAIN).states
HEAD = """
[[line]]
name = "Alder-Birch"
frequency_hz = 60
voltage_kv = 230
length_km = 100
z1_ohm_per_km = [0.0325, 0.36]
z0_ohm_per_km = [0.0975, 1.08]
b1_us_per_km = 4.5
b0_us_per_km = 2.9
instrument_error_percent = 0.3
impedance_error_percent = 8
"""


def configuration(changes=(), more=""):
    """The file's text, with lines of TOML put into the terminals that `changes` pairs them with."""
    text = more + HEAD
    for name in ("Alder", "Birch"):
        keys = {
            "station": f'"{name.upper()}"',
            "voltage": '["VA", "VB", "VC"]',
            "current": '["IA", "IB", "IC"]',
        }
        keys |= dict(line.split(" = ") for end, lines in changes if end == name for line in lines)
        text += f'[[line.terminal]]\nname = "{name}"\n' + "".join(f"{k} = {v}\n" for k, v in keys.items())
    return text


def steady(states, seconds=1.0, *, sampled=False):
    """A window of noisy phasors or samples, a little off nominal frequency."""
    rng, rate_hz = np.random.default_rng(0), 1920 if sampled else 60
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz

    def signal(values):
        noise = 1 + 2e-4 * (rng.normal(size=(len(time_s), 3, 2)) @ [1, 1j])
        turning = values * noise * np.exp(2j * np.pi * (60 * sampled + 0.03) * time_s)[:, None]
        return 2**0.5 * turning.real if sampled else turning

    traces = {
        n: Trace(time_s, rate_hz, signal(s.voltage), signal(s.current), pmu_class="P")
        for n, s in states.items()
    }
    return Window(ORIGIN_S, traces)


def capture(path, window, edit=lambda name, block: None):
    streams = as_streams(PLAIN, window)
    for name, (_, block) in streams.items():
        edit(name, block)
    write_capture(path, [(*stream, 0.03) for stream in streams.values()])
    return path


def advised(output):
    return [advice(text) for text in re.findall(r'At terminal ".*?(?=At terminal "|$)', output, re.MULTILINE)]


@pytest.fixture
def command(capsys, tmp_path):
    """Runs a command on a configuration's text. Returns its status, standard output and standard error."""

    def run(*words, text=None, name="check"):
        (tmp_path / "lines.toml").write_text(text or configuration())
        return main([name, "-c", str(tmp_path / "lines.toml"), *map(str, words)]), *capsys.readouterr()

    return run


def test_a_good_file_passes_and_says_that_the_wiring_is_unchecked(command):
    status, output, errors = command()
    assert (status, errors) == (0, "")
    assert "1 line, 0 streams; no problems in the file. Give a source" in output


def test_every_problem_and_warning_in_the_file_is_listed(command):
    text = configuration([("Birch", ['vt = "buss"'])]).replace("b1_us_per_km = 4.5\nb0_us_per_km = 2.9\n", "")
    status, _, errors = command(text=text.replace("impedance_error", "impedence_error"))
    assert status == 2
    assert "impedance_error_percent" in errors and '"bus"' in errors
    assert re.search("warning: .*b1", errors)


def test_secret_and_tls_files_are_read(command, tmp_path):
    (tmp_path / "junk.pem").write_text("not a certificate")
    stream = '[[stream]]\nname = "{0}"\nurl = "tls://127.0.0.1:{1}"\nca_file = "{0}.pem"\n'
    mqtt = '[mqtt]\nurl = "mqtt://127.0.0.1"\nusername = "me"\npassword_file = "secret"\n'
    status, output, errors = command(
        text=configuration(more=stream.format("gone", 1) + stream.format("junk", 2) + mqtt)
    )
    assert status == 2 and "3 problems" in output
    assert re.search(r'stream "gone".*gone.pem: No such file', errors)
    assert re.search(r'stream "junk".*no PEM certificate', errors)
    assert re.search(r"\[mqtt\].*secret", errors)
    (tmp_path / "secret").write_text("hush\n")
    assert command(text=configuration(more=mqtt))[0] == 0


def test_a_healthy_capture_is_ready_and_shows_the_real_constants(command, tmp_path):
    states = solve(of_length(104), (0, -30)).states
    status, output, _ = command(capture(tmp_path / "a.pcap", steady(states)))
    assert status == 0 and 'Line "Alder-Birch": ready' in output and "warning" not in output
    assert float(re.search(r"X1 (\S+) Ω \(stated 36\)", output)[1]) == pytest.approx(37.44, rel=0.01)


@pytest.mark.parametrize("source", ["capture", "records"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_is_named_and_the_printed_setting_corrects_it(command, tmp_path, mistake, source):
    done, words, _ = MISTAKES[mistake]
    wrong = miswire(TRUTH, "Birch", **done)
    if source == "capture":
        sources = [capture(tmp_path / "a.pcap", steady(wrong))]
    else:
        sources = write_records(tmp_path / "records", PLAIN, steady(wrong, 0.2, sampled=True), 0.1)
    status, output, _ = command(*sources)
    assert status == 2 and "NOT READY" in output and words in output
    status, output, _ = command(*sources, text=configuration(advised(output)))
    assert status == 0 and "warning:" not in output


def test_a_clock_offset_is_a_warning_that_its_setting_ends(command, tmp_path):
    path = capture(tmp_path / "a.pcap", steady(miswire(TRUTH, "Birch", turn_deg=-10.8)))
    status, output, _ = command(path)
    assert status == 0
    assert advised(output) == [("Birch", ["clock_offset_ms = 0.5"])]
    assert "warning:" not in command(path, text=configuration(advised(output)))[1]


@pytest.mark.parametrize(
    ("done", "words"),
    [
        ({"current": 0.6 * np.exp(0.6j)}, "belong to different lines"),
        ({"voltage": [1, 0, 1]}, "blown fuse"),
        ({"current": [0, 1, 1]}, "the CT of phase A reads nothing"),
    ],
)
def test_what_no_setting_corrects(command, tmp_path, done, words):
    status, output, _ = command(capture(tmp_path / "a.pcap", steady(miswire(TRUTH, "Birch", **done))))
    assert status == 2 and words in output


def test_a_later_fault_does_not_hide_a_mistake_and_the_setting_locates_it(command, tmp_path):
    waveforms = simulate(PLAIN, cases.trip(PLAIN, Fault("AG", distance_km=30, resistance_ohm=5)))
    errors = {"Alder": Errors(0.02), "Birch": Errors(0.02, current_gain=(-1.25,) * 3)}
    path = capture(tmp_path / "a.pcap", as_phasors(waveforms, errors=errors))
    status, output, _ = command(path)
    assert status == 2
    event = json.loads(command("--json", path, text=configuration(advised(output)), name="replay")[1])
    assert event["distance_km"] == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize(
    ("change", "offer"),
    [
        ('station = "BRICH"', '"BIRCH"'),
        ('current = ["IA", "IB", "I3"]', '"IC"'),
    ],
)
def test_a_wrong_name_gets_those_on_offer(command, tmp_path, change, offer):
    path = capture(tmp_path / "a.pcap", steady(TRUTH))
    status, output, _ = command(path, text=configuration([("Birch", [change])]))
    assert status == 2
    assert re.search(f'Terminal "Birch".*offer.*{offer}', output)


def test_refused_data_are_explained(command, tmp_path):
    def spoil(name, block):
        block.stat[:] = 0xA000 * (name == "Birch")

    status, output, _ = command(capture(tmp_path / "a.pcap", steady(TRUTH), spoil))
    assert status == 2
    assert "STAT 0xA000" in output
    assert 'Station "BIRCH": time sync lost in 60 of 60 frames.' in output


def test_too_few_frames_do_not_pass_for_a_check(command, tmp_path):
    status, output, _ = command(capture(tmp_path / "a.pcap", steady(TRUTH, 0.1)))
    assert status == 2 and "the wiring was not checked" in output


def test_records_may_be_paired_by_hand_and_a_missing_end_is_a_problem(command, tmp_path):
    near, far = write_records(tmp_path, PLAIN, steady(TRUTH, 0.2, sampled=True), 0.1)
    assert command("--line", "Alder-Birch", f"Alder={near}", f"Birch={far}")[0] == 0
    status, output, _ = command(near)
    assert status == 2 and 'Terminal "Birch": no record' in output


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--live"], "no [[stream]]"),
        (["--line", "Alder-Brich"], 'did you mean "Alder-Birch"'),
        (["gone.pcap"], "gone.pcap"),
        (["a.pcap", "b.cfg"], "one kind of source"),
        (["http://127.0.0.1"], "not a stream URL"),
    ],
)
def test_bad_arguments(command, words, complaint):
    status, _, errors = command(*words)
    assert status == 2 and complaint in errors


@pytest.mark.parametrize("way", ["live", "url"])
async def test_streams_over_sockets(command, way):
    window = steady(miswire(TRUTH, "Birch", current=[1, 1, -1]), 60)
    layout, block = concentrate(list(as_streams(PLAIN, window).values()), 7)
    async with PmuServer("tcp://127.0.0.1:0", layout) as server:
        programme = Programme([(server, (layout, block, 0.0))])
        playing = asyncio.create_task(programme.play(programme.next_shift_s() - 1))
        text = configuration(
            more=f'[[stream]]\nname = "pdc"\nurl = "{server.url}"\nidcode = 7\ntimeout_s = 30\n'
        )
        source = "--live" if way == "live" else server.url
        status, output, _ = await asyncio.to_thread(command, source, "--seconds", 2, text=text)
        playing.cancel()
        await asyncio.wait([playing])
    assert status == 2
    assert advised(output) == [("Birch", ["current_scale = [1, 1, -1]"])]


async def test_a_stream_that_closes_at_once_is_a_problem(command):
    async with await asyncio.start_server(lambda _, writer: writer.close(), "127.0.0.1", 0) as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        status, output, errors = await asyncio.to_thread(command, url)
    assert status == 2 and url in errors and "NOT READY" in output


@pytest.mark.parametrize(
    "suite", ["m-class", "bus-vt", "imperfect", "clock", "quiet", "bukvisova", "field-pmu"]
)
def test_the_suites_are_ready_before_their_faults(capsys, suite):
    folder = shared("suites", suite)
    assert main(["check", "-c", str(folder / "lines.toml"), str(folder / "capture.pcap")]) == 0
    warnings = re.findall("warning: (?!Station|There is too little load)(.*)", capsys.readouterr().out)
    assert len(warnings) == (48 if suite == "clock" else 0)
    assert all("clock_offset_ms" in warning for warning in warnings)


@pytest.fixture
def facts_file(tmp_path):
    """Alder has P class and line VTs. Birch has M class and bus VTs, where its file had P class."""
    (tmp_path / "state").mkdir()
    return shutil.copyfile(VERSION_1, tmp_path / "state" / "terminals.json")


def test_stored_facts_are_shown_with_the_settings_that_the_file_lacks(command, facts_file):
    stated = [("Birch", ['pmu_class = "P"'])]
    status, output, errors = command(text=configuration(stated))
    assert (status, errors) == (0, "")
    assert 'stored: "Alder": filter: P class; VTs: line side' in output
    assert 'stored: "Birch": filter: M class for 60 frames/s; VTs: bus side' in output
    settings = re.findall(r'setting: At "(\w+)".* set `(.*)`', output)
    assert settings == [
        ("Alder", 'pmu_class = "P"'),
        ("Alder", 'vt = "line"'),
        ("Birch", 'pmu_class = "M"'),
        ("Birch", 'vt = "bus"'),
    ]
    _, output, _ = command(text=configuration([(end, [setting]) for end, setting in settings]))
    assert output.count("stored:") == 2 and "setting:" not in output


def test_facts_that_no_longer_hold_are_not_shown_and_stay_in_the_store(command, facts_file):
    _, output, _ = command(text=configuration([("Birch", ['station = "OTHER"', 'pmu_class = "P"'])]))
    assert 'stored: "Alder"' in output and '"Birch"' not in output
    assert facts_file.read_bytes() == VERSION_1.read_bytes()


def test_damaged_facts_are_only_a_warning(command, facts_file):
    facts_file.write_text("{")
    status, _, errors = command()
    assert status == 0 and re.search("warning: .*terminals.json: damaged", errors)


@pytest.fixture(scope="module")
def tripped():
    """A fault on a line that has Birch's VTs on the bus."""
    line = with_terminal(PLAIN, 1, vt="bus")
    return simulate(line, cases.trip(line, Fault("AG", 37, 5, start_s=1.0), 5))


def test_a_fault_in_a_capture_proves_the_filter_and_the_vt_side(command, tmp_path, tripped):
    path = capture(tmp_path / "fault.pcap", as_phasors(tripped, Pmu("P", 60)))
    status, output, _ = command(path, text=configuration([("Birch", ['pmu_class = "M"'])]))
    assert status == 0
    assert 'proven: "Birch": filter: P class; VTs: bus side' in output
    assert 'not M: set `pmu_class = "P"`' in output
    assert not (tmp_path / "state").exists()


def test_a_fault_in_records_proves_the_vt_side(command, tmp_path, tripped):
    status, output, _ = command(*write_records(tmp_path, PLAIN, as_samples(tripped), 1.0))
    assert status == 0
    assert 'proven: "Birch": filter: unknown; VTs: bus side' in output and 'set `vt = "bus"`' in output


@pytest.mark.parametrize(("polar", "step_a"), [(False, 0.1), (True, 0.05)])
def test_integer_phasors_show_their_full_scale_and_are_not_relied_on_there(command, tmp_path, polar, step_a):
    waveforms = simulate(PLAIN, cases.trip(PLAIN, Fault("AG", distance_km=12, resistance_ohm=1)))
    streams = as_streams(PLAIN, as_phasors(waveforms, errors=Errors(0.02)))
    encoder = partial(Encoder, polar=polar, per_count={"V": 10.0, "A": step_a})
    write_capture(tmp_path / "a.pcap", [(*stream, 0.03) for stream in streams.values()], encoder)
    status, output, _ = command(tmp_path / "a.pcap")
    assert status == 0 and "IA 3.277 kA" in output and "send floating point" in output
    event = json.loads(command("--json", tmp_path / "a.pcap", name="replay")[1])
    assert event["interval_km"][0] < 12 < event["interval_km"][1]
    assert any('At "Alder" the currents reached the full scale' in each for each in event["warnings"])


def test_an_undeclared_load_is_named_and_a_declared_one_is_measured(command, tmp_path):
    true = replace(PLAIN, tapped_loads=(TappedLoad(70, 50),))
    waveforms = simulate(true, Scenario(end_s=1.2, tapped_load_pu=0.8 + 0.4j))
    path = capture(tmp_path / "a.pcap", as_phasors(waveforms, errors=Errors(0.02)))
    status, output, _ = command(path)
    assert status == 0 and "add a [[line.tapped_load]]" in output
    status, output, _ = command(
        path, text=configuration() + "[[line.tapped_load]]\nat_km = 70\nrated_mva = 50\n"
    )
    drawn_mw = float(re.search(r"tapped loads draw ([\d.]+) MW", output)[1])
    assert status == 0 and "warning" not in output and drawn_mw == pytest.approx(40, rel=0.08)
