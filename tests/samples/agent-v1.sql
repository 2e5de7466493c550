BEGIN TRANSACTION;
CREATE TABLE commands (
    number INTEGER PRIMARY KEY,
    loop TEXT NOT NULL,
    id TEXT NOT NULL,
    action TEXT NOT NULL,
    expires REAL NOT NULL,
    run TEXT,  -- set if the command started a job
    answer TEXT,  -- null until it is final
    delivered INTEGER NOT NULL DEFAULT 0,
    brief INTEGER NOT NULL DEFAULT 0,
    UNIQUE (loop, id)
);
INSERT INTO "commands" VALUES(1,'LIC-101','done','tune',1773482400.0,'20260314-093000-4f1c2a','{"status": "aborted", "run": "20260314-093000-4f1c2a", "reason": "Time ran out."}',1,0);
INSERT INTO "commands" VALUES(2,'LIC-101','waiting','tune',1773482400.0,'20260314-094000-4f1c2b','{"status": "aborted", "run": "20260314-094000-4f1c2b", "reason": "Time ran out."}',0,0);
INSERT INTO "commands" VALUES(3,'LIC-101','killed','tune',1773482400.0,'20260314-095000-4f1c2c',NULL,0,0);
INSERT INTO "commands" VALUES(4,'LIC-101','no','rollback',1773482400.0,NULL,'{"status": "refused", "reason": "the loop is busy with command killed"}',1,0);
CREATE TABLE states (loop TEXT PRIMARY KEY, state TEXT NOT NULL);
INSERT INTO "states" VALUES('LIC-101','{"last": {"id": "waiting", "action": "tune", "status": "aborted", "run": "20260314-094000-4f1c2b", "reason": "Time ran out."}, "proposal": null}');
COMMIT;
PRAGMA user_version = 1;
