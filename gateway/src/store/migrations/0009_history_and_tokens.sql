-- Each call or attempt, with the names of its time. It refers to no user, who may be gone.
-- `run` names the process that writes the row, and `seen_ms` is its last sign of life.
CREATE TABLE calls (
    id BIGINT NOT NULL PRIMARY KEY,
    run BIGINT NOT NULL,
    seen_ms BIGINT NOT NULL,
    started_ms BIGINT NOT NULL,
    answered_ms BIGINT,
    ended_ms BIGINT,
    caller TEXT NOT NULL,
    caller_name TEXT NOT NULL,
    target TEXT NOT NULL,
    target_name TEXT NOT NULL,
    kind TEXT NOT NULL,
    priority TEXT NOT NULL,
    broadcast BOOLEAN NOT NULL,
    forced BOOLEAN NOT NULL,
    encrypted BOOLEAN NOT NULL,
    outcome TEXT NOT NULL,
    status BIGINT,
    warning BIGINT,
    reason TEXT NOT NULL,
    omitted BIGINT NOT NULL
);
CREATE INDEX calls_by_time ON calls (started_ms, id);
CREATE INDEX calls_running ON calls (run) WHERE ended_ms IS NULL;

-- Everyone and every group that a call named or invited. `words` is the ID and the name in lower case.
CREATE TABLE call_parties (
    call_id BIGINT NOT NULL REFERENCES calls (id) ON DELETE CASCADE,
    party TEXT NOT NULL,
    words TEXT NOT NULL,
    joined BOOLEAN NOT NULL,
    PRIMARY KEY (call_id, party)
);

-- SIP messages, masked. On a leg between two nodes, `link` is the `call_id` under which the node
-- without the call's row keeps its part.
CREATE TABLE call_messages (
    call_id BIGINT NOT NULL,
    number BIGINT NOT NULL,
    at_us BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    link BIGINT,
    sent BOOLEAN NOT NULL,
    node TEXT NOT NULL,
    peer TEXT NOT NULL,
    address TEXT NOT NULL,
    message TEXT NOT NULL,
    PRIMARY KEY (call_id, number)
);
CREATE INDEX call_messages_by_time ON call_messages (at_us, bytes);

-- `hash` is the token's SHA-256. It is good while `revoked_ms` is its user's.
CREATE TABLE api_tokens (
    id TEXT NOT NULL PRIMARY KEY,
    hash TEXT NOT NULL UNIQUE,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    revoked_ms BIGINT NOT NULL,
    name TEXT NOT NULL,
    created_ms BIGINT NOT NULL,
    expires_ms BIGINT,
    used_ms BIGINT
);

-- A backup may still have these, and restoring it must not make them good again.
CREATE TABLE revoked_tokens (id TEXT NOT NULL PRIMARY KEY);
