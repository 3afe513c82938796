CREATE TABLE staff (id INT PRIMARY KEY, boss INT, name TEXT);
INSERT INTO staff VALUES (1, NULL, 'Ada'), (2, 1, 'Bo'), (3, 1, 'Cy'), (4, 3, 'Di'), (5, 4, 'Ed');

-- A query of WITH is planned as a subquery in FROM would be.
WITH led AS (SELECT * FROM staff WHERE boss IS NOT NULL), tops (who) AS (SELECT name FROM led WHERE boss = 1)
SELECT * FROM tops ORDER BY who;
EXPLAIN WITH led AS (SELECT * FROM staff WHERE boss IS NOT NULL) SELECT name FROM led WHERE id = 4;
WITH staff AS (SELECT count(*) AS n FROM staff) SELECT n, (WITH staff AS (SELECT 0 AS n) SELECT (SELECT n FROM staff)) AS hidden, (SELECT n FROM staff) AS own FROM staff;
WITH unused AS (SELECT nothing) SELECT 1;
WITH t AS (SELECT 1), t AS (SELECT 2) SELECT 1;

-- Recursion goes level by level, and only as far as its rows are read.
WITH RECURSIVE chain AS (
  SELECT id, name, 0 AS depth FROM staff WHERE boss IS NULL
  UNION ALL SELECT s.id, c.name || '/' || s.name, depth + 1 FROM staff s JOIN chain c ON s.boss = c.id
) SELECT * FROM chain;
EXPLAIN WITH RECURSIVE chain (id) AS (SELECT 1 UNION ALL SELECT s.id FROM staff s JOIN chain c ON s.boss = c.id) SELECT * FROM chain;
WITH RECURSIVE fib (a, b) AS (VALUES (0, 1) UNION ALL SELECT b, a + b FROM fib) SELECT a FROM fib LIMIT 3 OFFSET 10;
WITH ring (n) AS (SELECT 0 UNION SELECT (n + 2) % 3 FROM ring) SELECT * FROM ring;
WITH RECURSIVE half (x, parent) AS (SELECT 1, NULL UNION ALL SELECT x * 0.5, x FROM half LIMIT 3) SELECT * FROM half;
SELECT name, (WITH RECURSIVE up (id) AS (SELECT s.boss UNION ALL SELECT boss FROM staff JOIN up USING (id)) SELECT count(id) FROM up) AS above FROM staff s;
WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT max(n) FROM t) SELECT * FROM t;
WITH RECURSIVE t (n) AS (SELECT 1 UNION ALL SELECT a.n FROM t a, t b) SELECT * FROM t;
WITH RECURSIVE under (id) AS (SELECT 3 UNION ALL SELECT s.id FROM staff s, under u WHERE s.boss = u.id)
UPDATE staff SET name = upper(name) WHERE id IN (SELECT id FROM under) RETURNING name;

-- A view keeps its text, and is read anew each time.
CREATE VIEW bosses (id, reports) AS SELECT boss, - -count(*) FROM staff /* all */ GROUP BY boss;
CREATE VIEW named AS SELECT name || '''''' AS name, reports FROM staff JOIN bosses USING (id);
SELECT * FROM named ORDER BY name;
SELECT table_name, view_definition FROM information_schema.views;
CREATE VIEW named AS SELECT 1;
CREATE VIEW IF NOT EXISTS named AS SELECT 1;
CREATE VIEW twice AS SELECT id, id FROM staff;
CREATE VIEW open AS SELECT ?;
CREATE OR REPLACE VIEW bosses AS SELECT 1 AS id, reports FROM named;
DELETE FROM named;
DROP TABLE named;
DROP VIEW staff;
DROP VIEW bosses;
SELECT * FROM named;
DROP VIEW IF EXISTS named, bosses;

-- MATERIALIZED keeps conditions out.
EXPLAIN WITH s AS MATERIALIZED (SELECT id FROM staff), t AS NOT MATERIALIZED (SELECT * FROM s) SELECT * FROM t WHERE id = 1;

-- A name in a view's list cannot come to mean another column.
CREATE VIEW listed (a, b) AS SELECT * FROM staff;
ALTER TABLE staff DROP boss;
ALTER TABLE staff RENAME boss TO chief;
