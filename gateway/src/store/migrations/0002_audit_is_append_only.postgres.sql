-- A trigger binds the table's owner too, which revoking UPDATE and DELETE would not.

CREATE FUNCTION refuse_change_to_audit() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the audit log is append-only';
END
$$;

CREATE TRIGGER audit_is_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change_to_audit();

-- Nodes write at the same time, and none waits for another.
CREATE SEQUENCE audit_numbers;
