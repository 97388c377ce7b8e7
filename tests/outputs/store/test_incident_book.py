"""Incidents, findings and strokes in the store, and the migration that makes room for them."""

import shutil
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import pytest

from streamlocator.events import Finding
from streamlocator.outputs.store import EventStore, IncidentBook, Selection
from testing.needs import ROOT
from tests.archive.samples import T0, finding
from tests.dispatch.samples import FAILED_RECLOSE, LINE, entered, shot, stroke

YEAR_S = 366 * 86400


def opened(store):
    return IncidentBook(store, {LINE.name: LINE})


@pytest.fixture
def book(tmp_path):
    with EventStore(tmp_path, max_age_days=365) as store:
        yield opened(store)


def add(book, *events):
    for each in events:
        book.store.add(Finding(each, None), due=False)


def enter(book, event_id, due=False, **entry):
    book.findings.add(entered(book.incident(event_id), **entry).finding, due=due)


def listed(book, states=(), **filters):
    return [each.id for _, each in book.selected(Selection(**filters), states)]


def waiting(book, search=None):
    return [each.id for each in book.unacknowledged(search, 50)]


def test_a_failed_reclose_is_one_incident_whichever_shot_is_asked_for(book):
    add(
        book,
        replace(FAILED_RECLOSE[0], final=False),
        replace(FAILED_RECLOSE[0], revision=2),
        FAILED_RECLOSE[1],
    )
    assert [shot.id for shot in book.incident("two").shots] == ["one", "two"]
    assert (listed(book), waiting(book), book.count_unacknowledged()) == (["one"], ["one"], 1)
    assert book.incident("three") is None


def test_a_shot_whose_first_is_not_stored_or_no_longer_its_own_is_an_incident(book):
    add(book, replace(FAILED_RECLOSE[1], final=False))
    assert (listed(book), waiting(book), book.count_unacknowledged()) == (["two"], ["two"], 1)
    add(book, FAILED_RECLOSE[0], replace(FAILED_RECLOSE[1], revision=2, incident="two"))
    assert (listed(book), book.count_unacknowledged()) == (["two", "one"], 2)


def test_a_revision_leaves_an_incident_acknowledged_and_a_new_shot_does_not(book):
    add(book, replace(FAILED_RECLOSE[0], final=False))
    enter(book, "one")
    add(book, replace(FAILED_RECLOSE[0], revision=2))
    assert (book.incident("one").state, waiting(book)) == ("acknowledged", [])
    add(book, FAILED_RECLOSE[1])
    assert (listed(book, ["unacknowledged"]), waiting(book), book.count_unacknowledged()) == (
        ["one"],
        ["one"],
        1,
    )
    enter(book, "two")
    assert (listed(book, ["acknowledged"]), book.count_unacknowledged()) == (["one"], 0)


def test_the_latest_to_be_handled_come_first_until_a_shot_opens_them_again(book):
    add(book, FAILED_RECLOSE[0], *(replace(FAILED_RECLOSE[0], id=name, incident=name) for name in "ab"))
    enter(book, "b")
    enter(book, "one")
    enter(book, "b", distance_km=3.0)
    assert [each.id for each in book.handled(None, 10)] == ["b", "one"]
    assert ([each.id for each in book.handled(LINE.name.upper(), 1)], book.handled("other", 1)) == (["b"], [])
    add(book, FAILED_RECLOSE[1])
    assert ([each.id for each in book.handled(None, 10)], book.count_unacknowledged()) == (["b"], 2)


def test_an_incident_with_a_clock_far_behind_still_comes_first(book):
    add(book, shot(name="right"), shot(name="behind", after_s=-YEAR_S))
    assert waiting(book) == ["behind", "right"]


def test_filters_ignore_letter_case_and_take_names_as_text(book):
    names = {"a": "Straße-Süd", "b": "100%_'Nord", "c": "north", "d": "NORTH"}
    add(book, *(shot(name=key, line=line, after_s=n) for n, (key, line) in enumerate(names.items())))
    assert listed(book, line="STRASSE-SÜD") == listed(book, search="süD") == waiting(book, "SÜ") == ["a"]
    assert listed(book, search="%") == listed(book, search="_'n") == ["b"]
    assert (listed(book, line="north"), listed(book, line="North"), listed(book, line="nor")) == (
        ["c"],
        ["d", "c"],
        [],
    )


def test_paging_misses_nothing_where_many_share_an_instant(book):
    with book.store.transaction():
        add(book, *(shot(name=str(n), after_s=n // 48) for n in range(450)))
    everything, seen, before = [str(n) for n in range(450)], [], None
    while page := list(book.store.selected(Selection(limit=70, before=before))):
        seen, before = seen + [event.id for _, event in page], page[-1][0]
    assert seen == listed(book) == everything[::-1]
    assert listed(book, oldest_first=True, limit=10**30) == everything
    assert listed(book, oldest_first=True, limit=230) == everything[-230:]


def test_findings_keep_their_events_windows_and_strokes_past_every_bound(tmp_path):
    with EventStore(tmp_path, max_age_days=1, max_size_mb=0.001) as store:
        book = opened(store)
        add(
            book,
            *FAILED_RECLOSE,
            *(shot(name=name, after_s=60) for name in ("dismissed", "seen", "due", "new")),
        )
        store.add_window(finding("two"))
        book.strokes.add([stroke(37.3), stroke(1, after_s=900)])
        enter(book, "one")
        enter(book, "one", tower="T94")
        enter(book, "dismissed", dismiss=True)
        enter(book, "seen")
        enter(book, "due", due=True)
        store.prune(time.time() + YEAR_S)
        assert (listed(book), book.count_unacknowledged()) == (["due", "dismissed", "one"], 0)
        kept = book.incident("two")
        assert (len(kept.shots), len(kept.history), bool(kept.lightning)) == (2, 2, True)
        assert store.finding("two").window.traces and book.strokes.around(T0 + 900) == []
        assert {each.incident for _, each in book.findings.selected(Selection())} == {
            "one",
            "dismissed",
            "due",
        }


def test_findings_are_due_until_delivered_and_only_the_last_of_an_incident_stands(book):
    add(book, shot(), shot(name="b"))
    enter(book, "one", due=True, distance_km=73)
    enter(book, "one", due=True, distance_km=37)
    enter(book, "b", dismiss=True)
    enter(book, "b")
    first, second = book.findings.due(9)
    book.findings.delivered([first.id])
    book.findings.add(first, due=True)
    assert book.findings.due(9) == book.findings.standing() == [second]


def test_findings_are_carried_over_when_the_store_is_deleted(book, tmp_path):
    add(book, shot())
    enter(book, "one", tower="T94")
    before = book.findings.standing()
    shutil.rmtree(tmp_path)
    assert book.store.follow_path()
    with EventStore(tmp_path, read_only=True) as store:
        assert opened(store).findings.standing() == before != []


def test_only_strokes_close_to_an_event_are_worth_storing(book):
    add(book, shot(), shot(name="b", after_s=100))
    strokes = [stroke(1, after_s=s) for s in (-2.1, -1.9, 50, 101.9, 103)]
    close, others = book.strokes.sort_out(strokes)
    assert (close, len(others)) == ([strokes[1], strokes[3]], 3)
    book.strokes.add(close[:1] * 2)
    assert (book.strokes.unknown(close), book.strokes.around(T0)) == (close[1:], close[:1])


@pytest.fixture
def version_1(tmp_path):
    """The released store, with an old failed reclose and a fault of today as that release wrote them."""
    shutil.copytree(ROOT / "tests/archive/version_1/store", tmp_path / "old")
    first, second = (replace(each, id=f"old {each.id}", incident="old one") for each in FAILED_RECLOSE)
    with closing(sqlite3.connect(tmp_path / "old/events.sqlite")) as file, file:
        file.execute("UPDATE revisions SET stored_s = 0")
        for each, stored_s in ((first, 0), (second, 0), (shot(name="today", after_s=9), time.time())):
            row = each.id, each.line, each.time_s, stored_s, each.to_json()
            file.execute("INSERT INTO revisions VALUES (NULL, ?, 1, 1, ?, ?, ?, 0, ?)", row)
    return tmp_path / "old"


def contents(folder):
    with closing(sqlite3.connect(folder / "events.sqlite")) as file:
        return file.execute("PRAGMA user_version").fetchone()[0], file.execute(
            "SELECT * FROM revisions"
        ).fetchall()


@pytest.mark.parametrize("mode", [{}, {"guest": True}, {"read_only": True}])
def test_a_version_1_store_migrates_whole_or_is_read_as_it_is(version_1, mode):
    _, rows = contents(version_1)
    with EventStore(version_1, **mode) as store:
        book = opened(store)
        states = {each.id: (each.state, len(each.shots)) for _, each in book.selected(Selection())}
        assert states == {
            "today": ("unacknowledged", 1),
            "old one": ("unreviewed", 2),
            "one": ("unreviewed", 1),
        }
        assert store.finding("one").window.traces and len(store.due()) == 1
    assert contents(version_1) == (1 if "read_only" in mode else 2, rows)


def test_a_migration_that_the_disk_cuts_short_leaves_version_1(version_1, monkeypatch):
    before, connect = contents(version_1), sqlite3.connect

    def nearly_full(*more, **options):
        connection = connect(*more, **options)
        (pages,) = connection.execute("PRAGMA page_count").fetchone()
        connection.execute(f"PRAGMA max_page_count = {pages + 4}")
        return connection

    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(sqlite3, "connect", nearly_full)
        EventStore(version_1)
    assert contents(version_1) == before
    with EventStore(version_1) as store:
        assert len(listed(opened(store))) == 3
