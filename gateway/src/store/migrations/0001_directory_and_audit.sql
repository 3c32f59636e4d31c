-- A released migration never changes: its checksum is in every store.
-- This one is valid for both SQLite and PostgreSQL.

CREATE TABLE users (
    id TEXT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    password_hash TEXT NOT NULL,
    digest_md5 TEXT NOT NULL,
    digest_sha256 TEXT NOT NULL
);

-- A row grants the right that TS 24.484 9.3 gives this name.
CREATE TABLE rights (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    PRIMARY KEY (user_id, name)
);

-- Callees and members may belong to another system, so they refer to no row of users.
CREATE TABLE private_call_list (
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    callee_id TEXT NOT NULL,
    PRIMARY KEY (user_id, callee_id)
);

CREATE TABLE call_groups (
    id TEXT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    kind TEXT NOT NULL,
    disabled BOOLEAN NOT NULL,
    broadcast BOOLEAN NOT NULL,
    max_transmitters BIGINT NOT NULL,
    max_participants BIGINT,
    minimum_to_start BIGINT NOT NULL,
    unconfirmed_start BOOLEAN NOT NULL,
    ends_with_caller BOOLEAN NOT NULL,
    max_duration_ms BIGINT,
    max_transmission_ms BIGINT,
    automatic_reception BOOLEAN NOT NULL,
    acknowledgement_timeout_ms BIGINT NOT NULL,
    on_acknowledgement_timeout TEXT NOT NULL,
    allow_emergency_call BOOLEAN NOT NULL,
    allow_imminent_peril_call BOOLEAN NOT NULL,
    allow_emergency_alert BOOLEAN NOT NULL
);

CREATE TABLE members (
    group_id TEXT NOT NULL REFERENCES call_groups (id) ON DELETE CASCADE,
    user_id TEXT NOT NULL,
    priority BIGINT NOT NULL,
    required BOOLEAN NOT NULL,
    receive_only BOOLEAN NOT NULL,
    implicitly_affiliated BOOLEAN NOT NULL,
    may_initiate BOOLEAN NOT NULL,
    may_join BOOLEAN NOT NULL,
    PRIMARY KEY (group_id, user_id)
);

-- One row. Every change to the tables above adds one to it.
CREATE TABLE directory (revision BIGINT NOT NULL);
INSERT INTO directory (revision) VALUES (0);

-- Emergencies and alerts that nobody has cancelled. The service writes them from its own copy of
-- the groups, which can lag, so they refer to no row of call_groups.
CREATE TABLE outstanding (
    group_id TEXT NOT NULL,
    number BIGINT NOT NULL,
    user_id TEXT NOT NULL,
    kind TEXT NOT NULL,
    since_ms BIGINT NOT NULL,
    location BYTEA,
    PRIMARY KEY (group_id, number)
);

CREATE TABLE audit (
    number BIGINT NOT NULL PRIMARY KEY,
    at_ms BIGINT NOT NULL,
    actor TEXT NOT NULL,
    action TEXT NOT NULL,
    target TEXT NOT NULL,
    allowed BOOLEAN NOT NULL,
    status INTEGER,
    warning INTEGER
);
