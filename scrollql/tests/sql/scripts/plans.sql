CREATE TABLE d (d INT PRIMARY KEY);
INSERT INTO d VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
CREATE TABLE customers (id INT PRIMARY KEY, name TEXT NOT NULL, region INT NOT NULL);
CREATE TABLE orders (id INT PRIMARY KEY, customer INT NOT NULL REFERENCES customers, placed DATE NOT NULL, total INT);
INSERT INTO customers SELECT a.d * 10 + b.d, 'c' || b.d || a.d, b.d FROM d a, d b;
INSERT INTO orders
  SELECT n, n * 7 % 90, DATE '2024-01-01' + n * 13 % 365, n * 37 % 1000
  FROM (SELECT a.d * 1000 + b.d * 100 + c.d * 10 + e.d AS n FROM d a, d b, d c, d e) numbers;
CREATE INDEX by_customer ON orders (customer);
CREATE INDEX by_placed ON orders (placed);
CREATE INDEX by_total ON orders (total);

-- Counting and skipping read nothing.
EXPLAIN ANALYZE SELECT count(*) FROM orders WHERE total BETWEEN 100 AND 599;
SELECT count(*) FROM orders WHERE total BETWEEN 100 AND 599;
EXPLAIN ANALYZE SELECT * FROM orders ORDER BY placed DESC LIMIT 2 OFFSET 9000;
SELECT * FROM orders ORDER BY placed DESC LIMIT 2 OFFSET 9000;
EXPLAIN ANALYZE SELECT max(placed) FROM orders;

-- Range sizes are exact, so the constant decides between two indexes.
EXPLAIN SELECT * FROM orders WHERE total > 997 ORDER BY placed LIMIT 5;
EXPLAIN SELECT * FROM orders WHERE total > 10 ORDER BY placed LIMIT 5;
EXPLAIN SELECT id FROM orders WHERE customer IN (3, 1) AND id < 500;
EXPLAIN SELECT * FROM orders WITH (INDEX = by_placed) WHERE id = 5;

-- A product stays virtual while its order takes one table after another.
EXPLAIN DECLARE c SCROLL CURSOR FOR SELECT * FROM orders o, customers c, d WHERE o.total < 3 AND c.region = 4;
EXPLAIN SELECT c.name, o.id FROM customers c, orders o ORDER BY c.name, c.id, o.placed DESC LIMIT 2 OFFSET 777777;
SELECT c.name, o.id FROM customers c, orders o ORDER BY c.name, c.id, o.placed DESC LIMIT 2 OFFSET 777777;
EXPLAIN SELECT c.name, d FROM customers c, d ORDER BY region, d;

-- A NOT NULL foreign key keeps a join positional.
EXPLAIN ANALYZE SELECT o.id, c.name FROM orders o JOIN customers c ON c.id = o.customer ORDER BY o.id LIMIT 2 OFFSET 9000;
EXPLAIN SELECT count(*) FROM orders o JOIN customers c ON c.id = o.customer;

-- Joins
EXPLAIN SELECT c.name, o.total FROM customers c JOIN orders o ON o.customer = c.id WHERE c.id IN (5, 6) AND o.total < 900;
EXPLAIN SELECT c.name, o.id FROM customers c JOIN orders o ON o.total % 100 = c.region;
EXPLAIN SELECT c.id, o.id FROM customers c LEFT JOIN orders o ON o.customer = c.id WHERE c.id > 97;
SELECT c.id, o.id FROM customers c LEFT JOIN orders o ON o.customer = c.id WHERE c.id > 97;
EXPLAIN SELECT id FROM customers c WHERE region = 0 AND EXISTS (SELECT 1 FROM orders WHERE customer = c.id);
EXPLAIN SELECT id FROM customers WHERE region = 0 AND id NOT IN (SELECT customer FROM orders);
SELECT id FROM customers WHERE region = 0 AND id NOT IN (SELECT customer FROM orders);
EXPLAIN DECLARE c SCROLL CURSOR FOR SELECT c.id, d FROM customers c JOIN d ON d > region + 7;

-- Groups
EXPLAIN SELECT customer, count(*) FROM orders GROUP BY customer ORDER BY customer DESC LIMIT 2;
SELECT customer, count(*) FROM orders GROUP BY customer ORDER BY customer DESC LIMIT 2;
EXPLAIN SELECT region, sum(id) AS s FROM customers GROUP BY region HAVING min(id) > 7 ORDER BY s;
SELECT region, sum(id) AS s FROM customers GROUP BY region HAVING min(id) > 7 ORDER BY s;
EXPLAIN SELECT DISTINCT region % 2 FROM customers;

EXPLAIN UPDATE orders SET total = total + 1 WHERE placed = '2024-02-02';
