//! Generated tables, in a form that any engine can load.

mod folder;
mod grid;
mod shop;
mod tpch;
mod tracker;
mod traders;

pub(crate) use folder::queries_of_folder;
use scrollql::ValueRef;
use scrollql::storage::{ByteList, Record, RecordWriter};
pub(crate) use tpch::for_sqlite;
pub use tpch::tpch_queries;
pub(crate) use tracker::PROBE;

/// Some tables with their rows and indexes. A parent comes before the tables that refer to it.
#[derive(Debug)]
pub struct Dataset {
    pub(crate) tables: Vec<Table>,
    /// Each is a table and its columns: `orders (placed)`.
    indexes: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) name: String,
    /// Their definitions, with a comma and a space between two and nowhere else.
    columns: String,
    key: String,
    /// Each is some columns and their parent: `(customer_id) REFERENCES customers`.
    pub(crate) references: &'static [&'static str],
    records: ByteList,
    width: usize,
    writer: RecordWriter,
}

impl Dataset {
    fn new(tables: Vec<Table>, indexes: &[&str]) -> Self {
        Self { tables, indexes: indexes.iter().map(ToString::to_string).collect() }
    }
    pub(crate) fn create_indexes(&self) -> impl Iterator<Item = String> {
        let name = |on: &str| on.replace(['(', ')', ','], "").replace(' ', "_");
        self.indexes.iter().map(move |on| format!("CREATE INDEX {} ON {on}", name(on)))
    }
}

impl Table {
    fn new(name: &str, columns: impl Into<String>, key: &str) -> Self {
        let columns = columns.into();
        Self {
            name: name.into(),
            width: columns.split(", ").count(),
            columns,
            key: key.into(),
            references: &[],
            records: Default::default(),
            writer: Default::default(),
        }
    }

    fn referring(self, references: &'static [&'static str]) -> Self {
        Self { references, ..self }
    }

    fn push<'v>(&mut self, row: impl IntoIterator<Item = ValueRef<'v>>) {
        let record = self.writer.encode_values(row.into_iter().map(Ok));
        self.records.push(record.expect("generated rows are small"));
    }

    pub(crate) fn width(&self) -> usize {
        self.width
    }

    pub(crate) fn has_compound_key(&self) -> bool {
        self.key.contains(',')
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = ValueRef<'_>>> {
        (0..self.records.len()).map(|row| {
            let record = Record::new(self.records.get(row));
            (0..self.width).map(move |column| record.get(column).expect("the record was just made"))
        })
    }

    /// Declares only the foreign keys that are given.
    pub(crate) fn create(&self, references: &[&str]) -> String {
        let references = String::from_iter(
            references.iter().map(|reference| format!(", FOREIGN KEY {reference}")),
        );
        format!(
            "CREATE TABLE {} ({}, PRIMARY KEY ({}){references})",
            self.name, self.columns, self.key
        )
    }

    /// Writes the rows as lines, with `|` between values. No generated value holds one.
    pub(crate) fn write_text(&self, out: impl std::io::Write) -> std::io::Result<()> {
        use std::io::Write;
        let mut out = std::io::BufWriter::new(out);
        for row in self.rows() {
            for (column, value) in (1..).zip(row) {
                write!(out, "{value}{}", if column == self.width { '\n' } else { '|' })?;
            }
        }
        out.flush()
    }
}

fn scaled(rows: f64, scale: f64) -> i64 {
    (rows * scale).ceil() as i64
}

fn word(random: &mut fastrand::Rng) -> String {
    (0..12).map(|_| random.lowercase()).collect()
}
