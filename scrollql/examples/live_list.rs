//! A list that stays on its row while another thread writes. It sleeps until a commit concerns it, and
//! then learns which rows to redraw.
//!
//!     cargo run -p scrollql --example live_list

use std::time::Duration;

use scrollql::{Cursor, CursorModel, Database, Fetch, Refresh, Result};

const TICKETS: &str = "
    CREATE TABLE tickets (id INTEGER PRIMARY KEY, priority INTEGER NOT NULL, is_open BOOLEAN NOT NULL);
    INSERT INTO tickets SELECT value, value * 7919 % 1000, value % 4 > 0 FROM generate_series(1, 100000)";

const OPEN_TICKETS: &str =
    "SELECT id, priority FROM tickets WHERE is_open ORDER BY priority DESC, id";

/// Opens urgent tickets, which go to the top of the list, and closes some that are near it.
fn write(database: &Database) -> Result<()> {
    let mut session = database.session();
    for number in 1..=10 {
        session.execute("INSERT INTO tickets VALUES (?, 1000, true)", [100_000 + number])?;
        session.execute(
            "UPDATE tickets SET is_open = false WHERE id = ?",
            [number / 2 * 1000 + 321],
        )?;
        std::thread::sleep(Duration::from_millis(30));
    }
    Ok(())
}

fn current_ticket(list: &mut Cursor) -> Result<Option<i64>> {
    list.fetch(Fetch::Relative(0))?.map(|row| row.get("id")).transpose()
}

fn main() -> Result<()> {
    let database = Database::in_memory();
    let mut session = database.session();
    session.execute_script(TICKETS)?;

    let mut list = session.cursor(OPEN_TICKETS, CursorModel::Static, ())?;
    let mut watch = list.watch()?;
    list.fetch(Fetch::Absolute(50_000))?;
    let selected = current_ticket(&mut list)?;

    let writer = std::thread::spawn(move || write(&database));
    loop {
        let is_last_look = writer.is_finished();
        if watch.wait(Duration::from_millis(200))? {
            let Refresh::Changes(changes) = list.refresh()? else { continue };
            assert_eq!(current_ticket(&mut list)?, selected);
            println!(
                "removed {:?}, inserted {:?}: the selected ticket is row {} of {}",
                changes.removed,
                changes.inserted,
                list.position()?.unwrap_or(0),
                list.count()?
            );
        } else if is_last_look {
            break;
        }
    }
    writer.join().expect("the writer does not panic")?;

    // Ten tickets came in above it, and six went.
    assert_eq!(list.position()?, Some(50_004));
    Ok(())
}

#[test]
fn the_list_stays_on_its_row() {
    main().unwrap();
}
