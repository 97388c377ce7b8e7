"""The store's tables, and the migration from version 1. That only adds tables, and rewrites no event."""

import json
import sqlite3
import time
from contextlib import suppress

VERSION = 2
APPLICATION_ID = int.from_bytes(b"SLoc")
_STILL_NEWS_S = 7 * 86400  # version 1 kept no acknowledgements; its events older than this need none

_EVENTS = (
    """CREATE TABLE revisions (
    sequence INTEGER PRIMARY KEY,  -- the order of arrival, and so of delivery
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    final INTEGER NOT NULL,
    line TEXT NOT NULL,
    time_s REAL NOT NULL,          -- inception, by the clocks in the data
    stored_s REAL NOT NULL,        -- by this machine's clock
    due INTEGER NOT NULL,          -- 1 until the broker has acknowledged it
    json TEXT NOT NULL,
    UNIQUE (id, revision)
)""",
    "CREATE INDEX by_time ON revisions (time_s)",
    "CREATE INDEX by_line ON revisions (line, time_s)",
    "CREATE INDEX still_due ON revisions (sequence) WHERE due",
    """CREATE VIEW events AS SELECT * FROM revisions AS r WHERE revision =
    (SELECT revision FROM revisions WHERE id = r.id ORDER BY final DESC, revision DESC LIMIT 1)""",
)
# A reader of a version 1 store makes these as TEMP.
_INCIDENTS = (
    """CREATE {}TABLE later_shots (  -- the revisions whose incident is another event
    id TEXT NOT NULL,
    revision INTEGER NOT NULL,
    incident TEXT NOT NULL,
    PRIMARY KEY (id, revision)
)""",
    "CREATE INDEX by_incident ON later_shots (incident)",
    "CREATE {}TABLE unacknowledged (sequence INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE)",
    """CREATE {}TABLE findings (
    sequence INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    incident TEXT NOT NULL,
    line TEXT NOT NULL,
    time_s REAL NOT NULL,          -- the incident's inception
    recorded_s REAL NOT NULL,
    state TEXT NOT NULL,
    kept INTEGER NOT NULL,         -- 1 if it is more than an acknowledgement, and so exempt from retention
    due INTEGER NOT NULL,
    json TEXT NOT NULL
)""",
    "CREATE INDEX findings_by_incident ON findings (incident, recorded_s)",
    "CREATE INDEX findings_by_time ON findings (time_s)",
    "CREATE INDEX findings_kept ON findings (sequence) WHERE kept",
    "CREATE INDEX findings_due ON findings (sequence) WHERE due",
    """CREATE {}TABLE strokes (
    time_s REAL NOT NULL,
    latitude REAL NOT NULL,
    longitude REAL NOT NULL,
    current_ka REAL,
    resolution_s REAL NOT NULL,
    UNIQUE (time_s, latitude, longitude)
)""",
    # A shot whose first shot is not here, or is no first shot, stands as an incident of its own.
    """CREATE {}VIEW shots AS SELECT *, ifnull((
    SELECT incident FROM later_shots AS l WHERE l.id = e.id AND l.revision = e.revision
    AND EXISTS (SELECT 1 FROM revisions WHERE id = l.incident)
    AND NOT EXISTS (SELECT 1 FROM later_shots WHERE id = l.incident)
), id) AS incident FROM events AS e""",
)
_TRIGGERS = (
    """CREATE TRIGGER event_added AFTER INSERT ON revisions
WHEN NOT EXISTS (SELECT 1 FROM revisions WHERE id = new.id AND sequence != new.sequence)
BEGIN INSERT OR IGNORE INTO unacknowledged (id) VALUES (new.id); END""",
    """CREATE TRIGGER event_deleted AFTER DELETE ON revisions BEGIN
    DELETE FROM later_shots WHERE id = old.id;
    DELETE FROM unacknowledged WHERE id = old.id;
    DELETE FROM findings WHERE incident = old.id AND NOT kept AND NOT due;
END""",
)


def upgrade(connection: sqlite3.Connection) -> None:
    """Bring a new or an older store to this version, wholly or not at all."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        (version,) = connection.execute(
            "PRAGMA user_version"
        ).fetchone()  # another process may have been first
        if version >= VERSION:
            return
        for statement in () if version else _EVENTS:
            connection.execute(statement)
        _add_incidents(connection, "")
        for statement in _TRIGGERS:
            connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {VERSION}")


def read_as_upgraded(connection: sqlite3.Connection) -> None:
    """Have a version 1 store read as if it had been upgraded, without writing to it."""
    connection.execute("PRAGMA temp_store = MEMORY")
    _add_incidents(connection, "TEMP ")


def _add_incidents(connection: sqlite3.Connection, lifetime: str) -> None:
    for statement in _INCIDENTS:
        connection.execute(statement.format(lifetime))
    # The search is only to spare parsing every event. SQLite may lack its JSON functions.
    own = """instr(json, '"incident": "' || id || '"') OR instr(json, '"incident": null')"""
    for event_id, revision, text in connection.execute(
        f"SELECT id, revision, json FROM revisions WHERE NOT ({own})"
    ).fetchall():
        with suppress(ValueError, AttributeError):  # whoever reads that event is told
            if isinstance(incident := json.loads(text).get("incident"), str) and incident != event_id:
                connection.execute("INSERT INTO later_shots VALUES (?, ?, ?)", (event_id, revision, incident))
    recent = "SELECT id FROM revisions WHERE stored_s > ? GROUP BY id ORDER BY min(sequence)"
    connection.execute(f"INSERT INTO unacknowledged (id) {recent}", (time.time() - _STILL_NEWS_S,))
