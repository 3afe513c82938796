-- Numbered rows. A number is never given out twice.
CREATE TABLE users (id INTEGER PRIMARY KEY AUTOINCREMENT, mail TEXT NOT NULL UNIQUE, visits INT DEFAULT 1 CHECK (visits >= 0), paid DECIMAL(5,2));
INSERT INTO users (mail, paid) VALUES ('a', 1.005), ('b', NULL) RETURNING *;
INSERT INTO users VALUES (10, 'c', DEFAULT, 0), (NULL, 'd', 1, 0) RETURNING id, (SELECT count(*) FROM users) AS before;
DELETE FROM users WHERE id > 2 RETURNING upper(mail) AS gone;
INSERT INTO users (mail) VALUES ('e') RETURNING id;
CREATE TABLE tickets (n INT GENERATED ALWAYS AS IDENTITY (START WITH 100 INCREMENT BY 5), m SERIAL, k INT IDENTITY(7, 2));
INSERT INTO tickets DEFAULT VALUES;
INSERT INTO tickets VALUES (DEFAULT, DEFAULT, DEFAULT) RETURNING *;
INSERT INTO tickets (n) VALUES (1);
CREATE TABLE wrong (n TEXT AUTO_INCREMENT);

-- ON CONFLICT sees the rows of its own statement.
INSERT INTO users (mail) VALUES ('a'), ('f'), ('f') ON CONFLICT DO NOTHING RETURNING mail;
INSERT INTO users AS u (mail, visits) VALUES ('a', 5), ('g', 1), ('g', 2), ('b', 0)
ON CONFLICT (mail) DO UPDATE SET visits = u.visits + excluded.visits WHERE excluded.visits > 0 RETURNING mail, visits;
EXPLAIN INSERT INTO users (mail) VALUES ('a') ON CONFLICT ON CONSTRAINT users_mail_key DO NOTHING;
INSERT INTO users (id, mail) VALUES (1, 'z') ON CONFLICT (mail) DO NOTHING;
INSERT INTO users (mail) VALUES ('a') ON CONFLICT (visits) DO NOTHING;
INSERT INTO users (mail) VALUES ('a') ON CONFLICT (mail) DO UPDATE SET mail = 'b';

-- A check refuses only what makes it false.
UPDATE users SET visits = visits - 2;
UPDATE users SET (visits, paid) = (NULL, 2) WHERE mail = 'b' RETURNING visits, paid;
CREATE TABLE wrong (n INT CHECK (m > 0));
CREATE TABLE wrong (n INT CHECK (n IN (SELECT 1)));

-- Other tables in UPDATE and DELETE.
CREATE TABLE bonus (mail, extra) AS VALUES ('a', 1), ('g', 2), ('g', 3);
UPDATE users SET visits = visits + extra FROM bonus WHERE bonus.mail = users.mail;
UPDATE users SET visits = visits + extra FROM bonus b WHERE b.mail = users.mail AND extra < 3 RETURNING mail, visits;
DELETE FROM users USING bonus WHERE bonus.mail = users.mail;
CREATE TABLE IF NOT EXISTS bonus AS SELECT 1 / 0;
CREATE TABLE wrong AS SELECT 1 / (extra - 3) FROM bonus;
TRUNCATE TABLE bonus;

-- A foreign key may come before its parent, and its actions go on from table to table.
CREATE TABLE notes (id INT PRIMARY KEY, post INT REFERENCES posts ON DELETE SET NULL ON UPDATE CASCADE, CONSTRAINT kept CHECK (post IS NOT NULL OR id < 10));
INSERT INTO notes VALUES (1, 1);
CREATE TABLE posts (id TEXT PRIMARY KEY);
CREATE TABLE posts (id INT PRIMARY KEY, reply_to INT REFERENCES posts ON DELETE CASCADE ON UPDATE CASCADE);
INSERT INTO posts VALUES (1, NULL), (2, 1), (3, 2), (4, NULL);
INSERT INTO notes VALUES (1, 3), (2, 4), (10, 2);
UPDATE posts SET id = id + 1;
SELECT * FROM posts LEFT JOIN notes ON post = posts.id ORDER BY 1;
DELETE FROM posts WHERE id = 2;
DELETE FROM notes WHERE id = 10;
DELETE FROM posts WHERE id = 2;
SELECT * FROM posts FULL JOIN notes ON post = posts.id ORDER BY 3;
CREATE TABLE wrong (post INT NOT NULL REFERENCES posts ON DELETE SET NULL);
DROP TABLE posts;
DROP TABLE posts CASCADE;
INSERT INTO notes VALUES (3, 99);
