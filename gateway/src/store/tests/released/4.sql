UPDATE users SET disabled = 1;
UPDATE call_groups SET encrypted = 1 WHERE name = 'Fire';
