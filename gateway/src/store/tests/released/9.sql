INSERT INTO calls VALUES (
    1, 2, 3000, 1000, 2000, 3000, 'sip:ann@a.example', 'Zoë', 'sip:fire@a.example', 'Fire', 'group',
    'emergency', 0, 0, 1, 'completed', NULL, NULL, 'inactivity', 0
);
INSERT INTO call_parties VALUES (1, 'sip:ann@a.example', 'sip:ann@a.example zoë', 1);
INSERT INTO call_messages VALUES (
    1, 1, 1000000, 6, NULL, 0, '', 'sip:ann@a.example', 'UDP 192.0.2.7:5060', 'INVITE'
);
INSERT INTO api_tokens VALUES ('t1', 'ab', 'sip:ann@a.example', 5000, 'CAD', 1000, NULL, 2000);
INSERT INTO revoked_tokens VALUES ('t0');
