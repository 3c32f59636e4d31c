-- One row for each file. Names are kept as they were, so a row outlives its users and its group.
CREATE TABLE recordings (
    id TEXT NOT NULL PRIMARY KEY,
    sender_id TEXT NOT NULL,
    sender_name TEXT NOT NULL,
    -- The group, or the other party of a private call.
    target_id TEXT NOT NULL,
    target_name TEXT NOT NULL,
    is_group BOOLEAN NOT NULL,
    -- The party whose client recorded it. Empty if the server did.
    recorder_id TEXT NOT NULL,
    started_ms BIGINT NOT NULL,
    duration_ms BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    emergency BOOLEAN NOT NULL,
    held BOOLEAN NOT NULL,
    -- recording, complete or interrupted
    state TEXT NOT NULL,
    -- In hexadecimal. Empty while it is being recorded.
    sha256 TEXT NOT NULL
);
CREATE INDEX recordings_by_time ON recordings (started_ms, id);
