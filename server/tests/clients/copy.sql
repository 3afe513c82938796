\t
CREATE TABLE t (id BIGINT PRIMARY KEY, body TEXT, price NUMERIC(6, 2) DEFAULT 1, day DATE);
\copy t FROM stdin
1	tab\there\\ \101\x42	1.5	2024-02-29
2	\N	\N	\N
3		0	1999-12-31
\.
\copy t (id, body) FROM stdin WITH (FORMAT csv, HEADER true)
id,body
4,"two
lines, ""quoted"""
5,""
6,
7,half"way, then"out
\.
COPY t (body, id) FROM STDIN WITH DELIMITER ';' NULL 'none';
none;8
semi\;colon;9
\.
\copy (SELECT * FROM t ORDER BY id) TO stdout
\copy (SELECT * FROM t ORDER BY id) TO stdout CSV HEADER
\copy t (id, body) TO stdout (FORMAT csv, DELIMITER ';', QUOTE '''', NULL 'none')
\copy t (id) FROM stdin
10
ten
\.
\copy t (id) FROM stdin
11	too many
\.
\copy t (id) FROM stdin
1
\.
SELECT count(*) FROM t;
