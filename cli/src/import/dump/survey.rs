//! What a dump says of its tables only after it has filled them.
//!
//! A table is clustered on its primary key, and numbers its own rows. Those are best known when it is created, and so are
//! the columns whose values their types cannot hold.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::BufRead;

use scrollql::storage::TableName;
use scrollql::{Decimal, Result};

use super::for_each_statement;
use super::rows::{has_rows, is_copy_of_rows};
use super::script::Script;
use super::statement::{Words, key_of};

/// Its maps are by [`key_of`].
#[derive(Default)]
pub(super) struct Survey {
    /// The constraint that ALTER TABLE adds.
    pub(super) primary_keys: HashMap<String, Words>,
    /// For a table and a column, the sequence that numbers it.
    numbered: HashMap<(String, String), String>,
    sequences: HashMap<String, Sequence>,
    /// How many defaults draw on each sequence, by its name as written.
    draws: BTreeMap<String, usize>,
    /// The table that each partition is part of.
    parents: HashMap<String, TableName>,
    /// The tables and columns that have a value which only PostgreSQL's numbers and times can be.
    beyond_range: HashSet<(String, String)>,
}

#[derive(Clone, Copy)]
pub(super) struct Sequence {
    pub(super) next: i64,
    pub(super) step: i64,
}

impl Default for Sequence {
    fn default() -> Self {
        Self { next: 1, step: 1 }
    }
}

impl Sequence {
    pub(super) fn with_options(options: &Words) -> Self {
        let number_after = |words: &[&str]| {
            words.iter().find_map(|words| {
                let mut rest = options.clone();
                rest.skip_past(words).then(|| rest.integer())?
            })
        };
        Self {
            next: number_after(&["START WITH", "START"]).unwrap_or(1),
            step: number_after(&["INCREMENT BY", "INCREMENT"]).unwrap_or(1),
        }
    }
}

/// The sequence of a default such as `nextval('orders_id_seq'::regclass)`.
pub(super) fn sequence_in(default: &Words) -> Option<TableName> {
    let mut call = default.clone();
    let mut argument = call.eat("nextval").then(|| call.group())??;
    call.is_done().then(|| argument.quoted_table_name())?
}

/// The name that PostgreSQL gives the sequence of a serial or an identity column.
fn implied_sequence(table: &TableName, column: &str) -> TableName {
    TableName::new(table.schema(), format!("{}_{column}_seq", table.name()))
}

pub(super) fn survey(mut script: Script<impl BufRead>) -> Result<Survey> {
    let mut survey = Survey::default();
    for_each_statement(&mut script, |sql, script| {
        if is_copy_of_rows(sql) {
            survey.note_rows(Words::of(sql)?, script)?;
        } else if !has_rows(sql)
            && let Ok(words) = Words::of(sql)
        {
            for call in sql.split("nextval('").skip(1).filter(|_| words.has("TABLE")) {
                *survey.draws.entry(call.split('\'').next().unwrap_or(call).into()).or_default() +=
                    1;
            }
            survey.note(words)?;
        }
        Ok(())
    })?;
    Ok(survey)
}

impl Survey {
    pub(super) fn sequence(&self, name: &TableName) -> Sequence {
        self.sequences.get(&key_of(name)).copied().unwrap_or_default()
    }

    /// `declared` is what the column's own definition says.
    pub(super) fn numbering(
        &self,
        table: &TableName,
        column: &str,
        declared: Option<Sequence>,
    ) -> Option<Sequence> {
        if let Some(sequence) = self.numbered.get(&(key_of(table), column.into())) {
            return Some(self.sequences.get(sequence).copied().unwrap_or_default());
        }
        let set = self.sequences.get(&key_of(&implied_sequence(table, column)));
        declared.map(|declared| Sequence {
            next: set.map_or(declared.next, |set| set.next),
            ..declared
        })
    }

    pub(super) fn shared_sequences(&self) -> impl Iterator<Item = &str> {
        self.draws.iter().filter(|(_, draws)| **draws > 1).map(|(name, _)| name.as_str())
    }

    pub(super) fn is_partition(&self, table: &TableName) -> bool {
        self.parents.contains_key(&key_of(table))
    }

    /// The table that takes the rows of this one.
    pub(super) fn whole_of(&self, table: TableName) -> TableName {
        let ancestors =
            std::iter::successors(Some(&table), |child| self.parents.get(&key_of(child)));
        ancestors.take(self.parents.len() + 1).last().unwrap_or(&table).clone()
    }

    pub(super) fn is_beyond_range(&self, table: &TableName, column: &str) -> bool {
        self.beyond_range.contains(&(key_of(table), column.into()))
    }

    fn note_rows(&mut self, mut copy: Words, script: &mut Script<impl BufRead>) -> Result<()> {
        copy.eat("COPY");
        let table = key_of(&self.whole_of(copy.table_name()?));
        let columns = copy.group_items().iter_mut().map(Words::name).collect::<Result<Vec<_>>>()?;
        while let Some(row) = script.copy_row()? {
            for (column, _) in
                columns.iter().zip(row.split('\t')).filter(|(_, value)| is_beyond_range(value))
            {
                self.beyond_range.insert((table.clone(), column.clone()));
            }
        }
        Ok(())
    }

    fn note(&mut self, mut words: Words) -> Result<()> {
        if words.eat("CREATE SEQUENCE") {
            self.sequences.insert(key_of(&words.table_name()?), Sequence::with_options(&words));
        } else if words.eat("SELECT setval") || words.eat("SELECT pg_catalog . setval") {
            self.note_value(words.group_items());
        } else if words.eat("CREATE TABLE") {
            let table = words.table_name()?;
            if words.eat("PARTITION OF") {
                self.parents.insert(key_of(&table), words.table_name()?);
            }
        } else if words.eat("ALTER TABLE") {
            let table = words.table_name()?;
            words.list().into_iter().try_for_each(|action| self.note_action(&table, action))?;
        }
        Ok(())
    }

    /// The arguments are the sequence, a value, and whether that has been used.
    fn note_value(&mut self, mut arguments: Vec<Words>) {
        if let [name, value, rest @ ..] = &mut arguments[..]
            && let Some((name, value)) = name.quoted_table_name().zip(value.integer())
        {
            let sequence = self.sequences.entry(key_of(&name)).or_default();
            let is_unused = rest.first().is_some_and(|is_used| is_used.begins_with("false"));
            sequence.next = if is_unused { value } else { value.saturating_add(sequence.step) };
        }
    }

    fn note_action(&mut self, table: &TableName, mut action: Words) -> Result<()> {
        if let Some(key) = added_primary_key(&action) {
            self.primary_keys.entry(key_of(table)).or_insert(key);
        } else if action.eat("ATTACH PARTITION") {
            self.parents.insert(key_of(&action.table_name()?), table.clone());
        } else if action.eat("ALTER COLUMN") || action.eat("ALTER") {
            let column = action.name()?;
            let sequence = if action.eat("SET DEFAULT") {
                sequence_in(&action)
            } else if action.eat("ADD GENERATED") && action.skip_past("IDENTITY") {
                let mut options = action.group().unwrap_or(action);
                let sequence = Sequence::with_options(&options);
                let unnamed = implied_sequence(table, &column);
                let name = if options.skip_past("SEQUENCE NAME") {
                    options.table_name()?
                } else {
                    unnamed
                };
                self.sequences.insert(key_of(&name), sequence);
                Some(name)
            } else {
                None
            };
            self.numbered
                .extend(sequence.map(|sequence| ((key_of(table), column), key_of(&sequence))));
        }
        Ok(())
    }
}

fn is_beyond_range(value: &str) -> bool {
    ["infinity", "-infinity", "Infinity", "-Infinity", "NaN"].contains(&value)
        || value.ends_with(" BC")
        || has_too_many_digits(value)
}

/// Whether text is a plain number that a decimal would round.
pub(super) fn has_too_many_digits(text: &str) -> bool {
    let digits = if text.contains('.') { text.trim_end_matches('0') } else { text };
    digits.len() > Decimal::MAX_SCALE as usize
        && digits.bytes().all(|byte| byte.is_ascii_digit() || b"-.".contains(&byte))
        && Decimal::from_str_exact(digits).is_err()
}

/// The constraint, up to its list of columns, if an action of ALTER TABLE adds a primary key.
pub(super) fn added_primary_key(action: &Words) -> Option<Words> {
    let mut rest = action.clone();
    let is_key = rest.eat("ADD")
        && (rest.begins_with("CONSTRAINT") || rest.begins_with("PRIMARY KEY"))
        && rest.has("PRIMARY KEY");
    is_key.then(|| rest.until(&["INCLUDE", "WITH", "USING", "DEFERRABLE", "NOT"]))
}
