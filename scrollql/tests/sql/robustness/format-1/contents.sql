CREATE SCHEMA shop;
CREATE TABLE shop.kinds (id INT PRIMARY KEY, name VARCHAR(300) NOT NULL UNIQUE);
CREATE TABLE every_type (
  n INT IDENTITY (5, 2), kind INT REFERENCES shop.kinds ON DELETE CASCADE ON UPDATE SET NULL,
  ok BOOLEAN DEFAULT true, exact DECIMAL(9,3) CHECK (exact <> 13), rough DOUBLE, words TEXT, bytes BLOB,
  day DATE, moment TIMESTAMP, span INTERVAL);
CREATE INDEX ON every_type (ok, exact DESC, rough NULLS LAST, words, bytes, day, moment, span);
CREATE TABLE shop.parts (kind INT, line INT, note TEXT, PRIMARY KEY (kind, line DESC));
CREATE MERGED INDEX kinds_with_parts ON shop.kinds (id), shop.parts (kind) INCLUDE (note);
CREATE VIEW sizes (kind, size) AS SELECT kind, count(*) FROM every_type GROUP BY kind;
INSERT INTO shop.kinds SELECT value, value || repeat('.', 200) FROM generate_series(1, 60);
INSERT INTO shop.parts VALUES (1, 1, 'a'), (1, 2, NULL), (60, 1, repeat('long ', 2000));
INSERT INTO every_type (kind, ok, exact, rough, words, bytes, day, moment, span) VALUES
  (1, false, -0.125, 1e300, 'é漢', x'00ff', '0001-01-01', '2024-02-29 23:59:59.999999', '1 year -2 days 03:04'),
  (2, true, 999999.999, -1e-3, '', x'', '9999-12-31', '1970-01-01', '0 s'),
  (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
ANALYZE;
VACUUM;
-- In crashed.db, these are still in the journal.
INSERT INTO every_type (kind, exact) VALUES (3, 1), (60, 2);
DELETE FROM shop.kinds WHERE id = 3;
UPDATE shop.parts SET note = 'b' WHERE line = 2;
