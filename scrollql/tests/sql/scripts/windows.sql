CREATE TABLE scores (id INT PRIMARY KEY, team TEXT, points INT, day DATE);
CREATE INDEX by_points ON scores (points);
INSERT INTO scores VALUES (1, 'a', 10, '2024-01-01'), (2, 'a', 30, '2024-01-02'), (3, 'a', 30, '2024-01-05'), (4, 'b', 20, '2024-01-06'), (5, 'b', NULL, '2024-01-07');

SELECT id, row_number() OVER w AS n, rank() OVER w AS r, dense_rank() OVER w AS d, percent_rank() OVER w AS p, cume_dist() OVER w AS c, ntile(2) OVER w AS t
FROM scores WINDOW w AS (ORDER BY points DESC);
SELECT id, lag(points) OVER w AS before, lead(points, 2, -1) OVER w AS later, first_value(id) OVER w AS first, last_value(id) OVER (w ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) AS last
FROM scores WINDOW w AS (PARTITION BY team ORDER BY id);
SELECT id, sum(points) OVER (ORDER BY points) AS peers, min(points) OVER (ORDER BY id ROWS 1 PRECEDING) AS pair,
  string_agg(id, '+') OVER (ORDER BY day RANGE BETWEEN INTERVAL '1 day' PRECEDING AND '1 day' FOLLOWING) AS near,
  count(*) FILTER (WHERE points > 10) OVER (PARTITION BY team) AS high
FROM scores ORDER BY id;
SELECT team, sum(points) AS own, 100 * sum(points) / sum(sum(points)) OVER () AS share FROM scores GROUP BY team ORDER BY team;

-- A condition on the partition is tested first, and one on anything else is not.
EXPLAIN SELECT * FROM (SELECT team, id, rank() OVER (PARTITION BY team ORDER BY points) AS r FROM scores) AS s WHERE team = 'a' AND r = 1;

-- Row numbers are positions, so they are searched for, and a dynamic cursor keeps them right.
EXPLAIN SELECT * FROM (SELECT row_number() OVER (ORDER BY points) AS n, count(*) OVER () AS total, id FROM scores) AS s WHERE n BETWEEN 2 AND 3;
DECLARE c CURSOR DYNAMIC TYPE_WARNING FOR SELECT row_number() OVER (ORDER BY points) AS n, count(*) OVER () AS total, id FROM scores;
OPEN c;
FETCH ABSOLUTE 3 FROM c;
DELETE FROM scores WHERE id IN (1, 4);
FETCH NEXT FROM c;
FETCH LAST FROM c;
DECLARE d CURSOR DYNAMIC TYPE_WARNING FOR SELECT rank() OVER (ORDER BY points) FROM scores;

SELECT id FROM scores WHERE row_number() OVER () = 1;
SELECT sum(row_number() OVER ()) FROM scores;
SELECT rank() FROM scores;
SELECT lower(team) OVER () FROM scores;
SELECT count(DISTINCT team) OVER () FROM scores;
SELECT rank() OVER w FROM scores;
SELECT sum(id) OVER (ORDER BY id ROWS id PRECEDING) FROM scores;
SELECT sum(id) OVER (ORDER BY id ROWS -1 PRECEDING) FROM scores;
SELECT sum(id) OVER (ORDER BY id, team RANGE 1 PRECEDING) FROM scores;
SELECT sum(id) OVER (ROWS BETWEEN 1 FOLLOWING AND CURRENT ROW) FROM scores;
SELECT ntile(0) OVER () FROM scores;
SELECT team, lag(points) OVER () FROM scores GROUP BY team;
