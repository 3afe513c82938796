-- Text.
SELECT concat('a', NULL, 1) AS a, concat_ws('-', 'a', NULL, 'b') AS b, trim('  x ') AS c, trim(LEADING 'xy' FROM 'yxzx') AS d, rtrim('a..', '.') AS e, replace('banana', 'an', 'é') AS f;
SELECT left('héllo', 2) AS a, left('héllo', -2) AS b, right('héllo', 4) AS c, right('héllo', -4) AS d, substring('héllo' FROM 2 FOR 2) AS e, substr('héllo', -1, 3) AS f;
SELECT position('l' IN 'héllo') AS a, instr('abc', 'x') AS b, charindex('c', 'abc') AS c, split_part('a,b,c', ',', -1) AS d, lpad('7', 3, '0') AS e, rpad('abc', 2) AS f;
SELECT initcap('the QUICK fox-trot') AS a, reverse('añb') AS b, repeat('ab', 2) AS c, translate('abc', 'ab', 'x') AS d, chr(233) AS e, ascii('é') AS f, octet_length('é') AS g, hex('é') AS h;
SELECT repeat('ab', 1000000000);

-- Numbers.
SELECT ceil(1.2) AS a, floor(-1.2) AS b, trunc(-1.29, 1) AS c, round(1250, -2) AS d, sign(-3) AS e, mod(7, -2) AS f, power(2, 10) AS g, sqrt(16) AS h, log(1000) AS i, log(2, 8) AS j, degrees(pi()) AS k;
SELECT greatest(1, NULL, 2.5) AS a, least('b', 'a') AS b, ifnull(NULL, 1) AS c, iif(1 < 2, 'y', 'n') AS d, CASE WHEN false THEN NULL END + 1 AS e;
SELECT sqrt(-1);
SELECT ln(0);
SELECT random();

-- Dates and intervals.
SELECT DATE '2024-01-31' + INTERVAL '1 month' AS a, TIMESTAMP '2024-03-01 12:00' - DATE '2024-02-28' AS b, 3 * INTERVAL '10' HOUR AS c, -INTERVAL '1 year 1 day' / 2 AS d, TIMESTAMP '2024-03-01' - '1 s' AS e;
SELECT INTERVAL '1 month' = '30 days' AS same, age('2024-03-01', '2021-12-25') AS age, extract(epoch FROM INTERVAL '1 day 0.5 s') AS seconds;
SELECT extract(year FROM d) AS y, month(d) AS m, date_part('dow', d) AS dow, extract(week FROM d) AS w, extract(second FROM d) AS s, date_trunc('week', d) AS monday, date_trunc('quarter', d) AS q, last_day(d) AS last
FROM (VALUES (TIMESTAMP '2024-02-29 13:14:15.5')) AS t (d);
SELECT dateadd(month, 1, DATE '2023-01-31') AS a, datediff(year, '2023-12-31', '2024-01-01') AS b, make_date(2024, 2, 29) AS c, to_timestamp(86400.5) AS d, date('2024-02-29 13:14') AS e;
SELECT to_char(d, 'FMDay, FMDD Mon YYYY "at" HH12:MI am') AS a, strftime('%Y-%m %f %%', d) AS b FROM (VALUES (TIMESTAMP '2024-02-09 13:14:15.5')) AS t (d);
SELECT make_date(2023, 2, 29);
SELECT DATE '9999-12-31' + INTERVAL '1 day';
SELECT INTERVAL 'soon';
SELECT extract(fortnight FROM current_date);

-- Aggregates.
CREATE TABLE t (id INT PRIMARY KEY, g TEXT, x INT, took INTERVAL);
INSERT INTO t VALUES (1, 'a', 4, '1 hour'), (2, 'a', 2, '2 hours'), (3, 'a', 2, NULL), (4, 'b', 9, '1 day'), (5, 'b', NULL, '-3 hours');
SELECT g, string_agg(x, ', ') AS given, string_agg(DISTINCT x, '|' ORDER BY x DESC) AS sorted, group_concat(id) FILTER (WHERE x > 2) AS some, avg(took) AS mean, bool_and(x > 2) AS every FROM t GROUP BY g ORDER BY g;
SELECT string_agg(id, '') AS inner_order, string_agg(id, '') WITHIN GROUP (ORDER BY g DESC, id) AS own_order FROM (SELECT * FROM t ORDER BY x, id) AS s;
SELECT round(variance(x), 3) AS sample, round(var_pop(x), 4) AS whole, round(stddev(x), 3) AS root, stddev(x) FILTER (WHERE id = 1) AS of_one, count(*) FILTER (WHERE x IS NULL) AS nulls FROM t;
EXPLAIN SELECT g, string_agg(x, ', ') FROM t GROUP BY g;
SELECT string_agg(DISTINCT g, ',' ORDER BY x) FROM t;
SELECT stddev(g) FROM t;

-- Row values.
SELECT (1, 2) < (1, 3) AS a, (1, NULL) < (2, 0) AS b, (1, NULL) = (1, 2) AS c, (1, NULL) <> (2, 2) AS d, (2, 2) BETWEEN (1, 9) AND (2, 2) AS e, ROW(1, 2) IN ((0, 0), (1, 2)) AS f;
SELECT id, (g, x) IN (SELECT g, max(x) FROM t GROUP BY g) AS best, (g, x) = (SELECT 'a', 2) AS pair FROM t;
SELECT id FROM t WHERE (g, x) NOT IN (SELECT g, max(x) FROM t GROUP BY g);
SELECT (1, 2) = (1, 2, 3);
SELECT id FROM t ORDER BY id LIMIT (SELECT min(x) FROM t);

-- T-SQL's weeks begin on Sunday, and its m is a month.
SELECT datediff(wk, '2024-01-06', '2024-01-07') AS a, datediff(week, '2024-01-07', '2024-01-08') AS b, dateadd(m, 1, DATE '2024-01-01') AS c;
SELECT to_char(DATE '2024-03-05', 'YYYY-WW');

-- The order of the terms does not show in a sum of doubles, or in a variance.
SELECT sum(x) AS up, sum(y) AS down, variance(x) = variance(y) AS same, variance(0.1) AS none, variance(1e9 + n) AS far
FROM (VALUES (0.1e0, 0.3e0, 1), (0.2, 0.2, 2), (0.3, 0.1, 3)) AS v (x, y, n);
SELECT sum(x) FILTER (WHERE x > 0) AS infinite, sum(x) AS undefined FROM (VALUES (1e0), ('inf'), (2), ('-inf')) AS v (x);
SELECT sum(x) FROM (VALUES (1e308), (1e308)) AS v (x);

-- A sum of decimals is rounded once, at the end.
SELECT sum(n / 7.0) AS up, sum((3001 - n) / 7.0) AS down, sum(9000000000000000.25 * (1 - 2 * (n % 2))) AS none, sum(9000000000000000.25) AS large FROM generate_series(1, 3000) AS n;
