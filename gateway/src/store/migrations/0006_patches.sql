-- Whoever may declare a group's emergency over may patch groups together.
INSERT INTO rights (user_id, name)
SELECT user_id, 'allow-regroup' FROM rights WHERE name = 'allow-cancel-group-emergency';

-- The other group may be a partner's, so it refers to no row of call_groups.
CREATE TABLE patches (
    anchor_id TEXT NOT NULL PRIMARY KEY,
    other_id TEXT NOT NULL,
    requestor_id TEXT NOT NULL
);

-- A random number from the writer, by which a repeated write is recognised.
ALTER TABLE audit ADD COLUMN receipt BIGINT;
CREATE UNIQUE INDEX audit_by_receipt ON audit (receipt);
