CREATE TABLE teams (id INT PRIMARY KEY, code VARCHAR(3) UNIQUE, founded INT NOT NULL DEFAULT 1900 + 50);
CREATE TABLE players (
  id INT PRIMARY KEY,
  team INT REFERENCES teams,
  mentor INT,
  pay DECIMAL(5,2) DEFAULT 0,
  CONSTRAINT has_mentor FOREIGN KEY (mentor) REFERENCES players (id)
);
INSERT INTO teams (id, code) VALUES (1, 'AAA'), (2, NULL), (3, NULL);
INSERT INTO players VALUES (1, 1, 2, DEFAULT), (2, NULL, 2, 10.555);

-- Each of these names the row at fault, and keeps none of the others.
INSERT INTO teams VALUES (4, 'DDD', 1), (1, 'EEE', 1);
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'DDD', 1);
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'EEE', NULL);
INSERT INTO teams VALUES (4, 'DDD', 1), (NULL, 'EEE', 1);
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'LONG', 1);
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'EEE', 'soon');
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'EEE', true);
INSERT INTO teams VALUES (4, 'DDD', 1), (5, 'EEE');
INSERT INTO players VALUES (3, 1, NULL, 1), (4, 9, NULL, 1);
INSERT INTO players VALUES (3, 1, NULL, 1000);
UPDATE teams SET code = 'AAA';
UPDATE teams SET founded = 100 / (id - 3);
UPDATE teams SET id = id + 10;
DELETE FROM teams;
DELETE FROM players WHERE id = 2;
DELETE FROM players WHER;
SELECT * FROM teams;
SELECT * FROM players;

-- Keys are judged when the statement ends, and a statement never meets its own rows.
UPDATE teams SET id = 4 - id;
UPDATE players SET id = id + 1, mentor = mentor + 1;
INSERT INTO teams (id, founded) SELECT id + 3, '2000' FROM teams;
DELETE teams WHERE NOT EXISTS (SELECT 1 FROM players WHERE team = teams.id) AND id > 3;
SELECT * FROM teams;
SELECT * FROM players;

-- A failure inside a transaction undoes only its own statement.
BEGIN;
DELETE FROM players;
INSERT INTO teams VALUES (7, 'GGG', 1), (7, 'HHH', 1);
CREATE UNIQUE INDEX by_year ON teams (founded);
SELECT count(*) FROM players;
BEGIN;
ROLLBACK;
SELECT count(*) FROM players;
COMMIT;
