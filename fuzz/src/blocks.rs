use std::collections::BTreeMap;
use std::sync::LazyLock;

use scrollql::engine::{Environment, Rows};
use scrollql::planner::{Command, Extensions};
use scrollql::storage::{MemoryDevice, Record, Store};
use scrollql::{CancelToken, Database, Options, Result, Statement};

/// The catalog, the roots, leaves, branches, and entries of the journal.
static SOUND: LazyLock<BTreeMap<u64, Vec<u8>>> = LazyLock::new(|| {
    let database =
        Database::open_on(MemoryDevice::default(), &Options::default()).expect("it is empty");
    let more = "; UPDATE t SET s = s || repeat('.', 800); ANALYZE; DELETE FROM u WHERE id = 2; UPDATE t SET n = 7 WHERE id = 12";
    database
        .session()
        .execute_script(&(crate::SHOP.to_owned() + more))
        .expect("the script is sound");
    database.store().raw_blocks().expect("it is in memory")
});

static STATEMENTS: LazyLock<[Statement; 6]> = LazyLock::new(|| {
    [
        "SELECT * FROM t WHERE d + n > 1 ORDER BY n DESC",
        "SELECT * FROM t JOIN u ON u.id = t.id ORDER BY s DESC LIMIT 3 OFFSET 2",
        "SELECT t.n, u.* FROM t JOIN u ON u.id = t.id WHERE t.id = 3 OPTION (FORCE (MERGED))",
        "SELECT * FROM v, (SELECT sum(f), max(at + i) FROM u WHERE day > '2000-01-01') q",
        "INSERT INTO u (id) VALUES (1)",
        "DELETE FROM t WHERE id % 2 = 0",
    ]
    .map(|sql| Statement::parse(sql).expect("it is SQL"))
});

/// Reads the bytes as a row. Then takes them as changes to the blocks of a sound file, and uses that.
/// A change is a block, two bytes of offset, how many bytes to remove and to put, and those to put.
pub fn blocks(mut bytes: &[u8]) {
    for field in 0..12 {
        drop(Record::new(bytes).get(field).map(|value| value.to_string()));
    }
    let mut blocks = SOUND.clone();
    while let [block, high, low, lengths, rest @ ..] = bytes {
        let (put, after) = rest.split_at(rest.len().min(usize::from(lengths & 15)));
        if let Some(block) = blocks.values_mut().nth(usize::from(*block) % SOUND.len()) {
            let start = usize::from(u16::from_be_bytes([*high, *low])) % (block.len() + 1);
            block.splice(
                start..block.len().min(start + usize::from(lengths >> 4)),
                put.iter().copied(),
            );
        }
        bytes = after;
    }
    let Ok(store) = Store::of_raw_blocks(blocks) else { return };
    store.check(&CancelToken::default()).expect("nothing stops the check");
    STATEMENTS.iter().for_each(|statement| drop(run(statement, &store)));
}

fn run(statement: &Statement, store: &Store) -> Result<()> {
    let mut transaction = store.begin()?;
    let environment = Environment::new(transaction.snapshot());
    match &*statement.plan(&environment, &Extensions::default())? {
        Command::Query(plan) => drop(Rows::open(plan, &environment)?.read_all()?),
        Command::Change(change) => drop(change.apply(&mut transaction, &environment)?),
        _ => {}
    }
    transaction.commit()
}
