INSERT INTO patches VALUES ('sip:fire@a.example', 'sip:medics@a.example', 'sip:ann@a.example');
INSERT INTO audit SELECT 2, at_ms, actor, action, target, allowed, status, warning, -7 FROM audit;
