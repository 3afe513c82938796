import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** The JDBC driver, against the server that the environment names. */
public class WithJdbc {
    static void same(Object found, Object expected) {
        if (!Objects.equals(found, expected)) throw new AssertionError(found + " is not " + expected);
    }

    static ResultSet first(ResultSet rows) throws SQLException {
        same(rows.next(), true);
        return rows;
    }

    /** The driver turns to a named statement and to binary values after five runs. */
    static void checkValues(Connection db) throws SQLException {
        List<Object> values = List.of(7L, "é", new BigDecimal("-1234.50"), true, 0.25, UUID.randomUUID(),
            Timestamp.valueOf("2024-02-29 01:02:03.5"), java.sql.Date.valueOf("1999-12-31"), LocalTime.of(23, 5),
            OffsetDateTime.parse("2024-06-01T10:00:00Z"));
        db.createStatement().execute("CREATE TABLE v (a BIGINT, b TEXT, c DECIMAL(8, 2), d BOOLEAN, e FLOAT, f UUID,"
            + " g TIMESTAMP, h DATE, i TIME, j TIMESTAMPTZ)");
        PreparedStatement insert = db.prepareStatement("INSERT INTO v VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING *");
        for (int run = 0; run < 8; run++) {
            for (int at = 0; at < values.size(); at++) insert.setObject(at + 1, values.get(at));
            ResultSet row = first(insert.executeQuery());
            for (int at = 0; at < values.size(); at++) same(row.getObject(at + 1, values.get(at).getClass()), values.get(at));
        }
    }

    static void checkBatchesAndFetches(Connection db) throws SQLException {
        db.createStatement().execute("CREATE TABLE t (id SERIAL PRIMARY KEY, n INT UNIQUE)");
        db.setAutoCommit(false);
        PreparedStatement insert = db.prepareStatement("INSERT INTO t (n) VALUES (?)", Statement.RETURN_GENERATED_KEYS);
        for (int n = 1; n <= 1000; n++) {
            insert.setInt(1, n);
            insert.addBatch();
        }
        same(Arrays.stream(insert.executeBatch()).sum(), 1000);
        same(first(insert.getGeneratedKeys()).getLong("id"), 1L);
        Savepoint savepoint = db.setSavepoint();
        try {
            insert.executeUpdate();
            throw new AssertionError("the duplicate was accepted");
        } catch (SQLException error) {
            same(error.getSQLState(), "23505");
            db.rollback(savepoint);
        }
        db.commit();

        Statement endless = db.createStatement();
        endless.setFetchSize(50);
        ResultSet rows = endless.executeQuery("SELECT a.n FROM t a, t b, t c, t d");
        for (int row = 0; row < 175; row++) first(rows);
        rows.close();

        PreparedStatement some = db.prepareStatement("SELECT n FROM t WHERE n = ANY(?) ORDER BY n",
            ResultSet.TYPE_SCROLL_INSENSITIVE, ResultSet.CONCUR_READ_ONLY);
        some.setArray(1, db.createArrayOf("int4", new Integer[] {5, 900, 2000}));
        rows = some.executeQuery();
        same(rows.last() && rows.previous(), true);
        same(rows.getInt("n"), 5);
        same(rows.getMetaData().getColumnType(1), Types.BIGINT);
        db.commit();
        db.setAutoCommit(true);
    }

    static void checkTimeout(Connection db) throws SQLException {
        Statement slow = db.createStatement();
        slow.setQueryTimeout(1);
        try {
            slow.execute("SELECT sum(value % 7) FROM generate_series(1, 1000000000000000)");
            throw new AssertionError("the query was not cancelled");
        } catch (SQLException error) {
            same(error.getSQLState(), "57014");
        }
    }

    public static void main(String[] arguments) throws SQLException {
        String url = "jdbc:postgresql://127.0.0.1:" + System.getenv("PGPORT") + "/shop";
        try (Connection db = DriverManager.getConnection(url, "ann", System.getenv("PGPASSWORD"))) {
            same(db.getTransactionIsolation(), Connection.TRANSACTION_READ_COMMITTED);
            db.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
            same(db.getTransactionIsolation(), Connection.TRANSACTION_SERIALIZABLE);
            same(db.getSchema(), "public");
            checkValues(db);
            checkBatchesAndFetches(db);
            checkTimeout(db);
            same(first(db.getMetaData().getTables(null, "public", "t", new String[] {"TABLE"})).getString("TABLE_NAME"), "t");
            same(db.isValid(5), true);
        }
        System.out.println("passed");
    }
}
