UPDATE users SET revoked_ms = 5000;
INSERT INTO secrets VALUES ('tokens', x'00ff');
