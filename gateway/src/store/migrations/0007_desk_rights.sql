-- The rights to the map, recordings, history and administration go to the roles that start with them.
INSERT INTO rights (user_id, name)
SELECT id, 'allow-view-locations' FROM users WHERE role IN ('dispatcher', 'supervisor', 'admin');
INSERT INTO rights (user_id, name)
SELECT id, 'allow-view-recordings' FROM users WHERE role IN ('dispatcher', 'supervisor', 'admin');
INSERT INTO rights (user_id, name)
SELECT id, 'allow-export-recordings' FROM users WHERE role IN ('supervisor', 'admin');
INSERT INTO rights (user_id, name)
SELECT id, 'allow-hold-recordings' FROM users WHERE role IN ('supervisor', 'admin');
INSERT INTO rights (user_id, name)
SELECT id, 'allow-view-history' FROM users WHERE role IN ('supervisor', 'admin');
INSERT INTO rights (user_id, name)
SELECT id, 'allow-administration' FROM users WHERE role = 'admin';
