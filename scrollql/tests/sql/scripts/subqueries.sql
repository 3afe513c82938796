CREATE TABLE teams (id INT PRIMARY KEY, name TEXT NOT NULL, wins INT);
CREATE TABLE players (id INT PRIMARY KEY, team INT REFERENCES teams, goals INT);
CREATE INDEX by_team ON players (team);
INSERT INTO teams VALUES (1, 'Owls', 4), (2, 'Bees', 0), (3, 'Elks', NULL);
INSERT INTO players VALUES (1, 1, 9), (2, 1, 3), (3, 1, NULL), (4, 2, 5), (5, NULL, 7);

-- A subquery with no row is NULL, and a count of none is 0 whether it is unnested or not.
SELECT name, (SELECT max(goals) FROM players WHERE team = t.id) AS best FROM teams t;
EXPLAIN SELECT name FROM teams t WHERE (SELECT count(*) FROM players WHERE team = t.id) = 0 OPTION (FORCE (UNNEST));
SELECT name FROM teams t WHERE (SELECT count(*) FROM players WHERE team = t.id) = 0 OPTION (FORCE (UNNEST));

-- It is run only for the rows that reach it.
EXPLAIN ANALYZE SELECT CASE WHEN wins > 0 THEN (SELECT sum(goals / wins) FROM players WHERE team = t.id) END FROM teams t;
SELECT name FROM teams t WHERE id = 1 OR 5 = (SELECT goals FROM players WHERE team = t.id);
SELECT name FROM teams t WHERE 5 = (SELECT goals FROM players WHERE team = t.id);

-- An uncorrelated one in a comparison is run first, so an index can be searched for its value.
EXPLAIN SELECT * FROM players WHERE id = (SELECT max(wins) FROM teams);

-- NULL on either side makes a comparison unknown, unless there is nothing to compare with.
SELECT wins, wins IN (SELECT goals - 1 FROM players) AS among, wins < ALL (SELECT goals FROM players WHERE team = t.id) AS below FROM teams t;
SELECT count(*) FROM teams WHERE id NOT IN (SELECT team FROM players);

SELECT name, goals FROM teams t OUTER APPLY (SELECT TOP 2 goals FROM players WHERE team = t.id ORDER BY goals DESC) best;
SELECT name, twice FROM teams, LATERAL (VALUES (wins * 2)) v (twice) WHERE twice > 0;

-- A subquery among the selected columns leaves a cursor dynamic.
DECLARE c CURSOR DYNAMIC TYPE_WARNING FOR SELECT name, (SELECT count(*) FROM players WHERE team = t.id) AS size FROM teams t;
OPEN c;
FETCH c;
INSERT INTO players VALUES ((SELECT max(id) + 1 FROM players), 1, 0);
FETCH RELATIVE 0 c;
UPDATE teams SET wins = (SELECT sum(goals) FROM players WHERE team = teams.id);
SELECT * FROM teams;

-- An aggregate of an outer query's columns belongs to that query.
SELECT team, (SELECT count(*) FROM teams WHERE wins < sum(p.goals)) AS below FROM players p GROUP BY team
HAVING EXISTS (SELECT 1 FROM teams WHERE EXISTS (SELECT 1 WHERE id = count(p.goals))) ORDER BY team;
SELECT (SELECT sum(p.goals)) AS total, (SELECT max(wins + count(p.goals)) FROM teams) AS mixed FROM players p;
SELECT team, (SELECT sum(p.goals)) FROM players p;
SELECT team FROM players p WHERE goals > (SELECT sum(p.goals));
SELECT sum((SELECT sum(p.goals))) FROM players p;
SELECT (SELECT sum(p.goals + sum(p.goals))) FROM players p;

SELECT (VALUES (1)) AS one, 2 = ANY (VALUES (1), (2)) AS found, name IN (SELECT NULL) AS unknown FROM teams WHERE id = 1;
SELECT name FROM teams WHERE name IN (SELECT NULL);
SELECT t.id, p.team, p.team IS NOT DISTINCT FROM t.id AS same, p.goals IS NOT DISTINCT FROM 3 AS three
FROM teams t LEFT JOIN players p ON p.team IS NOT DISTINCT FROM t.id ORDER BY 1, 4;

-- A left join of which WHERE keeps no padded row, or only those, is an inner or an anti join.
EXPLAIN SELECT name FROM teams t LEFT JOIN players p ON p.team = t.id WHERE p.goals > 3;
EXPLAIN SELECT name FROM teams t LEFT JOIN players p ON p.team = t.id WHERE p.team IS NULL;

CREATE MERGED INDEX rosters ON teams (id), players (team, goals DESC);
EXPLAIN SELECT name, goals FROM teams t LEFT JOIN players p ON p.team = t.id WHERE t.id < 9 ORDER BY t.id, goals DESC;
DELETE FROM players WHERE goals = 3;
SELECT name, goals FROM teams t LEFT JOIN players p ON p.team = t.id WHERE t.id < 9 ORDER BY t.id, goals DESC;
CREATE INDEX rosters ON teams (wins);
CREATE MERGED INDEX other ON teams (name), players (team);
CREATE MERGED INDEX other ON teams (id);
CREATE MERGED INDEX other ON teams (id), players (team) INCLUDE (height);
DROP INDEX rosters;
CREATE MERGED INDEX rosters ON teams (id), players (team);
DROP TABLE players;
DROP INDEX rosters;
INSERT INTO teams VALUES (4, 'Asps', 1);
