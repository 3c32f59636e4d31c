-- When the user's sessions and tokens were last ended, by disabling or by a new password.
ALTER TABLE users ADD COLUMN revoked_ms BIGINT NOT NULL DEFAULT 0;

-- Keys that the service makes for itself.
CREATE TABLE secrets (
    name TEXT NOT NULL PRIMARY KEY,
    value BYTEA NOT NULL
);
