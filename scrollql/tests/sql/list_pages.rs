//! What a grid asks of pages and cursors: offsets, finding a row, a token for each row, polling and secrecy.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use scrollql::{CursorModel, ErrorKind, Fetch, Page, PageRequest, Params, Session};

use crate::lists::LIBRARY;
use crate::support::{session_with, text};

const ENTRIES: &str = "CREATE TABLE entry (id INT PRIMARY KEY, secret TEXT);
    INSERT INTO entry SELECT i, 'salary ' || i FROM generate_series(1, 6) i";
const BY_ID: &str = "SELECT id FROM entry ORDER BY id";

fn ids(page: &mut Page) -> Vec<i64> {
    std::iter::from_fn(|| page.rows.next().unwrap().map(|row| row.get(0).unwrap())).collect()
}

fn fetch(session: &mut Session, sql: &str, request: PageRequest) -> Page {
    session.page(sql, (), &request.with_total()).unwrap()
}

#[test]
fn any_two_row_tokens_give_the_rows_between_them() {
    let mut session = session_with(ENTRIES);
    let tokens =
        fetch(&mut session, BY_ID, PageRequest::last(9).with_row_tokens()).row_tokens.unwrap();
    // A token outlives its row.
    session.execute("DELETE FROM entry WHERE id = 3", ()).unwrap();
    let all = [1, 2, 4, 5, 6];
    for (low, after) in (1..).zip(&tokens) {
        let above = Vec::from_iter(all.into_iter().filter(|id| *id > low));
        let below = Vec::from_iter(all.into_iter().filter(|id| *id < low));
        assert_eq!(ids(&mut fetch(&mut session, BY_ID, PageRequest::after(after, 9))), above);
        assert_eq!(ids(&mut fetch(&mut session, BY_ID, PageRequest::before(after, 9))), below);
        for (high, before) in (1..).zip(&tokens) {
            let between = Vec::from_iter(above.iter().copied().filter(|id| *id < high));
            let mut first = fetch(&mut session, BY_ID, PageRequest::between(after, before, 2));
            assert_eq!(ids(&mut first), between[..between.len().min(2)]);
            assert_eq!(first.next.is_some(), between.len() > 2);
            assert_eq!(first.offset, Some((all.len() - above.len()) as u128));

            let mut last = fetch(&mut session, BY_ID, PageRequest::last_between(after, before, 2));
            assert_eq!(ids(&mut last), between[between.len().saturating_sub(2)..]);
            assert_eq!(last.previous.is_some(), between.len() > 2);
            assert_eq!(
                last.offset,
                Some((all.iter().filter(|id| **id < high).count() - between.len().min(2)) as u128)
            );
        }
    }
}

#[test]
fn polling_past_either_end_gives_just_the_new_rows() {
    let mut session = session_with(ENTRIES);
    let page = fetch(&mut session, BY_ID, PageRequest::first(9));
    assert_eq!((page.previous, page.next), (None, None));
    let mut nothing_new = fetch(&mut session, BY_ID, PageRequest::after(page.end, 9));
    assert_eq!((ids(&mut nothing_new), nothing_new.offset), (vec![], Some(6)));
    let none = "SELECT id FROM entry WHERE id > 6 ORDER BY id DESC";
    let empty = fetch(&mut session, none, PageRequest::first(9));

    session.execute("INSERT INTO entry (id) VALUES (0), (7), (8)", ()).unwrap();
    assert_eq!(
        ids(&mut fetch(&mut session, BY_ID, PageRequest::after(nothing_new.end, 9))),
        [7, 8]
    );
    assert_eq!(ids(&mut fetch(&mut session, BY_ID, PageRequest::before(page.start, 9))), [0]);
    assert_eq!(ids(&mut fetch(&mut session, none, PageRequest::before(empty.start, 1))), [7]);
    assert_eq!(ids(&mut fetch(&mut session, none, PageRequest::after(empty.end, 1))), [8]);
}

#[test]
fn an_encrypted_token_shows_nothing_and_cannot_be_altered() {
    let mut session = session_with(ENTRIES);
    let sql = "SELECT id FROM entry ORDER BY secret";
    let shows_key = |token: &str| {
        URL_SAFE_NO_PAD.decode(token).unwrap().windows(6).any(|part| part == b"salary")
    };
    assert!(shows_key(&fetch(&mut session, sql, PageRequest::first(2)).end));
    let page =
        fetch(&mut session, sql, PageRequest::first(2).with_row_tokens().with_encrypted_tokens());
    let token = page.next.unwrap();
    assert!(
        !page
            .row_tokens
            .unwrap()
            .iter()
            .chain([&token, &page.start, &page.end])
            .any(|token| shows_key(token))
    );
    assert_eq!(ids(&mut fetch(&mut session, sql, PageRequest::after(&token, 2))), [3, 4]);

    let refuses = |session: &mut Session, sql, token: &str| {
        session.page(sql, (), &PageRequest::after(token, 2)).unwrap_err().kind()
            == ErrorKind::InvalidToken
    };
    for position in 0..token.len() {
        let other = if &token[position..=position] == "B" { "C" } else { "B" };
        assert!(refuses(
            &mut session,
            sql,
            &format!("{}{other}{}", &token[..position], &token[position + 1..])
        ));
        assert!(refuses(&mut session, sql, &token[..position]));
    }
    assert!(refuses(&mut session, BY_ID, &token));
    assert!(refuses(&mut session_with(ENTRIES), sql, &token));
}

#[test]
fn a_row_is_found_by_a_descent_and_its_page_knows_its_offset() {
    let mut session = session_with(LIBRARY);
    let newest = "SELECT id AS loan, lent FROM loan WHERE branch IN (1, 2) ORDER BY lent DESC";
    let counted = "SELECT b.id, b.shelf, count(l.id) FROM book b LEFT JOIN loan l ON l.book = b.id GROUP BY b.id ORDER BY b.shelf";
    for (sql, condition) in [
        ("SELECT id, name FROM reader ORDER BY name", "id = 77"),
        ("SELECT id, name FROM reader ORDER BY name", "name >= 'r5'"),
        ("SELECT id, due FROM loan ORDER BY due NULLS LAST", "id = 30000"),
        (newest, "lent < '2022-01-01'"),
        (counted, "id = 1234"),
    ] {
        let all = session.query(sql, ()).unwrap().read_all().unwrap();
        let mut page = fetch(&mut session, sql, PageRequest::find(condition, 3));
        let offset = page.offset.unwrap() as usize;
        assert_eq!(page.rows.read_all().unwrap(), all[offset..offset + 3], "{sql}");
        let matches = session
            .query(&format!("SELECT * FROM ({sql}) q WHERE {condition}"), ())
            .unwrap()
            .read_all()
            .unwrap();
        assert_eq!(all.iter().position(|row| matches.contains(row)), Some(offset), "{sql}");
        assert!(page.rows.rows_read() < 100, "{} for {sql}", page.rows.rows_read());
        let mut earlier = fetch(&mut session, sql, PageRequest::before(page.previous.unwrap(), 1));
        assert_eq!(earlier.rows.read_all().unwrap(), all[offset - 1..offset], "{sql}");
    }
}

#[test]
fn a_condition_is_found_on_either_side_of_any_row() {
    let mut session =
        session_with("CREATE TABLE t AS SELECT n, n * 7 % 5 AS k FROM generate_series(1, 30) AS n");
    let sql = "SELECT n FROM t ORDER BY k DESC";
    let mut all = session.page(sql, (), &PageRequest::first(30).with_row_tokens()).unwrap();
    let numbers = ids(&mut all);
    let matches = Vec::from_iter((0..30).filter(|row| numbers[*row as usize] % 4 == 0));
    for (row, token) in (0..).zip(all.row_tokens.unwrap()) {
        let mut found = |request: PageRequest| {
            let mut page = session.page(sql, (), &request.with_total()).unwrap();
            page.offset.filter(|_| !ids(&mut page).is_empty())
        };
        assert_eq!(
            found(PageRequest::find_after(&token, "n % 4 = 0", 1)),
            matches.iter().copied().find(|other| *other > row)
        );
        assert_eq!(
            found(PageRequest::find_before(&token, "n % 4 = 0", 1)),
            matches.iter().copied().rfind(|other| *other < row)
        );
    }
}

#[test]
fn a_condition_that_fixes_a_key_is_found_on_either_side_of_any_row() {
    let mut session = session_with(
        "CREATE TABLE t (id INT PRIMARY KEY, g INT); CREATE INDEX ON t (g);
         INSERT INTO t SELECT n, nullif(n % 4, 3) FROM generate_series(0, 6) AS n",
    );
    for sql in [
        "SELECT id AS x, g AS y FROM t",
        "SELECT id AS x, g AS y FROM t ORDER BY g DESC",
        "SELECT a.id AS x, b.id AS y FROM t a, t b ORDER BY 1, 2",
        "SELECT a.id AS x, b.g AS y FROM t a JOIN t b ON a.g = b.g ORDER BY 2, 1 DESC",
        "SELECT g AS x, count(*) AS y FROM t GROUP BY g ORDER BY 2",
        "SELECT id AS x, g AS y FROM t UNION ALL SELECT g, id FROM t ORDER BY 1",
    ] {
        let mut all = session.page(sql, (), &PageRequest::first(99).with_row_tokens()).unwrap();
        let rows = all.rows.read_all().unwrap();
        for condition in ["x = 2", "y = 2", "x = 2 AND y = 2", "x = y", "y IS NULL", "x IN (1)"] {
            let matches = crate::support::rows(
                &mut session,
                &format!("SELECT * FROM ({sql}) q WHERE {condition}"),
            );
            let is_match = |row: &usize| matches.contains(&rows[*row]);
            for (row, token) in all.row_tokens.iter().flatten().enumerate() {
                let mut found = |request: PageRequest| {
                    let offset = session.page(sql, (), &request.with_total()).unwrap().offset;
                    offset.map(|offset| offset as usize).filter(|offset| *offset < rows.len())
                };
                let after = found(PageRequest::find_after(token, condition, 1));
                let before = found(PageRequest::find_before(token, condition, 1));
                let expected = ((row + 1..rows.len()).find(is_match), (0..row).rfind(is_match));
                assert_eq!((after, before), expected, "{condition} from row {row} of {sql}");
            }
        }
    }
}

#[test]
fn a_condition_to_find_takes_parameters_and_may_meet_no_row() {
    let mut session = session_with(ENTRIES);
    let sql = "SELECT id, secret FROM entry WHERE id > ? ORDER BY id LIMIT 4";
    let mut page = session.page(sql, [1, 4], &PageRequest::find("id = ?", 1).with_total()).unwrap();
    assert_eq!((ids(&mut page), page.offset, page.total), (vec![4], Some(2), Some(4)));
    // Its tokens are the query's own.
    assert_eq!(ids(&mut session.page(sql, [1], &PageRequest::after(page.end, 9)).unwrap()), [5]);
    let named = Params::default().and("least", 1).and("id", 3);
    let sql_by_name = "SELECT id FROM entry WHERE id > :least ORDER BY id";
    assert_eq!(
        ids(&mut session
            .page(sql_by_name, named, &PageRequest::find("id > :least + :id", 9))
            .unwrap()),
        [5, 6]
    );

    let mut missing = session.page(sql, [1], &PageRequest::find("id = 6", 9).with_total()).unwrap();
    assert_eq!((ids(&mut missing), missing.offset, missing.next), (vec![], Some(4), None));
    for (condition, kind) in [
        ("salary = 1", ErrorKind::UnknownName),
        ("id", ErrorKind::Type),
        ("count(*) > 1", ErrorKind::Invalid),
        ("id = 1; DROP TABLE entry", ErrorKind::Syntax),
        ("", ErrorKind::Syntax),
        ("id = ?", ErrorKind::Parameter),
    ] {
        assert_eq!(
            session.page(sql, [1], &PageRequest::find(condition, 1)).unwrap_err().kind(),
            kind,
            "{condition}"
        );
    }
}

#[test]
fn a_cursor_of_each_model_knows_its_position() {
    for (model, after_a_delete) in [
        (CursorModel::Static, 4),
        (CursorModel::Keyset, 4),
        (CursorModel::Dynamic, 3),
        (CursorModel::FastForward, 4),
    ] {
        for sql in [BY_ID, "SELECT id FROM entry WHERE secret LIKE 's%' ORDER BY id"] {
            let mut session = session_with(ENTRIES);
            let mut cursor = session.cursor(sql, model, ()).unwrap();
            assert_eq!(cursor.position().unwrap(), None);
            cursor.fetch(Fetch::Relative(4)).unwrap();
            session.execute("DELETE FROM entry WHERE id = 1", ()).unwrap();
            assert_eq!(cursor.position().unwrap(), Some(after_a_delete), "{model}");
            assert_eq!(cursor.fetch(Fetch::Next).unwrap().unwrap().get::<i64>(0).unwrap(), 5);
            cursor.fetch(Fetch::Relative(9)).unwrap();
            assert_eq!(cursor.position().unwrap(), None);
        }
    }
    let mut session = session_with(LIBRARY);
    let mut cursor =
        session.cursor("SELECT id FROM loan ORDER BY lent DESC", CursorModel::Dynamic, ()).unwrap();
    cursor.fetch(Fetch::Last).unwrap();
    assert_eq!((cursor.position().unwrap(), cursor.rows_read() < 5), (Some(40_000), true));

    assert_eq!(text(&mut session, "SELECT @@CURSOR_POSITION"), "0");
    session
        .execute_script(
            "DECLARE c SCROLL CURSOR FOR SELECT id FROM reader; FETCH LAST FROM c; MOVE BACKWARD 10 IN c",
        )
        .unwrap();
    assert_eq!(text(&mut session, "SELECT @@CURSOR_POSITION"), "1990");
}

#[test]
fn a_token_loses_no_row_where_a_filter_fixes_a_column_in_the_middle_of_the_order() {
    let mut session = session_with(
        "CREATE TABLE t (p INT, q INT, b INT, PRIMARY KEY (p, q)); CREATE INDEX ON t (b, q);
         INSERT INTO t SELECT i / 4, i % 4, i * 7 % 11 % 3 FROM generate_series(0, 39) i",
    );
    for direction in ["ASC", "DESC"] {
        let numbered = format!(
            "SELECT *, row_number() OVER (ORDER BY b {direction}, q {direction}, p {direction}) k FROM t"
        );
        let sql = format!(
            "SELECT * FROM ({numbered}) w WHERE q = 1 ORDER BY b, q OPTION (DISABLE (RANKS))"
        );
        let mut whole = fetch(&mut session, &sql, PageRequest::first(10).with_row_tokens());
        let all = whole.rows.read_all().unwrap();
        assert_eq!(all.len(), 10);
        for (at, token) in whole.row_tokens.unwrap().iter().enumerate() {
            let mut after = fetch(&mut session, &sql, PageRequest::after(token, 10));
            assert_eq!(after.rows.read_all().unwrap(), all[at + 1..], "{sql}");
            let mut before = fetch(&mut session, &sql, PageRequest::before(token, 10));
            assert_eq!(before.rows.read_all().unwrap(), all[..at], "{sql}");
        }
    }
}
