// node-postgres, against the server that the environment names.
const assert = require("node:assert/strict");
const { Pool } = require("pg");
const Cursor = require("pg-cursor");

async function main() {
  const pool = new Pool({ max: 5 });
  await pool.query(`CREATE TABLE events (
    id SERIAL PRIMARY KEY, at TIMESTAMPTZ, local TIMESTAMP, day DATE, body JSONB, bytes BYTEA, ok BOOLEAN, score FLOAT)`);
  const values = [new Date(), new Date(), new Date(2024, 1, 29), { a: [1, "é"] }, Buffer.from([0, 255]), true, 0.5];
  const insert = "INSERT INTO events VALUES (DEFAULT, $1, $2, $3, $4, $5, $6, $7) RETURNING *";
  const inserted = await Promise.all(Array.from({ length: 30 }, () => pool.query({ name: "add", text: insert, values })));
  assert.deepEqual(Object.values(inserted[0].rows[0]).slice(1), values);

  const counted = await pool.query("SELECT count(*) FROM events WHERE id = ANY($1) AND body ->> $2 IS NOT NULL", [[1, 2, 99], "a"]);
  assert.deepEqual(counted.rows, [{ count: "2" }]);
  await assert.rejects(pool.query("INSERT INTO events (id) VALUES ($1)", [1]), { code: "23505" });

  const client = await pool.connect();
  await client.query("BEGIN");
  assert.equal((await client.query("DELETE FROM events WHERE id > $1", [25])).rowCount, 5);
  const cursor = client.query(new Cursor("SELECT id FROM events ORDER BY id DESC"));
  assert.deepEqual(await cursor.read(2), [{ id: "25" }, { id: "24" }]);
  assert.equal((await cursor.read(100)).length, 23);
  await cursor.close();
  await client.query("ROLLBACK");
  client.release();

  let seen = 0;
  let token = null;
  do {
    const { rows } = await pool.query("PAGE (SELECT id FROM events ORDER BY id) SIZE $1 AFTER $2", [7, token]);
    seen += rows.length;
    token = rows[0].page_next;
  } while (token);
  assert.equal(seen, 30);
  await pool.end();
  console.log("passed");
}

main();
