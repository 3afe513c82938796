//! An Excel workbook. Each sheet is read twice: to find its header and its types, and to load it.

mod cells;

use std::fs::File;
use std::io::{self, BufReader, Read};

use calamine::{DataRef, Reader, SheetType, Xlsx};
use scrollql::engine::bail;
use scrollql::storage::names_match;
use scrollql::{DataType, Error, ErrorKind, Result, Session, Value, ValueRef};

use self::cells::value_of;
use super::arguments::Choices;
use super::input::{Input, limit_expansion};
use super::table::{self, MOST_COLUMNS, NewColumn};
use super::{Report, check_interrupt, progress_bar};
use crate::output::counted;

/// The parts other than sheets, of which the texts are the largest, are held in memory.
const MOST_HELD_BYTES: u64 = 128 << 20;
/// The header is looked for among so many rows that are not empty.
const LEADING_ROWS: usize = 20;

type Workbook = Xlsx<BufReader<File>>;

/// One that is not empty. It ends with its last value.
#[derive(Clone)]
struct Row {
    /// As the sheet shows it, from 1.
    number: u64,
    values: Vec<Value>,
}

/// The cells that are read as NULL though they are not empty.
#[derive(Default)]
struct Gaps {
    count: u64,
    first: Option<String>,
}

/// What a column has had.
#[derive(Clone, Default)]
struct Met {
    types: Vec<DataType>,
    /// Whether some text has had letters, or no digit.
    has_words: bool,
}

impl Met {
    fn note(&mut self, value: &Value) {
        let new = value.as_ref().data_type().filter(|data_type| !self.types.contains(data_type));
        self.types.extend(new);
        if let Value::Text(text) = value {
            self.has_words |=
                text.contains(char::is_alphabetic) || !text.contains(char::is_numeric);
        }
    }
}

fn unreadable(error: impl std::error::Error) -> Error {
    Error::new(
        ErrorKind::InvalidValue,
        format!("the file cannot be read as an xlsx workbook: {error}"),
    )
}

pub(super) fn import(session: &mut Session, input: Input<'_>, choices: &Choices) -> Result<Report> {
    limit_size(&input.file)?;
    let mut workbook =
        Workbook::new(BufReader::new(input.file.try_clone()?)).map_err(unreadable)?;
    let sheets =
        workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut names = Vec::from_iter(sheets.map(|sheet| sheet.name.clone()));
    if let Some(wanted) = &choices.sheet {
        let Some(found) = names.iter().find(|name| names_match(name, wanted)) else {
            bail!(
                UnknownName,
                "the workbook has no sheet named {wanted}; it has {}",
                names.join(", ")
            );
        };
        names = vec![found.clone()];
    }
    let mut report = Report::default();
    let mut sheets = Vec::new();
    for name in names {
        match leading_rows(&mut workbook, &name, choices)? {
            rows if rows.is_empty() => {
                report.warnings.push(format!("sheet {name} is empty, and is left out"))
            }
            rows => sheets.push((name, rows)),
        }
    }
    if sheets.is_empty() {
        bail!(InvalidValue, "the workbook has no values");
    } else if sheets.len() > 1 && choices.table.is_some() {
        bail!(
            Invalid,
            "the workbook has {} sheets; choose one for --table with --sheet",
            sheets.len()
        );
    }
    for (name, leading) in &sheets {
        let table = if sheets.len() == 1 && choices.sheet.is_none() {
            input.table_name(choices)?
        } else {
            choices.table.clone().unwrap_or(name.clone())
        };
        let mut sheet = Sheet { workbook: &mut workbook, name, warnings: Vec::new() };
        let loaded = sheet
            .import(session, &table, leading, choices)
            .map_err(|error| error.within(format_args!("sheet {name}")))?;
        report
            .warnings
            .extend(sheet.warnings.iter().map(|warning| format!("sheet {name}: {warning}")));
        report.add(loaded);
    }
    Ok(report)
}

/// The sizes that an archive states may be false, so its parts are expanded and counted.
fn limit_size(file: &File) -> Result<()> {
    const STEP_BYTES: u64 = 1 << 20;
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let [mut expanded, mut held] = [0, 0];
    for position in 0..archive.len() {
        let mut part = archive.by_index(position).map_err(unreadable)?;
        let name = String::from_utf8_lossy(part.name_raw()).into_owned();
        let is_held = !name.contains("/worksheets/") && !name.contains("/media/");
        while let length @ 1.. =
            io::copy(&mut part.by_ref().take(STEP_BYTES), &mut io::sink()).map_err(unreadable)?
        {
            expanded += length;
            held += if is_held { length } else { 0 };
            limit_expansion(file.metadata()?.len(), expanded).and_then(|()| check_interrupt())?;
            if held > MOST_HELD_BYTES {
                bail!(
                    Limit,
                    "the workbook's texts and styles are over the limit of {} MiB",
                    MOST_HELD_BYTES >> 20
                );
            }
        }
    }
    Ok(())
}

fn leading_rows(workbook: &mut Workbook, name: &str, choices: &Choices) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for_each_row(workbook, name, "finding the header", |row| {
        rows.extend(Some(row).filter(|row| row.number > choices.csv.skip.unwrap_or(0)));
        Ok(rows.len() < LEADING_ROWS)
    })?;
    Ok(rows)
}

impl Row {
    fn filled(&self) -> impl Iterator<Item = &Value> {
        self.values.iter().filter(|value| **value != Value::Null)
    }
}

struct Sheet<'s> {
    workbook: &'s mut Workbook,
    name: &'s str,
    warnings: Vec<String>,
}

impl Sheet<'_> {
    fn import(
        &mut self,
        session: &mut Session,
        table: &str,
        leading: &[Row],
        choices: &Choices,
    ) -> Result<Report> {
        let first = self.first_row(leading, choices);
        let is_named = first.filled().filter(|value| matches!(value, Value::Text(_))).count();
        let has_header = choices.csv.header || (!choices.csv.no_header && is_named > 0);
        if is_named < first.filled().count() && !choices.csv.header && !choices.csv.no_header {
            let [taken_for, option] =
                if has_header { ["the header", "--no-header"] } else { ["data", "--header"] };
            self.warnings.push(format!(
                "row {} is not all text, and is taken for {taken_for}; {option} says otherwise",
                first.number
            ));
        }
        let header = if has_header { &first.values[..] } else { &[] };
        let first_of_data = first.number + u64::from(has_header);

        let mut types = vec![Met::default(); header.len()];
        let gaps = for_each_row(self.workbook, self.name, "1/2 finding the types", |row| {
            if row.number >= first_of_data {
                types.resize(types.len().max(row.values.len()), Met::default());
                types.iter_mut().zip(&row.values).for_each(|(met, value)| met.note(value));
            }
            Ok(true)
        })?;
        if let Some(first) = gaps.first {
            self.warnings.push(format!(
                "{} with no value, such as {first}, taken for NULL",
                counted(gaps.count, "cell")
            ));
        }
        let name_at = |position: usize| {
            header.get(position).filter(|name| **name != Value::Null).map(Value::to_string)
        };
        let used =
            Vec::from_iter((0..types.len()).filter(|position| {
                name_at(*position).is_some() || !types[*position].types.is_empty()
            }));
        let columns = used
            .iter()
            .map(|position| self.column(name_at(*position).unwrap_or_default(), &types[*position]));
        let columns = Vec::from_iter(columns);

        table::load(session, table, &columns, choices, |rows| {
            let load = |row: Row| {
                let values = used.iter().zip(&columns).map(|(position, column)| {
                    row.values
                        .get(*position)
                        .map_or(ValueRef::Null, Value::as_ref)
                        .cast(column.data_type)
                });
                if row.number >= first_of_data {
                    rows.push(values.collect::<Result<Vec<_>>>()?)?;
                }
                Ok(true)
            };
            for_each_row(self.workbook, self.name, "2/2 loading", load).map(drop)
        })
    }

    /// A title has values in no more than half as many columns as the table.
    fn first_row<'r>(&mut self, leading: &'r [Row], choices: &Choices) -> &'r Row {
        let widest = leading.iter().map(|row| row.filled().count()).max().unwrap_or(0);
        let is_title =
            |row: &&Row| choices.csv.skip.is_none() && 2 * row.filled().count() <= widest;
        let (titles, rest) = leading.split_at(leading.iter().take_while(is_title).count());
        if !titles.is_empty() {
            let left_out = Vec::from_iter(
                titles.iter().flat_map(Row::filled).map(|value| value.as_ref().quoted()),
            )
            .join(", ");
            self.warnings.push(format!("the table is taken to begin at row {}, which leaves out {left_out}; --skip says otherwise", rest[0].number));
        }
        &rest[0]
    }

    fn column(&mut self, name: String, Met { types: met, has_words }: &Met) -> NewColumn {
        let name = Vec::from_iter(name.split_whitespace()).join(" ");
        let common = met
            .iter()
            .try_fold(met.first().copied().unwrap_or(DataType::Text), |all, own| all.common(*own));
        if common.is_none() {
            let met = Vec::from_iter(met.iter().map(DataType::to_string)).join(" and ");
            self.warnings.push(format!("column {name} has both {met}, and so is text"));
        } else if met == &[DataType::Text] && !has_words {
            self.warnings.push(format!(
                "column {name} has numbers or dates that the sheet holds as text, and so is text"
            ));
        }
        NewColumn { name, data_type: common.unwrap_or(DataType::Text) }
    }
}

/// Goes on for as long as `visit` returns true.
fn for_each_row(
    workbook: &mut Workbook,
    sheet: &str,
    activity: &'static str,
    mut visit: impl FnMut(Row) -> Result<bool>,
) -> Result<Gaps> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
    let bar = progress_bar(cells.dimensions().end.0.into()).with_message(activity);
    let mut gaps = Gaps::default();
    let mut row = Row { number: 0, values: Vec::new() };
    while let Some(cell) = cells.next_cell_with_formula().map_err(unreadable)? {
        let [number, position] = [u64::from(cell.pos.0) + 1, cell.pos.1.into()];
        let place = || format!("row {number}, column {}", position + 1);
        let gap = match (&cell.value, &cell.formula) {
            (DataRef::Error(error), _) => Some(error.to_string()),
            (DataRef::Empty, Some(_)) => Some("a formula that was never calculated".into()),
            _ => None,
        };
        if let Some(gap) = gap {
            gaps.count += 1;
            gaps.first.get_or_insert_with(|| format!("{gap} at {}", place()));
        }
        let value = value_of(cell.value).map_err(|error| error.within(place()))?;
        if value == Value::Null {
            continue;
        } else if position >= MOST_COLUMNS as u64 {
            bail!(Limit, "{} is past the limit of {MOST_COLUMNS} columns", place());
        } else if number != row.number {
            check_interrupt()?;
            bar.set_position(number);
            let done = std::mem::replace(&mut row, Row { number, values: Vec::new() });
            if !done.values.is_empty() && !visit(done)? {
                return Ok(gaps);
            }
        }
        row.values.resize(row.values.len().max(position as usize + 1), Value::Null);
        row.values[position as usize] = value;
    }
    if !row.values.is_empty() {
        visit(row)?;
    }
    Ok(gaps)
}
