CREATE TABLE a (k INT PRIMARY KEY, x TEXT);
CREATE TABLE b (k INT PRIMARY KEY, y TEXT);
CREATE TABLE c (z TEXT, k INT);
INSERT INTO a VALUES (1, 'a1'), (2, 'a2'), (3, 'a3');
INSERT INTO b VALUES (2, 'b2'), (3, 'b3'), (4, 'b4');
INSERT INTO c VALUES ('c3', 3), ('c4', 4), ('c5', 5), ('c', NULL);

-- USING and NATURAL give one column for two, in front of the rest.
SELECT * FROM a JOIN c USING (k);
SELECT k, a.k, b.k FROM a NATURAL RIGHT JOIN b ORDER BY 1;
SELECT * FROM a FULL JOIN b USING (k) FULL JOIN c USING (k) ORDER BY k;
SELECT * FROM a JOIN b USING (x);
SELECT k FROM a JOIN b USING (k), c;

-- A right join changes sides, and a full join adds the right side's unmatched rows.
EXPLAIN SELECT x, y FROM a RIGHT JOIN b ON a.k = b.k;
EXPLAIN SELECT x, y FROM a FULL JOIN b ON a.k = b.k;
SELECT x, y FROM a FULL JOIN b ON a.k > b.k ORDER BY x, y;
SELECT * FROM a RIGHT JOIN LATERAL (SELECT a.k) AS l ON true;

-- Parentheses decide what is padded.
SELECT x, y, z FROM a LEFT JOIN (b JOIN c ON b.k = c.k) ON a.k = b.k ORDER BY x;
SELECT x, y, z FROM a JOIN b ON a.k = b.k RIGHT JOIN c ON c.k = b.k ORDER BY z;
SELECT j.* FROM (a JOIN b USING (k)) AS j ORDER BY j.k;

-- Two large tables in the order of their keys are merged.
CREATE TABLE orders (id INT PRIMARY KEY, day INT);
CREATE TABLE lines (order_id INT, n INT, qty INT, PRIMARY KEY (order_id, n));
INSERT INTO orders SELECT value, value % 7 FROM generate_series(1, 2000);
INSERT INTO lines SELECT o, n, o % 5 FROM generate_series(1, 2000) AS o, generate_series(1, o % 3) AS n;
EXPLAIN SELECT sum(day * qty) FROM orders JOIN lines ON order_id = id;
SELECT sum(day * qty) FROM orders JOIN lines ON order_id = id;
SELECT sum(day * qty) FROM orders JOIN lines ON order_id = id OPTION (DISABLE (MERGE_JOINS));

-- A series is computed from its positions.
SELECT * FROM generate_series(10, 1, -4);
SELECT d::date FROM generate_series(DATE '2024-01-31', '2024-04-30', INTERVAL '1 month') AS d;
SELECT * FROM generate_series(0, 1, 0.5) AS s (x);
SELECT count(*) FROM generate_series((SELECT min(k) FROM a), (SELECT max(k) FROM b));
EXPLAIN SELECT n FROM generate_series(1, 1000000000000) AS n WHERE n < 5000 ORDER BY n DESC LIMIT 2;
SELECT n FROM generate_series(1, 1000000000000) AS n ORDER BY n DESC LIMIT 2 OFFSET 999999999;
SELECT * FROM generate_series(1, 2, 0);
