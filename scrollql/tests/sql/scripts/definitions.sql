CREATE SCHEMA Shop;
CREATE SCHEMA shop;
CREATE SCHEMA IF NOT EXISTS shop;
CREATE TABLE shop.[Order Lines] ("Id" INT, note TEXT, CONSTRAINT pk PRIMARY KEY CLUSTERED (id DESC));
CREATE TABLE shop.notes (line INT REFERENCES [order lines], body TEXT);
CREATE TABLE IF NOT EXISTS shop.notes (other INT);
INSERT INTO SHOP."order lines" VALUES (1, 'a'), (2, 'b');
SELECT shop.[order lines].ID, NOTE FROM shop.[order lines];
SELECT * FROM notes;

-- A table with no primary key keeps equal rows apart by a hidden row id.
INSERT INTO shop.notes VALUES (1, 'same'), (1, 'same');
DELETE FROM shop.notes WHERE rowid = 2;
INSERT INTO shop.notes VALUES (1, 'same');
SELECT rowid, * FROM shop.notes;
UPDATE shop.notes SET rowid = 9;

CREATE INDEX by_body ON shop.notes (body);
CREATE INDEX by_body ON shop.notes (line);
CREATE INDEX IF NOT EXISTS by_body ON shop.notes (line);
CREATE INDEX by_nothing ON shop.notes (line, nothing);
DROP INDEX shop.pk;
DROP INDEX by_body ON shop.notes;
DROP INDEX shop.by_body;
DROP INDEX IF EXISTS shop.by_body;

CREATE TABLE bad (a INT, A TEXT);
CREATE TABLE bad (a INT PRIMARY KEY, b INT PRIMARY KEY);
CREATE TABLE bad (a INT, PRIMARY KEY (b));
CREATE TABLE bad (a INT DEFAULT 'x');
CREATE TABLE bad (a INT, b INT DEFAULT a);
CREATE TABLE bad (a DECIMAL(2,5));
CREATE TABLE bad (a TEXT REFERENCES shop.[order lines]);
CREATE TABLE bad (a TEXT REFERENCES shop.[order lines] (note));
CREATE TABLE nowhere.bad (a INT);
SELECT * FROM bad;

-- Definitions roll back too.
BEGIN TRANSACTION;
DROP TABLE shop.[order lines];
DROP SCHEMA shop;
DROP SCHEMA shop CASCADE;
SELECT * FROM shop.notes;
ROLLBACK TRANSACTION;
DROP TABLE shop.[order lines], shop.notes;
DROP TABLE IF EXISTS shop.notes;
DROP SCHEMA shop;
DROP SCHEMA public;
