INSERT INTO recordings (
    id, sender_id, sender_name, target_id, target_name, is_group, recorder_id, started_ms,
    duration_ms, bytes, emergency, held, state, sha256
) VALUES (
    'r1', 'sip:ann@a.example', 'Zoë', 'sip:fire@a.example', 'Fire', 1, '', 1000, 2000, 3000, 1, 1,
    'complete', 'ab'
);
