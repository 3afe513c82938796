//! What scrolling costs on the shop, in a file whose nodes are cached.

mod fast_forward;
mod jump;
mod mechanisms;
mod nested;
mod page;
mod strategies;

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use scrollql::{Database, Options, RowRef};
use scrollql_benches::{copy_to_sqlite, load_shop};

const PAGE: usize = 50;

fn read(row: RowRef<'_>) {
    for value in row.values() {
        black_box(value.unwrap());
    }
}

/// Reads every column of at most `limit` rows, and returns how many there were.
fn read_sqlite(
    statement: &mut rusqlite::Statement<'_>,
    params: impl rusqlite::Params,
    limit: usize,
) -> usize {
    let width = statement.column_count();
    let (mut rows, mut count) = (statement.query(params).unwrap(), 0);
    while count < limit
        && let Some(row) = rows.next().unwrap()
    {
        for column in 0..width {
            black_box(row.get_ref_unwrap(column));
        }
        count += 1;
    }
    count
}

fn all(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::default();
    options.memory_bytes = 8 << 30;
    let database = Database::open_with(folder.path().join("shop.db"), &options).unwrap();
    load_shop(&database, 1.0).unwrap();
    let sqlite = copy_to_sqlite(&database).unwrap();
    jump::all(criterion, &mut database.session(), &sqlite);
    strategies::all(criterion);
    page::all(criterion, &mut database.session(), &sqlite);
    fast_forward::all(criterion, &mut database.session(), &sqlite);
    nested::all(criterion, &mut database.session(), &sqlite);
    mechanisms::cached(criterion, &database);
    mechanisms::uncached(criterion);
}

criterion_group!(benches, all);
criterion_main!(benches);
