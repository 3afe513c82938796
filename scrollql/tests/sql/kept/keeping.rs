//! When lists are built, who shares them, and what room they take.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use scrollql::engine::{Function, Signature};
use scrollql::{
    CursorModel, DataType, Database, ErrorKind, Fetch, Options, PageRequest, Session, Value,
};

use super::{checked_cost, lists, row_at, shop, shop_in, show, warm, without_keeping};
use crate::support::{rows, rows_read, text};

const OPEN: &str = "SELECT id, note FROM orders WHERE status = 'open' ORDER BY placed DESC, id";

fn with_memory(memory_bytes: usize) -> Session {
    let mut options = Options::default();
    options.memory_bytes = memory_bytes;
    shop_in(&Database::in_memory_with(&options))
}

#[test]
fn a_query_that_is_asked_once_reads_no_more_and_builds_no_list() {
    let mut session = shop();
    let plain = without_keeping(&mut session, |session| show(session, OPEN));
    assert!(session.database().memory().kept_lists().is_empty());
    assert_eq!(show(&mut session, OPEN).rows_read, plain.rows_read);
    assert!(lists(session.database()).is_empty());
}

#[test]
fn first_rows_never_build_a_list_and_use_one_that_is_there() {
    let mut session = shop();
    let first_rows = format!("{OPEN} LIMIT 10");
    for _ in 0..10 {
        assert_eq!(rows_read(&mut session, &first_rows), 12_000);
        session.page(OPEN, (), &PageRequest::first(10)).unwrap();
        row_at(&mut session.cursor(OPEN, CursorModel::Static, ()).unwrap(), Fetch::First).unwrap();
    }
    assert!(lists(session.database()).is_empty());
    warm(&mut session, OPEN);
    assert!(rows_read(&mut session, &first_rows) < 50);
}

#[test]
fn statements_pages_finds_and_cursors_of_all_sessions_share_one_list() {
    let mut first = shop();
    warm(&mut first, OPEN);
    let mut session = first.database().session();
    let other_columns = "SELECT total, o.id FROM orders o WHERE o.status = 'open' ORDER BY 0 + 0, o.placed DESC, o.id";
    assert!(checked_cost(&mut session, other_columns) < 100);

    let deep = session.page(OPEN, (), &PageRequest::at(6000, 10).with_total()).unwrap();
    let next =
        session.page(OPEN, (), &PageRequest::after(deep.next.unwrap(), 10).with_total()).unwrap();
    let found = session.page(OPEN, (), &PageRequest::find("id = 7002", 10).with_total()).unwrap();
    let plain = without_keeping(&mut session, |session| {
        session.page(OPEN, (), &PageRequest::find("id = 7002", 10).with_total()).unwrap()
    });
    assert_eq!([next.offset, found.offset], [Some(6010), plain.offset]);
    let read = [deep.rows, next.rows, found.rows].map(|rows| rows.rows_read());
    assert!(read.iter().all(|rows| *rows < 250), "{read:?}");

    let mut cursor = session.cursor(OPEN, CursorModel::Static, ()).unwrap();
    assert_eq!(cursor.count().unwrap(), 7200);
    assert!(row_at(&mut cursor, Fetch::Last).unwrap().is_some() && cursor.rows_read() < 10);
    assert!(matches!(&lists(session.database())[..], [only] if only.builds == 1 && only.hits > 8));
}

#[test]
fn each_parameter_value_has_a_list_of_its_own() {
    let mut session = shop();
    let page = session
        .prepare("SELECT id FROM orders WHERE status = ? ORDER BY total, id LIMIT 5 OFFSET 4000")
        .unwrap();
    let read = |session: &mut Session, status: &str| {
        let mut rows = session.query(&page, [status]).unwrap();
        (rows.read_all().unwrap(), rows.rows_read())
    };
    for status in ["open", "shipped"].repeat(5) {
        assert_eq!(
            read(&mut session, status).0,
            without_keeping(&mut session, |session| read(session, status).0)
        );
    }
    assert!(read(&mut session, "open").1 < 20 && read(&mut session, "shipped").1 < 20);
    assert_eq!(lists(session.database()).len(), 2);
}

#[test]
fn queries_that_differ_only_in_a_function_of_a_parameter_share_nothing() {
    let mut session = shop();
    let count = |session: &mut Session, divisor: i64| {
        let sql =
            format!("SELECT count(*) FROM orders WHERE customer / {divisor} >= ? AND total > 0");
        session.query_row(&sql, [3], |row| row.get::<i64>(0)).unwrap()
    };
    for divisor in [10, 20, 10] {
        assert_eq!(
            count(&mut session, divisor),
            without_keeping(&mut session, |session| count(session, divisor))
        );
    }
}

#[test]
fn sessions_that_ask_at_once_build_a_list_once() {
    let database = shop().database().clone();
    std::thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| warm(&mut database.session(), OPEN))))
    });
    assert!(matches!(&lists(&database)[..], [only] if only.builds == 1));
}

#[test]
fn sessions_on_different_snapshots_do_not_evict_each_other() {
    let mut writer = shop();
    warm(&mut writer, OPEN);
    let mut readers = Vec::new();
    for id in 1..=5 {
        writer.execute("UPDATE orders SET status = 'open' WHERE id = ?", [id * 5]).unwrap();
        readers.push(writer.database().session());
        readers[id as usize - 1].execute_script("BEGIN; SELECT 1 FROM orders LIMIT 1").unwrap();
    }
    for _ in 0..3 {
        assert!(readers.iter_mut().rev().all(|reader| checked_cost(reader, OPEN) < 100));
    }
    assert!(
        matches!(&lists(writer.database())[..], [only] if only.builds == 1 && only.repairs == 5)
    );
}

#[test]
fn explain_analyze_says_built_reused_or_repaired() {
    let mut session = shop();
    let outcome = |session: &mut Session| {
        let plan = text(session, &format!("EXPLAIN ANALYZE {OPEN} LIMIT 5 OFFSET 5000"));
        let own = plan.split("└").next().unwrap();
        ["built", "reused", "repaired"].into_iter().find(|word| own.contains(&format!("{word} 1")))
    };
    let mut outcomes = Vec::from_iter((0..6).map(|_| outcome(&mut session)));
    session.execute("DELETE FROM orders WHERE id = 2", ()).unwrap();
    outcomes.push(outcome(&mut session));
    outcomes.dedup();
    assert_eq!(outcomes, [None, Some("built"), Some("reused"), Some("repaired")]);
}

#[test]
fn a_pinned_list_is_built_at_once_and_outlasts_a_new_index() {
    let mut session = shop();
    session.execute(&format!("PIN LIST Open_Orders AS {OPEN}"), ()).unwrap();
    assert!(checked_cost(&mut session, OPEN) < 100);
    let report = "SELECT kind, pinned_as, row_count, hits, builds FROM information_schema.kept_lists WHERE memory_bytes > 100000";
    assert_eq!(
        rows(&mut session, report),
        [["list".into(), "open_orders".into(), Value::from(7200), 2.into(), 1.into()]]
    );

    session.execute("CREATE INDEX by_note ON orders (note)", ()).unwrap();
    show(&mut session, OPEN);
    assert!(checked_cost(&mut session, OPEN) < 100);
    session.execute("UNPIN LIST open_orders", ()).unwrap();
    assert_eq!(rows(&mut session, report)[0][1], Value::Null);

    let mut refusal = |sql: &str| session.execute(sql, ()).unwrap_err().kind();
    assert_eq!(refusal("UNPIN LIST open_orders"), ErrorKind::UnknownName);
    assert_eq!(refusal(&format!("PIN LIST few AS {OPEN} LIMIT 5")), ErrorKind::Invalid);
    assert_eq!(
        refusal("PIN LIST late AS SELECT id FROM orders WHERE note < CAST(CURRENT_DATE AS TEXT)"),
        ErrorKind::Invalid
    );
}

#[test]
fn keeping_can_be_turned_off_for_a_database_a_session_or_a_statement() {
    let mut options = Options::default();
    options.keeps_lists = false;
    let mut session = shop_in(&Database::in_memory_with(&options));
    warm(&mut session, OPEN);
    assert!(session.database().memory().kept_lists().is_empty());
    session.execute("SET kept_lists TO ON", ()).unwrap();
    warm(&mut session, OPEN);
    let deep = format!("{OPEN} LIMIT 5 OFFSET 5000");
    assert!(rows_read(&mut session, &deep) < 20);

    assert!(
        !text(&mut session, &format!("EXPLAIN {deep} OPTION (DISABLE (KEPT_LISTS))"))
            .contains("KeptList")
    );
    session.execute("SET kept_lists = DEFAULT", ()).unwrap();
    assert!(rows_read(&mut session, &deep) >= 12_000);
}

#[test]
fn what_may_change_while_no_table_does_is_not_kept() {
    let mut session = shop();
    let threshold = Arc::new(AtomicI64::new(0));
    let seen = Arc::clone(&threshold);
    let signature = Signature::new([DataType::Integer], DataType::Integer);
    session.database().register_function(Function::from_fn("threshold", signature, move |_| {
        Ok(seen.load(Ordering::Relaxed).into())
    }));
    let by_function = "SELECT id FROM orders WHERE id > threshold(placed) ORDER BY total, id";
    warm(&mut session, by_function);
    threshold.store(2000, Ordering::Relaxed);
    assert_eq!(show(&mut session, by_function).rows[0], [Value::from(10_000)]);
    warm(
        &mut session,
        "SELECT id FROM orders WHERE note > CAST(CURRENT_TIMESTAMP AS TEXT) ORDER BY total, id",
    );
    warm(
        &mut session,
        "SELECT id FROM orders, information_schema.tables t WHERE note > t.table_name ORDER BY total, id, t.table_name",
    );
    assert!(
        session.database().memory().kept_lists().iter().all(|kept| kept.kind.name() == "weights")
    );

    session.execute(&format!("PIN LIST trusted AS {by_function}"), ()).unwrap();
    assert!(checked_cost(&mut session, by_function) < 100);
}

#[test]
fn a_bad_value_in_a_row_that_is_not_asked_for_fails_no_count() {
    let mut session = shop();
    warm(
        &mut session,
        "SELECT id FROM orders WHERE status = 'open' ORDER BY 100 / (placed + 1), id",
    );
    session.execute("UPDATE orders SET placed = -1 WHERE id = 2", ()).unwrap();
    assert_eq!(
        rows(&mut session, "SELECT count(*) FROM orders WHERE status = 'open'"),
        [[Value::from(7200)]]
    );
}

#[test]
fn a_list_that_outgrows_the_budget_is_spilled_and_still_repaired() {
    let sql = "SELECT id FROM orders ORDER BY note || note || note, id";
    let mut session = with_memory(512 << 10);
    warm(&mut session, sql);
    for id in (1..12_000).step_by(11) {
        session.execute("UPDATE orders SET note = note || '.' WHERE id = ?", [id]).unwrap();
        assert!(show(&mut session, sql).rows_read < 100);
    }
    checked_cost(&mut session, sql);
    let [list] = &lists(session.database())[..] else { panic!("one list is kept") };
    assert!(list.builds == 1 && (300_000..3_000_000).contains(&list.spilled_bytes), "{list:?}");
    session.database().memory().forget_all();
    assert_eq!(session.database().memory().used(), 0);
}

#[test]
fn a_list_gives_its_memory_to_a_query_that_needs_it() {
    let sql = "SELECT id FROM orders ORDER BY note || note, id";
    let mut session = with_memory(8 << 20);
    warm(&mut session, sql);
    let memory = session.database().memory().clone();
    assert!(memory.used() > 400_000);
    memory.reservation().grow_to(memory.limit() - 100_000).unwrap();
    assert!(memory.used() < 100_000 && checked_cost(&mut session, sql) < 100);
    memory.reservation().grow_to(memory.limit()).unwrap();
    assert!(lists(session.database()).is_empty());
}

#[test]
fn an_idle_list_neither_grows_the_file_nor_holds_up_a_vacuum() {
    let folder = tempfile::tempdir().unwrap();
    let sizes = [false, true].map(|is_kept| {
        let path = folder.path().join(is_kept.to_string());
        let mut session = shop_in(&Database::open(&path).unwrap());
        (0..u8::from(is_kept)).for_each(|_| warm(&mut session, OPEN));
        for id in 0..400 {
            session
                .execute("UPDATE orders SET placed = placed + 1 WHERE id = ?", [id % 20])
                .unwrap();
        }
        let size = std::fs::metadata(&path).unwrap().len();
        session.execute("VACUUM", ()).unwrap();
        assert_eq!(checked_cost(&mut session, OPEN) < 200, is_kept);
        size
    });
    assert_eq!(sizes[0], sizes[1]);
}
