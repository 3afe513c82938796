//! Drawing the grid.

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Widget, Wrap};
use scrollql::Value;
use unicode_width::UnicodeWidthStr;

use super::columns::Placed;
use super::grid::{Grid, Mode, Prompt, Total};
use super::keys::HELP;
use super::listing::Filter;
use super::worker::{Task, Window};
use crate::output::{counted, fitted, grouped, printable};

const KEYS: &str = "/ search   f filter   s sort   c counts   g go to   ? help   q quit";

/// The heading, the status and the keys each take a line.
pub(super) fn rows_in(screen_height: u16) -> usize {
    usize::from(screen_height).saturating_sub(3).max(1)
}

pub(super) fn draw(grid: &mut Grid, frame: &mut Frame<'_>) {
    let [body, status, keys] =
        Layout::vertical([Constraint::Fill(1), Constraint::Length(1), Constraint::Length(1)])
            .areas(frame.area());
    let [table, bar] = Layout::horizontal([Constraint::Fill(1), Constraint::Length(1)]).areas(body);
    let gutter = grid
        .window
        .as_ref()
        .map_or(0, |window| grouped(window.first + window.rows.len() as u128).len());
    let columns = grid.columns.lay_out(usize::from(table.width).saturating_sub(gutter));
    let buffer = frame.buffer_mut();
    match (&grid.window, &grid.mode) {
        (_, Mode::Help) => help().render(body, buffer),
        (Some(window), Mode::Record(line)) => {
            record(grid, window).scroll((*line, 0)).render(body, buffer)
        }
        (Some(window), _) => {
            Paragraph::new(lines(grid, window, gutter, &columns, table.width.into()))
                .render(table, buffer);
            scroll_bar(window, grid.known_total(), bar, buffer);
        }
        (None, _) => {}
    }
    Line::from(status_text(grid)).reversed().render(status, buffer);
    last_line(grid, keys.width.into()).render(keys, buffer);
}

fn last_line(grid: &Grid, width: usize) -> Line<'static> {
    match (&grid.mode, &grid.message, grid.enter_does) {
        (Mode::Asking(prompt, typed), ..) => {
            let question = match prompt {
                Prompt::Row => "go to row or percent",
                Prompt::Value => "go to value",
                Prompt::Search => "search for",
                Prompt::Condition => "where",
                Prompt::Export => "export to file",
            };
            // The end of a long answer stays in sight.
            let whole = format!("{question}: {}█", printable(typed));
            let mut ends = whole.char_indices().map(|(at, _)| &whole[at..]);
            Line::from(ends.find(|end| end.width() <= width).unwrap_or_default().to_owned())
        }
        (_, Some(message), _) => Line::from(printable(message)).bold(),
        (Mode::Record(_), ..) => Line::from("↑↓ scroll   ←→ other rows   Enter back").dim(),
        (Mode::Help, ..) => Line::from("any key goes back").dim(),
        (Mode::Rows, None, Some(action)) => {
            Line::from(format!("Enter {action}   / search   s sort   ? help   q close")).dim()
        }
        (Mode::Rows, None, None) => Line::from(KEYS).dim(),
    }
}

fn help() -> Paragraph<'static> {
    let line = |[keys, meaning]: [&'static str; 2]| {
        Line::from(vec![format!(" {keys:<23}").bold(), meaning.into()])
    };
    Paragraph::new(Vec::from(HELP.map(line)))
}

fn lines(
    grid: &Grid,
    window: &Window,
    gutter: usize,
    columns: &[Placed],
    room: usize,
) -> Vec<Line<'static>> {
    let line = |number: String, cell: &dyn Fn(usize) -> Span<'static>| {
        let mut line = Line::from(format!("{number:>gutter$}").dim());
        let mut is_after_frozen = false;
        for &Placed { column, width } in columns {
            let is_frozen = column < grid.columns.frozen;
            line.push_span(if is_after_frozen && !is_frozen { " ┃ " } else { " │ " }.dim());
            is_after_frozen = is_frozen;
            // A number that is cut off by the edge must not look whole.
            let span = cell(column);
            let width = width.min(room.saturating_sub(line.width()));
            let text = fitted(&span.content, width);
            let padding = " ".repeat(width.saturating_sub(text.width()));
            let is_numeric = window.fields[column].data_type().is_numeric();
            line.push_span(span.content(if is_numeric {
                padding + &text
            } else {
                text + &padding
            }));
        }
        line
    };
    let headings = line(String::new(), &|column| {
        let name = heading(window, column).bold();
        if column == grid.columns.current { name.reversed() } else { name }
    });
    let searched = grid.searched.as_deref().map(str::to_lowercase);
    let cell = |text: &Option<String>| {
        let is_match = text
            .as_ref()
            .zip(searched.as_ref())
            .is_some_and(|(text, part)| text.to_lowercase().contains(part));
        if is_match { value(text).yellow().underlined() } else { value(text) }
    };
    let rows = (window.first..).zip(&window.rows).map(|(number, row)| {
        let cells = line(grouped(number + 1), &|column| cell(&row[column]));
        if number == grid.row { cells.reversed() } else { cells }
    });
    std::iter::once(headings).chain(rows).collect()
}

/// A column's name, with its order and, among several sort keys, its rank.
fn heading(window: &Window, column: usize) -> String {
    let name = printable(window.fields[column].name());
    let Some(order) = window.listing.order_of(column) else { return name };
    let keys = &window.listing.sort_keys;
    let rank = keys.iter().position(|key| key.column == column).filter(|_| keys.len() > 1);
    let sign = if order.is_descending() { '▼' } else { '▲' };
    format!("{name} {sign}{}", rank.map(|rank| (rank + 1).to_string()).unwrap_or_default())
}

fn value(cell: &Option<String>) -> Span<'static> {
    cell.clone().map_or("NULL".dim().italic(), Span::from)
}

fn record(grid: &Grid, window: &Window) -> Paragraph<'static> {
    let row = grid
        .row
        .checked_sub(window.first)
        .and_then(|number| window.rows.get(usize::try_from(number).ok()?));
    let cells = window.fields.iter().zip(row.into_iter().flatten());
    let lines = cells.map(|(field, cell)| {
        Line::from(vec![format!("{}: ", printable(field.name())).bold(), value(cell)])
    });
    Paragraph::new(Vec::from_iter(lines)).wrap(Wrap { trim: false })
}

/// The thumb is at an end only when the rows are. Until they are counted there is none.
fn scroll_bar(window: &Window, total: Option<u128>, area: Rect, buffer: &mut Buffer) {
    let track = area.height.saturating_sub(1);
    let thumb = total.map_or(0..0, |total| {
        let shown = window.rows.len() as f64;
        let hidden = total.saturating_sub(window.rows.len() as u128);
        let length = ((f64::from(track) * shown / total.max(1) as f64) as u16).max(1).min(track);
        let play = track - length;
        let start = match window.first {
            0 => 0,
            first if first >= hidden => play,
            first => ((f64::from(play) * first as f64 / hidden as f64).round() as u16)
                .max(1)
                .min(play.saturating_sub(1)),
        };
        start..start + length
    });
    for (line, place) in (0..).zip(area.positions().skip(1)) {
        let (symbol, style) =
            if thumb.contains(&line) { ("█", Style::new()) } else { ("░", Style::new().dim()) };
        buffer[place].set_symbol(symbol).set_style(style);
    }
}

fn status_text(grid: &Grid) -> String {
    let Some(window) = &grid.window else {
        return format!(" {}", activity(grid).unwrap_or_default());
    };
    let row = grouped(grid.row.saturating_add(1));
    let place = match grid.known_total() {
        Some(0) => "no rows".into(),
        Some(total) => format!("row {row} of {}", grouped(total)),
        None if grid.row >= i128::MAX as u128 => "going to the end".into(),
        None if grid.total == Total::Unknown => format!("row {row}"),
        None => format!("row {row}, counting…"),
    };
    let cost = || {
        format!(
            "{} read in {:.2} ms",
            counted(window.rows_read, "row"),
            window.time.as_secs_f64() * 1e3
        )
    };
    let mut parts = vec![place, activity(grid).unwrap_or_else(cost)];
    parts.push(format!("column {} of {}", grid.columns.current + 1, grid.columns.len()));
    let hidden = grid.columns.len() - grid.columns.shown().len();
    parts.extend((hidden > 0).then(|| format!("{hidden} hidden")));
    parts.extend(window.listing.filters.iter().map(|filter| match filter {
        Filter::Equal { column, value: Value::Null } => {
            format!("{} IS NULL", window.fields[*column].name())
        }
        Filter::Equal { column, value } => {
            format!("{} = {}", window.fields[*column].name(), value.as_ref().quoted())
        }
        Filter::Condition(sql) => sql.clone(),
    }));
    printable(&format!(" {}", parts.join(" │ ")))
}

/// What is being waited for, and for how long it has been.
fn activity(grid: &Grid) -> Option<String> {
    let (job, since) = grid.awaited.as_ref()?;
    let doing = match job.task {
        Task::Fetch { .. } | Task::Read { .. } => "fetching",
        Task::Follow { .. } | Task::Search { .. } | Task::GoToValue { .. } => "searching",
        Task::Export { .. } => "exporting",
    };
    Some(format!("{doing}… {:.1} s, Esc stops", since.elapsed().as_secs_f64()))
}
