-- Numbers
SELECT 7 / 2, -7 / 2, 7 % -2, 7 / 2.0, 7 / 2e0, 0.1 + 0.2, 0.1e0 + 0.2e0, -9223372036854775808;
SELECT 1.50 * 2, 1 / 3.0, 12345678901234567890 + 1, abs(-2.50), round(2.5), round(-2.345, 2), round(2.5e0);
SELECT 9223372036854775807 + 1;
SELECT 1 / 0;
SELECT CASE WHEN 1 = 2 THEN 1 / 0 ELSE 5 END AS unreached;

-- Logic
SELECT NULL AND false, NULL OR true, NULL = NULL, true XOR NULL, true XOR false AND false, NOT NULL;
SELECT 1 IN (2, NULL), 1 NOT IN (2, 3), NULL IN (), NULL IS DISTINCT FROM 1, NULL IS NOT TRUE;
SELECT coalesce(NULL, 2, 3.5), nullif(1, 1), nullif(1, 2), CASE 2 WHEN 1 THEN 'a' WHEN 2 THEN 'b' END;

-- Text
SELECT 'a' || 1 + 2, 'a' || NULL, upper('straße'), lower('ÉA'), length('héllo'), N'it''s';
SELECT substr('héllo', 2, 3), substr('héllo', 0, 2), substring('héllo' FROM 4), 'B' < 'a';
SELECT 'Abc' LIKE 'a%', 'Abc' ILIKE 'a%', '50%' LIKE '50!%' ESCAPE '!', 'é' LIKE '_';

-- Casts, dates and bytes
SELECT CAST('12' AS INT) + 1, 2.5::int, CAST(1.005 AS DECIMAL(5,2)), CAST('abcd' AS VARCHAR(2)), true::int;
SELECT DATE '2024-02-28' + 2, DATE '2024-03-01' - DATE '2023-03-01', CAST('2024-05-06 07:08:09.5' AS TIMESTAMP);
SELECT DATE '2024-05-06' < TIMESTAMP '2024-05-06 00:00:01', x'00fF', length(x'00ff'), current_date > '2020-01-01';

-- Every type is stored, indexed and compared
CREATE TABLE v (b BOOLEAN, i BIGINT, f DOUBLE PRECISION, d DECIMAL(8,3), t NVARCHAR(5), x BLOB, day DATE, at DATETIME);
CREATE INDEX ON v (b, i, f, d, t, x, day, at);
INSERT INTO v VALUES (true, 1, 1, 1, 'one', x'01', '2001-01-01', '2001-01-01'), (false, -2, 1e300, 2.0005, '', x'', '1999-12-31', '1999-12-31T23:59:59.999999');
INSERT INTO v DEFAULT VALUES;
SELECT * FROM v ORDER BY b, i, f, d, t, x, day, at;
SELECT count(*), count(i), sum(i), avg(i), sum(d), avg(d), avg(f), min(t), max(at), count(DISTINCT b) FROM v;
SELECT count(*), sum(i), min(t) FROM v WHERE i > 5;
SELECT TOP 1 t FROM v WHERE day BETWEEN '2000-01-01' AND '2002-01-01' AND i < 1.5;
SELECT i FROM v ORDER BY i NULLS LAST OFFSET 1 ROW FETCH NEXT 5 ROWS ONLY;
VALUES (1, 'a'), (2.5, NULL) ORDER BY 1 DESC;

-- Prepared statements
PREPARE cheaper (DECIMAL) AS SELECT t, d FROM v WHERE d < $1 AND day > $2;
EXECUTE cheaper (1.5, '1990-01-01');
EXECUTE cheaper (1.5);
DEALLOCATE cheaper;
EXECUTE cheaper (1, 2);

-- A wide decimal column takes any value that fits it and has at most 28 significant digits.
SELECT CAST(100000000000.5 AS DECIMAL(38,18)) AS wide;
SELECT CAST(100000000000.5 AS DECIMAL(29,18)) AS narrow;
