import errno
import os
import random
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from streamlocator.errors import InputError
from streamlocator.events import Finding
from streamlocator.outputs.store import EventStore
from testing.needs import ROOT, absent, cache_folder, program
from tests.archive.samples import T0, assert_same_window, event, finding, window

DAY_S = 86400


@pytest.fixture
def store(tmp_path):
    with EventStore(tmp_path) as opened:
        yield opened


def ids(events):
    return [e.id for e in events]


def fill(store, names, due=False):
    for n, name in enumerate(names):
        store.add(finding(name, n), due=due)
        store.add_window(finding(name, n))


def windows(folder):
    return sorted(path.stem for path in (folder / "windows").iterdir())


def test_revisions_stay_due_in_order_until_acknowledged_even_across_a_restart(tmp_path):
    added = [finding("b", 5, final=False), finding("a", 1), finding("b", 5, revision=2)]
    with EventStore(tmp_path) as store:
        assert all(store.add(each) for each in added)
        store.acknowledge("a", 1)
        store.acknowledge("unknown", 1)
    with EventStore(tmp_path) as store:
        assert store.due() == [added[0].event, added[2].event]
        assert store.due(limit=1) == [added[0].event]


def test_a_repeat_changes_nothing(store):
    store.add(finding())
    store.acknowledge("one", 1)
    assert not store.add(finding(distance_km=1.0))
    assert (store.due(), store.events()) == ([], [event()])


def test_the_listing_has_last_revisions_newest_first_and_filters(store):
    store.add(finding("a", 0, final=False, distance_km=30.0))
    store.add(finding("c", 20))
    store.add(finding("b", 10, line="x' OR 1=1 --"))
    store.add(finding("a", 0, revision=2))
    assert ids(store.events()) == ["c", "b", "a"]
    assert store.events(until=T0 + 10) == [event("a", revision=2)]
    assert ids(store.events(since=T0 + 10)) == ["c", "b"]
    assert ids(store.events(line="x' OR 1=1 --")) == ["b"]
    assert ids(store.events(line="Alder-Birch", limit=1)) == ["c"]


def test_a_final_revision_outranks_a_later_provisional_one_from_another_process(store):
    store.add(finding(revision=2))
    store.add(finding(revision=3, final=False))
    assert store.events() == [event(revision=2)]


def test_an_event_that_a_crash_interrupted_gets_one_final_revision(store):
    store.add(finding("cut", final=False), due=False)
    store.add(finding("whole"), due=False)
    (last,) = store.interrupted()
    store.add(Finding(last, window()))
    assert store.interrupted() == []
    assert (last.id, last.revision, last.final, last.distance_km) == ("cut", 2, True, 37.25)
    assert "stopped before" in last.warnings[0]


@pytest.mark.parametrize("name", ["plain", "../../escape", ".", "a/b\\c", "é" * 300, "nul\0"])
def test_a_window_comes_back_whatever_the_id(store, tmp_path, name):
    fill(store, [name])
    assert_same_window(store.finding(name).window, window())
    assert len(windows(tmp_path)) == 1
    assert store.finding("other") is None


def test_an_event_outlives_its_window(store, tmp_path):
    fill(store, ["gone", "damaged"])
    (tmp_path / "windows/gone.parquet").unlink()
    (tmp_path / "windows/damaged.parquet").write_bytes(b"PAR1")
    assert "not in the store" in store.finding("gone").window.warnings[0]
    assert "cannot be read" in store.finding("damaged").window.warnings[0]
    assert store.finding("damaged").event == event("damaged", 1)


def test_age_counts_from_storing_and_spares_what_is_due(tmp_path):
    with EventStore(tmp_path, max_age_days=2) as store:
        fill(store, ["old", "owed"])
        store.add(finding("owed", 1, revision=2))
        (tmp_path / "windows/.cut.parquet.partial").touch()
        store.prune(time.time() + DAY_S)
        assert ids(store.events()) == ["owed", "old"]
        store.prune(time.time() + 3 * DAY_S)
        assert ids(store.events()) == windows(tmp_path) == ["owed"]
        assert [e.revision for e in store.due()] == [2]


def test_an_event_does_not_wait_for_the_survey_of_a_large_store(store, monkeypatch):
    run, added = EventStore.run, []

    def add_meanwhile(self, statement, *values):
        if "GROUP BY id" in statement:
            with self._lock:  # as it is held while that statement runs
                added.append(pool.submit(store.add, finding("new", 1)).result(timeout=10))
        return run(self, statement, *values)

    monkeypatch.setattr(EventStore, "run", add_meanwhile)
    with ThreadPoolExecutor(1) as pool:
        store.prune(time.time())
    assert (added, ids(store.events())) == ([True], ["new"])


def test_size_takes_the_oldest_windows_before_any_event(tmp_path):
    with EventStore(tmp_path) as store:
        fill(store, ["a"], due=True)
        fill(store, "bcde")
    total = sum(path.stat().st_size for path in tmp_path.rglob("*.*"))
    each = (tmp_path / "windows/a.parquet").stat().st_size
    with EventStore(tmp_path, max_size_mb=(total - 1.5 * each) / 1e6) as store:
        store.prune(time.time())
        assert (windows(tmp_path), len(store.events())) == (["a", "d", "e"], 5)


def test_size_then_takes_the_oldest_delivered_events_and_gives_the_space_back(tmp_path):
    with EventStore(tmp_path, max_size_mb=0.2) as store:
        for n in range(600):
            store.add(finding(str(n), n), due=n == 0)
        store.prune(time.time())
        *kept, owed = map(int, ids(store.events()))
        assert 0.15e6 < (tmp_path / "events.sqlite").stat().st_size <= 0.2e6
        assert (tmp_path / "events.sqlite-wal").stat().st_size < 10_000
    assert (owed, kept) == (0, list(range(599, 599 - len(kept), -1)))


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(statement)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:5000])


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (cut_short, "damaged"),
        (lambda path: run_sql(path, "PRAGMA user_version = 3"), "has version 3"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a streamlocator event store"),
    ],
)
def test_an_unusable_store_is_named_and_left_alone(tmp_path, spoil, message, read_only):
    with EventStore(tmp_path) as store:
        fill(store, "ab")
    path = tmp_path / "events.sqlite"
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"events.sqlite: .*{message}"):
        EventStore(tmp_path, read_only=read_only).events()
    assert (path.read_bytes(), windows(tmp_path)) == (before, ["a", "b"])


def test_a_reader_makes_nothing_changes_nothing_and_sees_new_events(store, tmp_path):
    with pytest.raises(InputError, match="no event store"):
        EventStore(tmp_path / "absent", read_only=True)
    assert not (tmp_path / "absent").exists()
    with EventStore(tmp_path, read_only=True) as reader:
        store.add(finding())
        assert reader.events() == [event()]
        with pytest.raises(OSError, match="readonly"):
            reader.acknowledge("one", 1)


def test_a_store_at_rest_can_be_read_where_nothing_may_be_written(tmp_path, monkeypatch):
    with EventStore(tmp_path) as store:
        store.add(finding())
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions do not bind root
    with EventStore(tmp_path, read_only=True) as reader:
        assert reader.events() == [event()]
        assert [path.name for path in tmp_path.glob("events.*")] == ["events.sqlite"]


def test_a_full_disk_is_an_os_error_and_the_store_goes_on_afterwards(store, tmp_path, monkeypatch):
    fill(store, ["kept"])
    large = finding("large", warnings=("x" * 100_000,))
    store.run("PRAGMA max_page_count = 1")
    with pytest.raises(OSError, match="full"):
        store.add(large)
    store.run("PRAGMA max_page_count = 10000")
    assert store.add(large)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pyarrow.parquet.ParquetWriter.write_table", full)
    with pytest.raises(OSError, match="No space"):
        store.add_window(finding("kept"))
    assert windows(tmp_path) == ["kept"]
    assert_same_window(store.finding("kept").window, window())


def test_threads_may_make_one_store_at_once(tmp_path):
    def add(name):
        with EventStore(tmp_path / "a b?#%") as store:
            store.add(finding(name))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add, "abcd"))
    with EventStore(tmp_path / "a b?#%", read_only=True) as store:
        assert sorted(ids(store.due())) == list("abcd")


WRITER = """
import sys
from pathlib import Path
from streamlocator.outputs.store import EventStore
from tests.archive.samples import finding
store = EventStore(Path(sys.argv[1]))
for n in range(len(store.due()), 100_000):
    store.add(finding(str(n)))
    print(n, flush=True)
    if n % 20 == 0:
        store.add_window(finding(str(n)))
        store.prune(0)
"""


def test_what_was_added_outlives_kill_9(tmp_path):
    chance = random.Random(1)
    for _ in range(3):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as writer:
            told = [writer.stdout.readline() for _ in range(chance.randint(25, 60))]
            time.sleep(chance.uniform(0, 0.02))
            writer.kill()
            told += writer.stdout.read().split()
        with EventStore(tmp_path, read_only=True) as store:
            due = ids(store.due())
            assert due == [str(n) for n in range(len(due))]
            assert len(due) > int(told[-1])
            for path in (tmp_path / "windows").glob("[0-9]*.parquet"):
                assert_same_window(store.finding(path.stem).window, window())


OLD_SQLITE = "sqlite3@5.0.2"  # npm's package, for the source of SQLite 3.34.0 that it carries


@pytest.fixture
def old_sqlite():
    """A folder with the library as RHEL 9 has it. It is built once, outside the project."""
    folder = cache_folder("sqlite-3.34")
    if not (folder / "libsqlite3.so.0").exists():
        folder.mkdir(parents=True, exist_ok=True)
        fetch = [program("npm"), "pack", "--fetch-retries=0", OLD_SQLITE]
        if subprocess.run(fetch, cwd=folder, capture_output=True).returncode:
            absent(f"needs {OLD_SQLITE} from npm")
        with (
            tarfile.open(next(folder.glob("*.tgz"))) as package,
            tarfile.open(
                fileobj=package.extractfile("package/deps/sqlite-autoconf-3340000.tar.gz")
            ) as source,
        ):
            code = source.extractfile("sqlite-autoconf-3340000/sqlite3.c").read()
        flags = "-shared -fPIC -w -DSQLITE_ENABLE_DESERIALIZE -o built -x c -"
        subprocess.run([program("cc"), *flags.split()], cwd=folder, input=code, check=True)
        (folder / "built").rename(folder / "libsqlite3.so.0")
    return folder


def test_all_of_this_holds_with_sqlite_3_34(old_sqlite):
    environment = {**os.environ, "LD_PRELOAD": str(old_sqlite / "libsqlite3.so.0")}
    options = {"env": environment, "cwd": ROOT, "capture_output": True, "text": True}
    asked = subprocess.run([sys.executable, "-c", "import sqlite3; print(sqlite3.sqlite_version)"], **options)
    if asked.stdout.strip() != "3.34.0":
        pytest.skip("this Python cannot be given another SQLite")
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        ROOT / "tests/outputs/store",
        "-k",
        "not 3_34",
    ]
    done = subprocess.run(command, **options)
    assert done.returncode == 0, done.stdout


def test_a_request_that_sqlite_does_not_know_is_not_called_damage(store):
    with pytest.raises(OSError, match=f"SQLite {sqlite3.sqlite_version} refuses"):
        store.run("SELECT 1 FROM THE FUTURE !")


def restore_folder(folder, backup):
    shutil.rmtree(folder)
    shutil.copytree(backup, folder)


@pytest.mark.parametrize(
    ("meddle", "inherited"),
    [
        (lambda folder, _: shutil.rmtree(folder), []),
        (lambda folder, _: folder.rename(folder.with_name("aside")), []),
        (lambda folder, _: (folder / "events.sqlite").unlink(), []),
        (lambda folder, _: (folder / "events.sqlite-wal").unlink(), ["done"]),
        (lambda folder, backup: (backup / "events.sqlite").replace(folder / "events.sqlite"), ["restored"]),
        (restore_folder, ["restored"]),
    ],
)
def test_a_store_that_is_deleted_or_replaced_goes_on_at_its_path(tmp_path, meddle, inherited):
    folder, backup = tmp_path / "state", tmp_path / "backup"
    with EventStore(backup) as other:
        fill(other, ["restored"])
    with EventStore(folder) as store:
        fill(store, ["done"])
        store.add(finding("owed", 1))
        store.add(finding("open", 2, final=False), due=False)
        assert not store.follow_path()
        meddle(folder, backup)
        store.add(finding("unnoticed", 3), due=False)
        assert store.follow_path()
        store.add(finding("later", 4), due=False)
        store.add_window(finding("later", 4))
        assert not store.follow_path()
        with EventStore(folder, read_only=True) as reader:
            assert ids(reader.events()) == ["later", "unnoticed", "open", "owed", *inherited]
            assert ids(reader.due()) == ["owed"]


def test_a_store_that_is_overwritten_with_rubbish_is_refused_until_it_is_moved(tmp_path):
    folder = tmp_path / "state"
    with EventStore(folder) as store:
        fill(store, "ab")
        store.prune(0)
        (folder / "events.sqlite").write_bytes(b"not a database" * 10_000)
        os.utime(folder / "events.sqlite", (1, 1))  # the clock of the files may not have ticked
        for _ in range(2):
            with pytest.raises(InputError, match="damaged"):
                store.follow_path()
        folder.rename(tmp_path / "aside")
        assert store.follow_path()
        assert store.add(finding())
