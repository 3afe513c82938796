//! The key lookup: for each input row, the one table row with a given primary key.

use std::ops::Range;
use std::sync::Arc;

use scrollql_engine::storage::{IndexCursor, Key, RecordWriter, Table};
use scrollql_engine::{
    Batch, BatchRequest, Capabilities, Context, DataType, Description, Direction, Edge, Evaluator,
    Expr, Field, Fields, Input, Landing, Lineage, MOST_TEXT_BYTES, Marker, MarkerReader, Operator,
    Parts, Plan, PlanNode, Program, Properties, Result, Row, Snapshot, SortBound, ValueRef,
    VectorBuilder, bail,
};

use crate::scan::table_fields;
use crate::support::batch_keys::encode_row;
use crate::{cost, support};

/// What a key lookup does when the table has no such row, or the key has a NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// Drops the input row, as an inner join does. The result is then not positional.
    Drop,
    /// Gives NULL for the table's columns, as a left join does.
    Null,
    /// Fails. For a key from the table's own index, or from a NOT NULL foreign key.
    Fail,
    /// Like [`Null`](Self::Null), and adds a last column, `missing`, which is true if the key has
    /// no NULL and yet no row. This is the lookup of a [keyset](crate::PlanBuilder::keyset), in
    /// which a NULL key is an outer join's padding.
    Flag,
}

/// The table that a key lookup reads, and the key that it looks for.
#[derive(Clone, Debug)]
#[must_use]
pub struct Lookup {
    table: Arc<Table>,
    key: Vec<Expr>,
    missing: Missing,
    alias: Option<String>,
    columns: Option<Vec<String>>,
}

impl Lookup {
    /// Looks up one expression of the input for each column of the table's primary key.
    pub fn new(
        table: &Arc<Table>,
        key: impl IntoIterator<Item: Into<Expr>>,
        missing: Missing,
    ) -> Self {
        let key = key.into_iter().map(Into::into).collect();
        Self { table: Arc::clone(table), key, missing, alias: None, columns: None }
    }

    /// Qualifies the added columns with this name, and not the table's.
    pub fn alias(self, alias: impl Into<String>) -> Self {
        Self { alias: Some(alias.into()), ..self }
    }

    /// Adds only these columns. By default it adds each declared column that the input does not
    /// have under the same qualifier.
    pub fn columns(self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { columns: Some(names.into_iter().map(Into::into).collect()), ..self }
    }
}

pub(crate) struct KeyLookup {
    input: Plan,
    table: Arc<Table>,
    table_fields: Fields,
    columns: Arc<[usize]>,
    key: Program,
    missing: Missing,
}

impl KeyLookup {
    pub(crate) fn new(input: Plan, lookup: Lookup) -> Result<Self> {
        let Lookup { table, key, missing, alias, columns } = lookup;
        let table_fields = table_fields(&table, alias.as_deref());
        let primary_key = table.primary_index().key();
        if key.len() != primary_key.len() {
            let name = table.name();
            let expected = primary_key.len();
            bail!(Invalid, "the primary key of {name} has {expected} columns, not {}", key.len());
        }
        let key = key.iter().zip(primary_key).map(|(value, column)| {
            value.resolve(input.fields())?.coerce(table_fields[column.column].data_type())
        });
        let key = Program::new(key.collect::<Result<Vec<_>>>()?);
        let is_new = |column: &usize| !input.fields().contains(&table_fields[*column]);
        let columns = match columns {
            Some(names) => {
                names.iter().map(|n| table.any_column_position(n)).collect::<Result<_>>()?
            }
            None => (0..table.columns().len()).filter(is_new).collect(),
        };
        Ok(Self { input, table, table_fields, columns, key, missing })
    }
}

impl PlanNode for KeyLookup {
    fn describe(&self) -> Description {
        let pairs = self.table.primary_index().key().iter().zip(self.key.expressions());
        let pairs = pairs.map(|(key, value)| {
            format!("{} = {}", self.table_fields[key.column], value.display(self.input.fields()))
        });
        let missing = match self.missing {
            Missing::Drop => "if missing: drop the row",
            Missing::Null => "if missing: NULL",
            Missing::Fail | Missing::Flag => "",
        };
        let label = format!("{} on ", self.table.name());
        Description::new(if self.missing == Missing::Flag { "KeysetLookup" } else { "KeyLookup" })
            .detail(support::labelled(&label, pairs, " AND "))
            .detail(missing)
    }

    fn properties(&self) -> Properties {
        let qualifier = self.table_fields[0].qualifier().unwrap_or_default();
        let flag = (self.missing == Missing::Flag)
            .then(|| Field::new("missing", DataType::Boolean).qualified(qualifier));
        let added = self
            .columns
            .iter()
            .map(|column| self.table_fields[*column].clone())
            .chain(flag)
            .collect();
        let mut capabilities = self.input.capabilities();
        let mut estimate = cost::lookup(self.input.estimate());
        if self.missing == Missing::Drop {
            capabilities = capabilities & Capabilities::DYNAMIC;
            estimate = cost::filter(estimate, estimate.rows);
        }
        Properties::new(self.input.fields().joined(&added))
            .order(self.input.order())
            .capabilities(capabilities & (Capabilities::DYNAMIC | Capabilities::POSITIONAL))
            .estimate(estimate)
            .evaluates(&self.key)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(KeyLookupOperator {
            input: context.input(&self.input)?,
            input_width: self.input.fields().len(),
            table: Arc::clone(&self.table),
            columns: Arc::clone(&self.columns),
            are_columns_adjacent: self.columns.windows(2).all(|pair| pair[0] + 1 == pair[1]),
            missing: self.missing,
            key_values: self.key.clone(),
            evaluator: self.key.evaluator(),
            context: context.clone(),
            cursor: None,
            key: Key::new(),
            found_key: Key::new(),
            key_has_null: false,
        }))
    }
}

struct KeyLookupOperator {
    input: Input,
    input_width: usize,
    table: Arc<Table>,
    columns: Arc<[usize]>,
    are_columns_adjacent: bool,
    missing: Missing,
    key_values: Program,
    evaluator: Evaluator,
    context: Context,
    cursor: Option<IndexCursor>,
    key: Key,
    /// The key of the row that the cursor is on, or empty. A repeat of it is not read again.
    found_key: Key,
    key_has_null: bool,
}

impl KeyLookupOperator {
    /// Looks up the input's current row, and says whether that row is to be delivered.
    fn look_up(&mut self) -> Result<bool> {
        let orders = self.table.primary_index().key().iter().map(|key| key.order);
        self.key_has_null =
            support::encode_key(&mut self.evaluator, &self.input, orders, &mut self.key)?;
        self.look_up_key()
    }

    fn look_up_key(&mut self) -> Result<bool> {
        if self.key == self.found_key {
            return Ok(true);
        }
        self.found_key.clear();
        if self.find_key()? {
            std::mem::swap(&mut self.key, &mut self.found_key);
            return Ok(true);
        }
        if self.missing == Missing::Fail {
            bail!(InvalidValue, "a key lookup found no row in {}", self.table.name());
        }
        Ok(self.missing != Missing::Drop)
    }

    fn find_key(&mut self) -> Result<bool> {
        let Some(cursor) = &mut self.cursor else { return Ok(false) };
        let found = support::seek(cursor, &self.key, &self.context)?;
        if found {
            self.context.note_row_read()?;
        }
        Ok(found)
    }
}

impl Operator for KeyLookupOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        while self.input.next(direction)? {
            if self.look_up()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match (index.checked_sub(self.input_width), &self.cursor) {
            (None, _) => self.input.column(index),
            (Some(added), _) if added == self.columns.len() => {
                Ok(ValueRef::Boolean(self.found_key.is_empty() && !self.key_has_null))
            }
            (Some(added), Some(cursor)) if !self.found_key.is_empty() => {
                cursor.record().get(self.columns[added])
            }
            (Some(_), _) => Ok(ValueRef::Null),
        }
    }

    fn copy_columns(&self, columns: Range<usize>, to: &mut RecordWriter) -> Result<()> {
        let [given, mut added] = support::split(columns, self.input_width);
        self.input.copy_columns(given, to)?;
        let record =
            self.cursor.as_ref().filter(|_| !self.found_key.is_empty()).map(IndexCursor::record);
        match record.zip(self.columns.get(added.clone())) {
            Some((record, [first, rest @ ..])) if self.are_columns_adjacent => {
                record.copy_columns(*first..first + 1 + rest.len(), to)
            }
            Some((record, fields)) => fields
                .chunk_by(|a, b| a + 1 == *b)
                .try_for_each(|run| record.copy_columns(run[0]..run[0] + run.len(), to)),
            None => added.try_for_each(|position| {
                self.column(self.input_width + position).map(|value| to.push(value))
            }),
        }
    }

    fn prefers_batches(&mut self) -> bool {
        self.missing != Missing::Flag && self.input.prefers_batches()
    }

    fn next_batch(&mut self, request: BatchRequest) -> Result<Option<Batch>> {
        let given = request.columns(0..self.input_width);
        let read = request.with_columns(given.clone().chain(self.evaluator.columns()));
        let Some(mut batch) = self.input.next_batch(read)? else { return Ok(None) };
        let keys = self.input.evaluate(&mut self.evaluator, &mut batch)?;
        let orders = Vec::from_iter(self.table.primary_index().key().iter().map(|key| key.order));
        let added = request.columns(self.input_width..self.input_width + self.columns.len());
        let mut added = Vec::from_iter(added.map(|column| (column, VectorBuilder::default())));
        let mut marks = Vec::with_capacity(batch.len());
        let mut text_bytes = 0;
        while marks.len() < batch.len() && text_bytes < MOST_TEXT_BYTES {
            encode_row(&keys, marks.len(), &orders, &mut self.key)?;
            let is_kept = self.look_up_key()?;
            marks.push(is_kept);
            let found = self.cursor.as_ref().filter(|_| !self.found_key.is_empty());
            text_bytes = 0;
            for (column, values) in added.iter_mut().filter(|_| is_kept) {
                match found {
                    Some(cursor) => values
                        .push_field(cursor.record(), self.columns[*column - self.input_width])?,
                    None => values.push(ValueRef::Null)?,
                }
                text_bytes += values.text_size();
            }
        }
        self.input.put_back(batch.split_off(marks.len()));
        batch.retain(&marks);
        let mut result = Batch::new(batch.len());
        for column in given {
            result.set_column(column, batch.column(column)?);
        }
        added
            .into_iter()
            .for_each(|(column, values)| result.set_column(column, Arc::new(values.finish())));
        Ok(Some(result))
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluator(&mut self.evaluator)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.cursor = Some(snapshot.cursor(self.table.primary_index())?);
        self.input.open(snapshot)
    }

    fn close(&mut self) {
        self.cursor = None;
        self.found_key.clear();
        self.parts().close();
    }

    fn pause(&mut self) -> Result<()> {
        self.cursor.iter_mut().for_each(IndexCursor::release);
        self.input.pause()
    }

    fn resume(&mut self) -> Result<()> {
        if !self.found_key.is_empty() {
            self.key.assign(&self.found_key);
            self.find_key()?;
        }
        self.input.resume()
    }

    /// Unless it may be padded, a column of the primary key equals the value that was looked up.
    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        let primary_key = self.table.primary_index().key();
        self.input.skip_to(&bound.for_input(|column| match column.checked_sub(self.input_width) {
            None => Lineage::Column(column),
            Some(added) if matches!(self.missing, Missing::Drop | Missing::Fail) => {
                let part = primary_key.iter().position(|key| key.column == self.columns[added]);
                part.map_or(Lineage::Unknown, |part| {
                    support::lineage(&self.key_values.expressions()[part])
                })
            }
            Some(_) => Lineage::Unknown,
        }))
    }

    fn count(&mut self) -> Result<u128> {
        self.input.count()
    }

    fn seek(&mut self, row: u128) -> Result<bool> {
        Ok(self.input.seek(row)? && self.look_up()?)
    }

    fn position(&mut self) -> Result<Option<u128>> {
        self.input.position()
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        self.input.mark(marker)
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        let is_there = self.input.restore(marker)? == Landing::OnRow && self.look_up()?;
        Ok(if is_there { Landing::OnRow } else { Landing::InGap })
    }
}
