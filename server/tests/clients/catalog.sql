CREATE TABLE makers (id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE, founded DATE);
CREATE TABLE "order lines" (n BIGINT, part BIGINT, PRIMARY KEY (n, part));
CREATE TABLE products (
    id UUID PRIMARY KEY,
    maker BIGINT REFERENCES makers ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
    stock BIGINT DEFAULT 0 CONSTRAINT not_short CHECK (stock >= 0),
    price NUMERIC(10, 2), title TEXT, added TIMESTAMPTZ, details JSONB, weight DOUBLE PRECISION, opens TIME, photo BYTEA
);
CREATE INDEX by_maker ON products (maker DESC, lower(title)) WHERE title IS NOT NULL;
CREATE SCHEMA archive;
CREATE TABLE archive.notes (body TEXT, is_read BOOLEAN);
CREATE VIEW names AS SELECT id, founded FROM makers;
\dt
\dt archive.*
\dt m*
\dv
\di
\d makers
\d products
\d "order lines"
\d archive.notes
\d names
\d makers_pkey
\d missing
\t
SELECT relname FROM pg_class WHERE oid = 'archive.notes'::regclass;
SELECT conrelid::regclass, confrelid::regclass::text FROM pg_constraint WHERE contype = 'f' AND conname LIKE 'products%';
SELECT table_name FROM information_schema.tables WHERE table_schema = current_schema() ORDER BY 1;
