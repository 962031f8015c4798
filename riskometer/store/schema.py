"""The tables. A released migration is never edited or renamed: a change is a new function below it."""

from sqlite_utils import Database, Migrations

migrations = Migrations("riskometer")

# SQLite turns NaN into NULL, so NOT NULL keeps it out. 9e999 is infinity.
_FIRST_SCHEMA = """
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    started TEXT NOT NULL,
    finished TEXT,
    version TEXT NOT NULL,
    as_of TEXT,
    outcome TEXT NOT NULL CHECK (outcome IN ('running', 'ok', 'degraded', 'failed', 'interrupted')),
    message TEXT NOT NULL DEFAULT ''
);
CREATE TABLE standings (
    instrument TEXT PRIMARY KEY,
    state TEXT NOT NULL CHECK (state IN ('ok', 'stale', 'failed')),
    message TEXT NOT NULL,
    as_of TEXT,
    traffic_light TEXT
);
CREATE TABLE prices (
    instrument TEXT NOT NULL,
    date TEXT NOT NULL CHECK (date IS date(date)),
    close REAL NOT NULL CHECK (abs(close) < 9e999),
    source TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    PRIMARY KEY (instrument, date)
) WITHOUT ROWID;
CREATE TABLE price_revisions (
    instrument TEXT NOT NULL,
    date TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    old_close REAL NOT NULL,
    new_close REAL NOT NULL,
    old_source TEXT NOT NULL,
    PRIMARY KEY (instrument, date, run)
) WITHOUT ROWID;
CREATE TABLE holdings (
    book TEXT NOT NULL,
    since TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    currency TEXT NOT NULL,
    positions TEXT NOT NULL CHECK (json_valid(positions)),
    PRIMARY KEY (book, run)
) WITHOUT ROWID;
CREATE TABLE settings (
    id INTEGER PRIMARY KEY,
    definition TEXT NOT NULL UNIQUE CHECK (json_valid(definition))
);
CREATE TABLE fits (
    id INTEGER PRIMARY KEY,
    instrument TEXT NOT NULL,
    method TEXT NOT NULL,
    as_of TEXT NOT NULL CHECK (as_of IS date(as_of)),
    revision INTEGER NOT NULL CHECK (revision >= 1),
    origin TEXT NOT NULL CHECK (origin IN ('live', 'backfill')),
    run INTEGER NOT NULL REFERENCES runs,
    superseded_by INTEGER REFERENCES runs,
    settings INTEGER NOT NULL REFERENCES settings,
    fingerprint INTEGER NOT NULL,
    mean REAL NOT NULL CHECK (abs(mean) < 9e999),
    sigma REAL NOT NULL CHECK (sigma >= 0 AND sigma < 9e999),
    volatility REAL NOT NULL,
    parameters TEXT NOT NULL CHECK (json_valid(parameters)),
    next_loss REAL,
    worse_probability REAL CHECK (worse_probability BETWEEN 0 AND 1),
    UNIQUE (instrument, method, as_of, revision)
);
CREATE UNIQUE INDEX fits_in_force ON fits (instrument, method, as_of) WHERE superseded_by IS NULL;
CREATE TABLE figures (
    fit INTEGER NOT NULL REFERENCES fits,
    horizon INTEGER NOT NULL CHECK (horizon >= 1),
    level REAL NOT NULL CHECK (level >= 0.5 AND level < 1),
    var REAL NOT NULL CHECK (abs(var) < 9e999),
    es REAL NOT NULL CHECK (es >= var - 1e-9 * (1 + abs(var))),
    var_error REAL NOT NULL,
    es_error REAL NOT NULL,
    status TEXT NOT NULL,
    slices BLOB,
    PRIMARY KEY (fit, horizon, level)
) WITHOUT ROWID;
CREATE TABLE intervals (
    fit INTEGER NOT NULL REFERENCES fits,
    confidence REAL NOT NULL,
    level REAL NOT NULL,
    var_low REAL NOT NULL,
    var_high REAL NOT NULL,
    es_low REAL NOT NULL,
    es_high REAL NOT NULL,
    PRIMARY KEY (fit, confidence, level)
) WITHOUT ROWID;
CREATE TABLE outcomes (
    instrument TEXT NOT NULL,
    horizon INTEGER NOT NULL,
    as_of TEXT NOT NULL,
    date TEXT NOT NULL,
    loss REAL NOT NULL CHECK (abs(loss) < 9e999),
    PRIMARY KEY (instrument, horizon, as_of)
) WITHOUT ROWID;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY,
    key TEXT NOT NULL UNIQUE,
    payload TEXT NOT NULL CHECK (json_valid(payload)),
    run INTEGER NOT NULL REFERENCES runs,
    sent_by INTEGER REFERENCES runs
);
CREATE TABLE publications (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    as_of TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    summary TEXT NOT NULL
);
CREATE VIEW forecast_history AS
SELECT fits.instrument, fits.as_of, method, figures.horizon, level, var, es, volatility, status, var_error,
    es_error, origin, revision, run, superseded_by, fit
FROM fits JOIN figures ON fit = fits.id;
CREATE VIEW forecasts AS
SELECT instrument, as_of, method, horizon, level, var, es, volatility, status, var_error, es_error, origin,
    revision, run, date, loss, loss > var AS violation, fit
FROM forecast_history LEFT JOIN outcomes USING (instrument, horizon, as_of)
WHERE superseded_by IS NULL
"""


@migrations()
def first_schema(db: Database) -> None:
    for statement in _FIRST_SCHEMA.split(";"):
        db.execute(statement)
    db.execute("PRAGMA user_version = 1")


# A figure's own origin, where it has one, overrules its fit's.
# An edition's content is its summary as text, or as editions.py packs it, or NULL once it is pruned.
# Editions are copied, since renaming their table would turn a user's own views of it to the packed form.
_SECOND_SCHEMA = """
ALTER TABLE fits ADD COLUMN engine INTEGER NOT NULL DEFAULT 1;
ALTER TABLE figures ADD COLUMN origin TEXT CHECK (origin IN ('live', 'backfill'));
CREATE INDEX live_fits ON fits (instrument, method, as_of) WHERE origin = 'live';

ALTER TABLE prices ADD COLUMN open REAL CHECK (abs(open) < 9e999);
ALTER TABLE prices ADD COLUMN high REAL CHECK (abs(high) < 9e999);
ALTER TABLE prices ADD COLUMN low REAL CHECK (abs(low) < 9e999);
ALTER TABLE price_revisions ADD COLUMN reason TEXT NOT NULL DEFAULT '';
ALTER TABLE price_revisions ADD COLUMN withdrawn INTEGER NOT NULL DEFAULT 0;
CREATE TABLE actions (
    instrument TEXT NOT NULL,
    date TEXT NOT NULL CHECK (date IS date(date)),
    source TEXT NOT NULL,
    split REAL CHECK (split > 0 AND split < 9e999),
    applied REAL CHECK (applied > 0 AND applied < 9e999),
    payout REAL CHECK (payout >= 0 AND payout < 9e999),
    PRIMARY KEY (instrument, date, source)
) WITHOUT ROWID;
CREATE TABLE readings (
    instrument TEXT NOT NULL,
    reading TEXT NOT NULL,
    PRIMARY KEY (instrument, reading)
) WITHOUT ROWID;

CREATE TABLE deliveries (
    alert INTEGER NOT NULL REFERENCES alerts,
    recipient TEXT NOT NULL,
    sent_by INTEGER REFERENCES runs,
    cause TEXT NOT NULL DEFAULT '',
    PRIMARY KEY (alert, recipient)
) WITHOUT ROWID;
INSERT INTO deliveries (alert, recipient) SELECT id, 'webhook' FROM alerts WHERE sent_by IS NULL;

CREATE TABLE editions (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    as_of TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES runs,
    content BLOB
);
INSERT INTO editions SELECT id, name, as_of, run, summary FROM publications;
DROP TABLE publications;
CREATE INDEX kept_editions ON editions (as_of, id, name) WHERE content IS NOT NULL;
CREATE TABLE wordings (
    id INTEGER PRIMARY KEY,
    pieces TEXT NOT NULL UNIQUE
);
CREATE VIEW publications AS
SELECT id, name, as_of, run, CASE typeof(content) WHEN 'text' THEN content ELSE (
    SELECT group_concat(
        piece.value || coalesce(json_extract(part.value, '$[' || (piece.key + 1) || ']'), ''), ''
    )
    FROM json_each('[["' || replace(replace(replace(replace(replace(lower(hex(content)),
        'a', '.'), 'b', '-'), 'c', ','), 'd', '","'), 'f', '"],["') || '"]]') AS part
    CROSS JOIN wordings ON wordings.id = CAST(json_extract(part.value, '$[0]') AS INTEGER)
    CROSS JOIN json_each(wordings.pieces) AS piece
) END AS summary
FROM editions WHERE content IS NOT NULL;

DROP VIEW forecast_history;
CREATE VIEW forecast_history AS
SELECT fits.instrument, fits.as_of, method, figures.horizon, level, var, es, volatility, status, var_error,
    es_error, coalesce(figures.origin, fits.origin) AS origin, revision, run, superseded_by, fit
FROM fits JOIN figures ON fit = fits.id
"""


@migrations()
def second_schema(db: Database) -> None:
    for statement in _SECOND_SCHEMA.split(";"):
        db.execute(statement)
    db.execute("PRAGMA user_version = 2")


# Yahoo's payouts are now read by another rule. A source without a reading has its history fetched again.
_THIRD_SCHEMA = """
CREATE TABLE listings (
    instrument TEXT PRIMARY KEY,
    currency TEXT NOT NULL,
    calendar TEXT NOT NULL,
    zone TEXT NOT NULL,
    source TEXT NOT NULL
) WITHOUT ROWID;
CREATE TABLE navs (
    book TEXT NOT NULL,
    as_of TEXT NOT NULL CHECK (as_of IS date(as_of)),
    nav REAL NOT NULL CHECK (nav > 0 AND nav < 9e999),
    PRIMARY KEY (book, as_of)
) WITHOUT ROWID;
CREATE TABLE rule_tests (
    book TEXT NOT NULL,
    as_of TEXT NOT NULL CHECK (as_of IS date(as_of)),
    rule TEXT NOT NULL,
    method TEXT NOT NULL,
    value REAL NOT NULL,
    "limit" REAL NOT NULL,
    PRIMARY KEY (book, as_of, rule, method)
) WITHOUT ROWID;
CREATE TABLE earnings (
    instrument TEXT NOT NULL,
    date TEXT NOT NULL CHECK (date IS date(date)),
    run INTEGER NOT NULL REFERENCES runs,
    withdrawn_by INTEGER REFERENCES runs,
    PRIMARY KEY (instrument, date, run)
) WITHOUT ROWID;
CREATE TABLE earnings_requests (
    instrument TEXT PRIMARY KEY,
    source TEXT NOT NULL,
    due TEXT NOT NULL CHECK (due IS date(due)),
    fault TEXT NOT NULL
) WITHOUT ROWID;
ALTER TABLE fits ADD COLUMN context_fingerprint INTEGER NOT NULL DEFAULT 0;
ALTER TABLE fits ADD COLUMN context TEXT CHECK (context IS NULL OR json_valid(context));
ALTER TABLE readings ADD COLUMN notes TEXT NOT NULL DEFAULT '[]';
DELETE FROM readings WHERE reading LIKE 'yahoo:%' AND instrument IN (
    SELECT instrument FROM actions WHERE payout > 0 AND source LIKE 'yahoo:%'
)
"""


@migrations()
def third_schema(db: Database) -> None:
    for statement in _THIRD_SCHEMA.split(";"):
        db.execute(statement)
    db.execute("PRAGMA user_version = 3")


FORMAT = 3  # the `user_version` that the last migration sets
