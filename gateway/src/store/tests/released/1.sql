-- Rows as the first release wrote them, for the test of upgrades. They never change.

INSERT INTO users (id, name, role, password_hash, digest_md5, digest_sha256)
VALUES ('sip:ann@a.example', 'Zoë', 'supervisor', 'HASH', 'a5', 'a256');
INSERT INTO rights (user_id, name) VALUES ('sip:ann@a.example', 'allow-force-auto-answer');
INSERT INTO private_call_list (user_id, callee_id) VALUES ('sip:ann@a.example', 'sip:ben@a.example');

INSERT INTO call_groups (
    id, name, kind, disabled, broadcast, max_transmitters, max_participants, minimum_to_start,
    unconfirmed_start, ends_with_caller, max_duration_ms, max_transmission_ms, automatic_reception,
    acknowledgement_timeout_ms, on_acknowledgement_timeout, allow_emergency_call,
    allow_imminent_peril_call, allow_emergency_alert
) VALUES
    ('sip:fire@a.example', 'Fire', 'prearranged', 0, 0, 1, NULL, 1, 0, 0, NULL, NULL, 0, 30000, 'proceed', 1, 1, 1),
    ('sip:medics@a.example', 'Medics', 'chat', 1, 1, 2, 3, 4, 1, 1, 5000, 7000, 1, 600, 'abandon', 1, 0, 1);
INSERT INTO members (
    group_id, user_id, priority, required, receive_only, implicitly_affiliated, may_initiate, may_join
) VALUES
    ('sip:medics@a.example', 'sip:ann@a.example', 255, 1, 0, 0, 1, 0),
    ('sip:medics@a.example', 'sip:ben@a.example', 0, 0, 1, 1, 0, 1);
UPDATE directory SET revision = 9;

INSERT INTO outstanding (group_id, number, user_id, kind, since_ms, location)
VALUES ('sip:fire@a.example', 0, 'sip:ann@a.example', 'alert', 1000, x'3c612f3e');

INSERT INTO audit (number, at_ms, actor, action, target, allowed, status, warning)
VALUES (1, 1700000000123, 'sip:ann@a.example', 'forced-call', 'sip:ben@a.example', 0, 403, 143);
