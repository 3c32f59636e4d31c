-- What all nodes must agree on. The first node to start writes the one row.
CREATE TABLE cluster (
    single BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (single),
    domain TEXT NOT NULL,
    kms TEXT NOT NULL
);

-- A row for each running node. Its leases and its presence go with it.
CREATE TABLE nodes (
    id BIGINT NOT NULL PRIMARY KEY,
    address TEXT NOT NULL UNIQUE,
    expires TIMESTAMPTZ NOT NULL,
    draining BOOLEAN NOT NULL DEFAULT FALSE
);

-- The node that controls each group. A lease gets a new term when it moves, and when another node
-- adds to the group's emergencies.
CREATE SEQUENCE terms;
CREATE TABLE leases (
    group_id TEXT NOT NULL PRIMARY KEY,
    node_id BIGINT NOT NULL REFERENCES nodes (id) ON DELETE CASCADE,
    term BIGINT NOT NULL DEFAULT nextval('terms')
);
CREATE INDEX leases_by_node ON leases (node_id, term);

-- What each node says of its users and of their aliases. It numbers its own writes in `version`, so
-- the others read only what is new. An empty state means offline, or not held.
CREATE TABLE presence (
    node_id BIGINT NOT NULL REFERENCES nodes (id) ON DELETE CASCADE,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    state TEXT NOT NULL,
    since_ms BIGINT NOT NULL,
    version BIGINT NOT NULL,
    PRIMARY KEY (node_id, kind, subject)
);
CREATE INDEX presence_by_version ON presence (node_id, version);

-- Consoles' sessions, by the hash of their cookies. One that has ended has an empty user.
CREATE TABLE sessions (
    cookie_hash TEXT NOT NULL PRIMARY KEY,
    user_id TEXT NOT NULL,
    revoked_ms BIGINT NOT NULL,
    used TIMESTAMPTZ NOT NULL
);
CREATE INDEX sessions_by_use ON sessions (used);
