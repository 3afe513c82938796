//! The choice between a dynamic and a static plan, and the switch when it proves wrong.

use scrollql::engine::Explanation;
use scrollql::{Cursor, CursorModel, Fetch, PageRequest, Session, Value};

use crate::support::{rows, rows_read};
use crate::work::shop;

fn switches(plan: &Explanation) -> Option<u64> {
    Some(plan.find("Switch")?.counters.as_ref()?.named["switches"])
}

fn take(cursor: &mut Cursor, rows: usize) -> Vec<Vec<Value>> {
    let next = || cursor.fetch(Fetch::Next).unwrap().map(|row| row.to_vec().unwrap());
    std::iter::from_fn(next).take(rows).collect()
}

/// `total` is below 0 in 200 orders of the first days, and above 100,000 in 200 of the last.
fn bunched_shop() -> Session {
    let mut session = shop();
    session
        .execute_script(
            "UPDATE orders SET total = -1 WHERE id IN (SELECT id FROM orders ORDER BY day, id LIMIT 200);
             UPDATE orders SET total = 200000 WHERE id IN (SELECT id FROM orders ORDER BY day DESC LIMIT 200)",
        )
        .unwrap();
    session
}

const BY_DAY: &str = "SELECT * FROM orders WHERE total BETWEEN ? AND ? ORDER BY day, id";

#[test]
fn one_statement_stays_near_the_better_plan_for_any_values_and_any_number_of_rows() {
    let mut session = bunched_shop();
    let statement = session.prepare(BY_DAY).unwrap();
    let mut outcomes = Vec::new();
    for range in [
        [0, 99_999],
        [0, 3],
        [0, 500],
        [-1, -1],
        [200_000, 200_000],
        [-1, 100],
        [0, 20_000],
        [7, 6],
    ] {
        for wanted in [1, 20, 150, usize::MAX] {
            let mut forced = [CursorModel::Dynamic, CursorModel::Keyset]
                .map(|model| session.cursor(BY_DAY, model, range).unwrap());
            let expected = take(&mut forced[0], wanted);
            take(&mut forced[1], wanted);
            let least = forced.iter().map(Cursor::rows_read).min().unwrap();

            let mut cursor = session.cursor(&statement, CursorModel::FastForward, range).unwrap();
            assert_eq!(take(&mut cursor, wanted), expected, "{range:?}, {wanted}");
            assert!(
                cursor.rows_read() <= least * 3 + 20,
                "{range:?}, {wanted}: the least is {least}\n{cursor:?}"
            );
            outcomes.push(switches(&cursor.explain()));
        }
    }
    assert!(
        [None, Some(0), Some(1)].iter().all(|outcome| outcomes.contains(outcome)),
        "{outcomes:?}"
    );
}

#[test]
fn a_row_goal_that_favours_the_static_plan_leaves_the_dynamic_one_on_probation() {
    let mut session = bunched_shop();
    let mut reads = |hint: &str, totals: [i64; 2]| {
        let mut cursor =
            session.cursor(&format!("{BY_DAY} {hint}"), CursorModel::FastForward, totals).unwrap();
        assert_eq!(take(&mut cursor, 100).len(), 100);
        (cursor.rows_read(), switches(&cursor.explain()).unwrap())
    };
    // The static plan for these rows is so brief that no hint is needed.
    for hint in ["", "OPTION (FAST 100, RECOMPILE)"] {
        assert!(matches!(reads(hint, [200_000; 2]), (..520, 1)), "{hint}");
    }
    let [unhinted, hinted] = ["", "OPTION (FAST 100)"].map(|hint| reads(hint, [99_700, 200_000]));
    assert!(
        unhinted.1 == 1 && hinted.1 == 1 && hinted.0 * 4 < unhinted.0 * 3,
        "{unhinted:?}, {hinted:?}"
    );
    assert_eq!(reads("OPTION (FAST 100)", [-1; 2]), (200, 0));
}

#[test]
fn limits_and_pages_have_the_same_protection() {
    let mut session = bunched_shop();
    session.execute("CREATE INDEX ON orders (customer, day)", ()).unwrap();
    // Half of all orders are expected to match, and only those of the last days do.
    let misjudged = "SELECT * FROM orders WHERE total > 99000 AND day + 0 > 3600";
    for order in ["day, id", "day", "customer"] {
        let sql = format!("{misjudged} ORDER BY {order} LIMIT 20");
        assert!(rows_read(&mut session, &sql) < 15_000, "{sql}");
        let sorted = format!("{misjudged} ORDER BY {order} + 0, day, id LIMIT 20");
        let keys = |rows: Vec<Vec<Value>>| {
            Vec::from_iter(
                rows.into_iter().map(|row| row[if order == "customer" { 1 } else { 2 }].clone()),
            )
        };
        if order != "day, id" {
            assert_eq!(keys(rows(&mut session, &sql)), keys(rows(&mut session, &sorted)));
        }
    }
    let sql = format!("{misjudged} ORDER BY day");
    let mut request = Some(PageRequest::first(50));
    let mut seen = Vec::new();
    while let Some(next) = request.take() {
        let mut page = session.page(&sql, (), &next).unwrap();
        assert!(page.rows.rows_read() < 8000);
        seen.extend(page.rows.read_all().unwrap());
        request = page.next.map(|token| PageRequest::after(token, 50));
    }
    assert_eq!(seen, rows(&mut session, &format!("{misjudged} ORDER BY day + 0, id")));
}

/// The index settles ties by `day`, where a sort would by `id`.
#[test]
fn a_switch_in_the_middle_of_ties_loses_and_repeats_nothing() {
    let mut session = bunched_shop();
    session
        .execute_script("DROP INDEX by_customer; CREATE INDEX ON orders (customer, day)")
        .unwrap();
    let sql = "SELECT id FROM orders WHERE total > 90000 AND customer NOT BETWEEN 100 AND 997 ORDER BY customer";
    let expected = rows(&mut session, &format!("{sql}, day, id"));
    let limited = format!("{sql} LIMIT {} OPTION (DISABLE (KEPT_LISTS))", expected.len());
    assert!(
        format!("{:?}", rows(&mut session, &format!("EXPLAIN ANALYZE {limited}")))
            .contains("switches 1")
    );
    assert_eq!(rows(&mut session, &limited), expected);
}
