//! What the keys and the mouse do.

use ratatui::crossterm::event::{
    KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind,
};
use scrollql::engine::Direction;

use super::grid::{Grid, Mode, Prompt, Total};
use super::listing::Filter;
use super::worker::Task;

pub(super) const HELP: [[&str; 2]; 20] = [
    ["↑ ↓ ← →  or  k j h l", "Move by a row or a column"],
    ["PgUp PgDn Home End", "Move by a screen, or to an end"],
    ["g  or a digit", "Go to a row's number, or to a percentage such as 75%"],
    ["=", "Go to a value of this column, such as a key"],
    ["/", "Search the columns that are shown"],
    ["n  N", "Go to the next match, or the previous one"],
    ["f", "Keep the rows that have this value"],
    ["w", "Keep the rows that meet an SQL condition"],
    ["u", "Undo the last filter"],
    ["s", "Sort by this column: up, then down, then not"],
    ["S", "The same, after the columns that are sorted by"],
    ["c", "Count the values of this column"],
    ["> <", "Widen this column, or narrow it"],
    ["- +", "Hide this column, or show them all"],
    ["z", "Freeze the columns up to this one, or thaw them"],
    ["Enter", "Show the whole row; ← and → then step through the rows"],
    ["e", "Export what is shown, as .csv, .tsv, .jsonl or .parquet"],
    ["Mouse", "Turn the wheel, click a row, or drag the scroll bar"],
    ["Esc", "Stop what is slow"],
    ["q", "Leave"],
];

/// What the grid cannot do by itself.
pub(super) enum Reaction {
    Redraw,
    StopJob,
    StopCounting,
    CountValues,
    /// Returns to the grid that this one was opened from, if there is one.
    Close,
    Quit,
}

impl Grid {
    pub(super) fn press(&mut self, key: KeyEvent) -> Reaction {
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            return if key.code == KeyCode::Char('c') { Reaction::Quit } else { Reaction::Redraw };
        }
        self.message = None;
        match (&mut self.mode, key.code) {
            (Mode::Rows, code) => return self.press_among_rows(code),
            (Mode::Asking(_, typed), KeyCode::Char(character)) if !character.is_control() => {
                typed.push(character)
            }
            (Mode::Asking(_, typed), KeyCode::Backspace) => drop(typed.pop()),
            (Mode::Asking(prompt, typed), KeyCode::Enter) if !typed.is_empty() => {
                let prompt = *prompt;
                let typed = std::mem::take(typed);
                self.mode = Mode::Rows;
                self.answer(prompt, typed);
            }
            (Mode::Asking(..), code) if !matches!(code, KeyCode::Esc | KeyCode::Enter) => {}
            (Mode::Record(line), KeyCode::Down | KeyCode::Char('j')) => {
                *line = line.saturating_add(1)
            }
            (Mode::Record(line), KeyCode::Up | KeyCode::Char('k')) => {
                *line = line.saturating_sub(1)
            }
            (Mode::Record(_), KeyCode::Right | KeyCode::Char('l')) => {
                self.go_to(self.row.saturating_add(1))
            }
            (Mode::Record(_), KeyCode::Left | KeyCode::Char('h')) => {
                self.go_to(self.row.saturating_sub(1))
            }
            _ => self.mode = Mode::Rows,
        }
        Reaction::Redraw
    }

    fn press_among_rows(&mut self, key: KeyCode) -> Reaction {
        let page = self.height() as u128;
        let column = self.columns.current;
        match key {
            KeyCode::Esc if self.awaited.is_some() => return Reaction::StopJob,
            KeyCode::Esc if self.total == Total::Counting => return Reaction::StopCounting,
            KeyCode::Char('q') => return Reaction::Close,
            KeyCode::Char('c') => return Reaction::CountValues,
            KeyCode::Down | KeyCode::Char('j') => self.go_to(self.row.saturating_add(1)),
            KeyCode::Up | KeyCode::Char('k') => self.go_to(self.row.saturating_sub(1)),
            KeyCode::PageDown | KeyCode::Char(' ') => self.scroll(|row| row.saturating_add(page)),
            KeyCode::PageUp | KeyCode::Char('b') => self.scroll(|row| row.saturating_sub(page)),
            KeyCode::Home => self.go_to(0),
            KeyCode::End | KeyCode::Char('G') => self.go_to(u128::MAX),
            KeyCode::Right | KeyCode::Char('l') => self.columns.go_right(),
            KeyCode::Left | KeyCode::Char('h') => self.columns.go_left(),
            KeyCode::Char('>') => self.columns.widen(),
            KeyCode::Char('<') => self.columns.narrow(),
            KeyCode::Char('-') => self.columns.hide(),
            KeyCode::Char('+') => self.columns.show_all(),
            KeyCode::Char('z') => self.columns.toggle_frozen(),
            KeyCode::Char(digit @ '0'..='9') => self.mode = Mode::Asking(Prompt::Row, digit.into()),
            KeyCode::Char('g' | ':') => self.ask(Prompt::Row),
            KeyCode::Char('=') => self.ask(Prompt::Value),
            KeyCode::Char('/') => self.ask(Prompt::Search),
            KeyCode::Char('w') => self.ask(Prompt::Condition),
            KeyCode::Char('e') => self.ask(Prompt::Export),
            KeyCode::Char('n') => self.search(Direction::Forward),
            KeyCode::Char('N') => self.search(Direction::Backward),
            KeyCode::Char('f') => self.filter_by_current_value(),
            KeyCode::Char('u') => self.rearrange(|listing| drop(listing.filters.pop())),
            KeyCode::Char('S') => self.rearrange(|listing| listing.cycle_sort(column)),
            KeyCode::Char('s') => self.rearrange(|listing| {
                listing.sort_keys.retain(|key| key.column == column);
                listing.cycle_sort(column);
            }),
            KeyCode::Char('?') => self.mode = Mode::Help,
            KeyCode::Enter if self.enter_does.is_some() => self.choose_current_row(),
            KeyCode::Enter => self.mode = Mode::Record(0),
            _ => {}
        }
        Reaction::Redraw
    }

    fn ask(&mut self, prompt: Prompt) {
        self.mode = Mode::Asking(prompt, String::new());
    }

    fn answer(&mut self, prompt: Prompt, typed: String) {
        match prompt {
            Prompt::Row => self.message = self.jump(&typed).err().map(String::from),
            Prompt::Value => {
                self.queue(Task::GoToValue { column: self.columns.current, value: typed })
            }
            Prompt::Condition => self.add_filter(Filter::Condition(typed)),
            Prompt::Export => {
                self.queue(Task::Export { path: typed, columns: self.columns.shown() })
            }
            Prompt::Search => {
                self.searched = Some(typed);
                self.search(Direction::Forward);
            }
        }
    }

    fn search(&mut self, direction: Direction) {
        match self.searched.clone() {
            Some(text) => self.queue(Task::Search {
                text,
                columns: self.columns.shown(),
                from: self.row,
                direction,
            }),
            None => self.ask(Prompt::Search),
        }
    }

    fn jump(&mut self, typed: &str) -> Result<(), &'static str> {
        const UNCLEAR: &str = "type a row's number, such as 1500, or a percentage, such as 75%";
        let typed = typed.replace([',', '_', ' '], "");
        let row = match typed.strip_suffix('%') {
            Some(percent) => {
                let percent: f64 = percent
                    .parse()
                    .ok()
                    .filter(|percent| (0.0..=100.0).contains(percent))
                    .ok_or(UNCLEAR)?;
                self.row_at(percent / 100.0).ok_or("the rows have not been counted")?
            }
            None => typed.parse::<u128>().map_err(|_| UNCLEAR)?.saturating_sub(1),
        };
        self.scroll(|_| row);
        Ok(())
    }

    /// The row that is some share of the way through.
    fn row_at(&self, share: f64) -> Option<u128> {
        let millionths = (share * 1e6).round() as u128;
        self.known_total().map(|total| {
            total / 1_000_000 * millionths + total % 1_000_000 * millionths / 1_000_000
        })
    }

    /// The rows are on the lines after the heading, and the scroll bar is in the screen's last column.
    pub(super) fn point(&mut self, mouse: MouseEvent, screen_width: u16) {
        const WHEEL_ROWS: u128 = 3;
        let line = usize::from(mouse.row.saturating_sub(1)).min(self.height().saturating_sub(1));
        let is_on_bar = mouse.column + 2 >= screen_width;
        match mouse.kind {
            MouseEventKind::ScrollDown => self.scroll(|row| row.saturating_add(WHEEL_ROWS)),
            MouseEventKind::ScrollUp => self.scroll(|row| row.saturating_sub(WHEEL_ROWS)),
            MouseEventKind::ScrollRight => self.columns.go_right(),
            MouseEventKind::ScrollLeft => self.columns.go_left(),
            MouseEventKind::Down(MouseButton::Left) | MouseEventKind::Drag(MouseButton::Left)
                if self.mode == Mode::Rows =>
            {
                if !is_on_bar {
                    self.go_to(
                        self.window.as_ref().map_or(0, |window| window.first) + line as u128,
                    );
                } else if let Some(row) =
                    self.row_at(line as f64 / self.height().saturating_sub(1).max(1) as f64)
                {
                    self.scroll(|_| row);
                }
            }
            _ => {}
        }
    }
}
