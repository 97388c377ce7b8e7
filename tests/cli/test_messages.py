"""A source given to the wrong command, in a format that is not read, or with nothing to watch."""

import pytest

from testing.needs import ROOT

DATA = ROOT / "replay_data"
CONFIG = ("-c", DATA / "lines.toml")
PQDIF = bytes.fromhex("4014114a9fe4cf119900505144494600") + bytes(64)


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (["replay", *CONFIG, ROOT / "tests/comtrade/data/small.cfg"], "use `streamlocator locate`"),
        (["replay", *CONFIG, ROOT / "tests/comtrade/data"], "use `streamlocator locate`"),
        (["replay", *CONFIG, DATA / "lines.toml"], "goes after -c"),
        (["replay", *CONFIG, "tcp://127.0.0.1:4712"], "`streamlocator run`"),
        (["locate", *CONFIG, DATA / "p-class.pcap"], "use `streamlocator replay`"),
        (["locate", *CONFIG, "127.0.0.1:4712"], "is a live stream"),
        (["inspect", "127.0.0.1:4712"], "as in tcp://127.0.0.1:4712"),
        (["inspect", "udp:/localhost:4713"], "as in udp://localhost:4713"),
        (["check", *CONFIG, "localhost:4712"], "as in tcp://localhost:4712"),
        (["inspect", "tcp://127.0.0.1?idcode=x"], "idcode must be a whole number"),
        (["import", DATA / "p-class.pcap"], "put it after --data"),
        (
            ["locate", *CONFIG, "event.pqd"],
            "PQDIF file (IEEE 1159.3), which is not read; export the event as COMTRADE",
        ),
        (["locate", *CONFIG, "."], "event.pqd: is a PQDIF file"),
        (["inspect", "event.bin"], "is a PQDIF file"),
        (["import", "case.sav"], "save it from PSS/E as .raw"),
    ],
)
def test_what_was_meant_is_said(command, tmp_path, words, meant):
    for name in ("event.pqd", "event.bin"):
        (tmp_path / name).write_bytes(PQDIF)
    status, out, errors = command(*words)
    assert (status, out) == (2, "") and meant in errors


@pytest.mark.parametrize("change", [(" 230", " 115"), ('"IA"', '"I1"')])
def test_a_replay_that_watched_nothing_says_so(command, tmp_path, change):
    (tmp_path / "lines.toml").write_text(
        (DATA / "lines.toml").read_text().replace(*change).replace("= 115", "= 230")
    )
    assert command("replay", "-c", "lines.toml", DATA / "p-class.pcap")[1].startswith(
        "No line could be watched"
    )
    _, out, errors = command("replay", "-c", "lines.toml", "--json", DATA / "p-class.pcap")
    assert out == "" and "No line could be watched" in errors


def test_a_quiet_replay_finds_no_faults(command):
    assert command("replay", *CONFIG, DATA / "quiet.pcap")[1] == "No faults found.\n"


def test_the_readmes_example_prints_no_warning(command, caplog):
    status, out, errors = command("replay", *CONFIG, *sorted(DATA.glob("*.pcap")))
    assert (status, errors, len(out.splitlines())) == (0, "", 3)
    assert [message for message in caplog.messages if "compiling" not in message] == []
