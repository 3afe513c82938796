CREATE TABLE kinds (code TEXT PRIMARY KEY);
CREATE TABLE things (name VARCHAR(10), weight DECIMAL(6,2) CHECK (weight > 0 AND name <> 'weight'), kind TEXT REFERENCES kinds);
CREATE INDEX by_weight ON things (weight);
CREATE INDEX by_kind ON things (kind);
CREATE VIEW names AS SELECT name FROM things;
INSERT INTO kinds VALUES ('x');
INSERT INTO things VALUES ('a', 1, 'x'), ('b', 2, NULL);

ALTER TABLE things ADD COLUMN stock INT NOT NULL DEFAULT 5 CHECK (stock < 9), ADD code INT UNIQUE;
SELECT rowid, * FROM things;
ALTER TABLE things ADD stock INT;
ALTER TABLE things ADD COLUMN IF NOT EXISTS stock INT;
ALTER TABLE things ADD price INT NOT NULL;
ALTER TABLE things ADD fine INT, ADD CONSTRAINT heavy CHECK (weight > 1);

-- A check follows a column's name, and goes when the column does.
ALTER TABLE things RENAME COLUMN weight TO [net "kg"];
INSERT INTO things (name, [net "kg"]) VALUES ('c', 0);
ALTER TABLE things DROP COLUMN [net "kg"];
SELECT * FROM things WITH (INDEX = by_kind);
DROP INDEX by_weight;
ALTER TABLE kinds DROP COLUMN code;

-- Foreign keys follow their tables.
ALTER TABLE kinds RENAME TO sorts;
ALTER TABLE sorts ADD label TEXT;
DELETE FROM sorts;
ALTER TABLE things DROP CONSTRAINT things_kind_fkey;
DELETE FROM sorts;
ALTER TABLE things ADD FOREIGN KEY (kind) REFERENCES sorts;

ALTER TABLE things ALTER kind SET NOT NULL;
ALTER TABLE things ALTER stock DROP NOT NULL, ALTER COLUMN stock DROP DEFAULT, ALTER kind SET DEFAULT 'y';
INSERT INTO things (name) VALUES ('d') RETURNING *;
ALTER TABLE things ALTER stock TYPE TEXT;
ALTER TABLE things RENAME name TO title;
ALTER TABLE things RENAME TO sorts;
ALTER TABLE IF EXISTS nothing DROP COLUMN x;

-- An open cursor keeps its snapshot, or says that its table has changed.
DECLARE fixed CURSOR STATIC FOR SELECT * FROM things;
DECLARE live CURSOR DYNAMIC FOR SELECT * FROM things;
OPEN fixed;
OPEN live;
ALTER TABLE things DROP kind;
FETCH fixed;
FETCH live;

SELECT table_schema, table_name, table_type FROM information_schema.tables ORDER BY 2;
SELECT table_name, column_name, ordinal_position, data_type, character_maximum_length, is_nullable FROM INFORMATION_SCHEMA.COLUMNS ORDER BY 1, 3;
