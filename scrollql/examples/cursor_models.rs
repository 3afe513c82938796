//! What each cursor model sees of changes made after it is opened.
//!
//!     cargo run -p scrollql --example cursor_models

use scrollql::{CursorModel, Database, Fetch, FetchStatus, Result};

fn rest_after_changes(model: CursorModel) -> Result<String> {
    let mut session = Database::in_memory().session();
    session.execute_script(
        "CREATE TABLE queue (place INT PRIMARY KEY, name TEXT);
         INSERT INTO queue VALUES (1, 'Ann'), (2, 'Bo'), (3, 'Cy')",
    )?;
    let mut cursor = session.cursor("SELECT name FROM queue ORDER BY place", model, ())?;
    cursor.fetch(Fetch::Next)?;

    session.execute_script(
        "DELETE FROM queue WHERE place = 2;
         UPDATE queue SET name = 'Cyrus' WHERE place = 3;
         INSERT INTO queue VALUES (4, 'Di')",
    )?;

    let mut names = Vec::new();
    loop {
        let name = cursor.fetch(Fetch::Next)?.map(|row| row.get::<String>("name")).transpose()?;
        match (name, cursor.status()) {
            (Some(name), _) => names.push(name),
            (None, FetchStatus::Missing) => names.push("(a hole)".into()),
            (None, _) => return Ok(names.join(", ")),
        }
    }
}

fn main() -> Result<()> {
    println!("After Ann is fetched, Bo is deleted, Cy is renamed and Di is added. Then come:");
    for model in
        [CursorModel::Static, CursorModel::Keyset, CursorModel::Dynamic, CursorModel::FastForward]
    {
        println!("{:>12}: {}", model.to_string(), rest_after_changes(model)?);
    }
    Ok(())
}

#[test]
fn each_model_sees_what_it_promises() {
    let seen =
        [CursorModel::Static, CursorModel::Keyset, CursorModel::Dynamic].map(rest_after_changes);
    assert_eq!(seen.map(Result::unwrap), ["Bo, Cy", "(a hole), Cyrus", "Cyrus, Di"]);
    main().unwrap();
}
