INSERT INTO aliases VALUES ('sip:chief@a.example', 'Chief', 0);
INSERT INTO alias_users VALUES ('sip:chief@a.example', 'sip:ann@a.example');
