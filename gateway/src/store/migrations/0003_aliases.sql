-- Functional aliases. Who holds one is not stored: each client asks again after a restart.
CREATE TABLE aliases (
    id TEXT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    allow_takeover BOOLEAN NOT NULL
);

CREATE TABLE alias_users (
    alias_id TEXT NOT NULL REFERENCES aliases (id) ON DELETE CASCADE,
    user_id TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    PRIMARY KEY (alias_id, user_id)
);
CREATE INDEX alias_users_by_user ON alias_users (user_id);

-- Whoever may declare a group's emergency may declare a private one, and cancel it.
INSERT INTO rights (user_id, name)
SELECT user_id, 'allow-emergency-private-call' FROM rights WHERE name = 'allow-emergency-group-call';
INSERT INTO rights (user_id, name)
SELECT user_id, 'allow-cancel-private-emergency-call' FROM rights WHERE name = 'allow-emergency-group-call';
