//! Which columns are on the screen, and how wide.

use unicode_width::UnicodeWidthStr;

use super::worker::Window;

/// What stands before each column takes this much.
pub(super) const GAP: usize = 3;
/// A column is no wider unless there is room to spare, or it is told to be.
const USUAL_WIDEST: usize = 40;
const STEP: usize = 8;

#[derive(Default)]
pub(super) struct Columns {
    all: Vec<Column>,
    pub(super) current: usize,
    /// So many at the start never scroll away.
    pub(super) frozen: usize,
    /// The first of the others that is on the screen.
    first: usize,
}

#[derive(Clone, Default)]
struct Column {
    /// That of its widest value so far. It only grows, so that the columns do not jump about.
    natural: usize,
    chosen: Option<usize>,
    /// As it was last laid out.
    drawn: usize,
    is_hidden: bool,
}

pub(super) struct Placed {
    pub(super) column: usize,
    pub(super) width: usize,
}

impl Columns {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn shown(&self) -> Vec<usize> {
        (0..self.len()).filter(|column| !self.all[*column].is_hidden).collect()
    }

    pub(super) fn widen_for(&mut self, window: &Window) {
        /// For the sign of a column's order, and its rank among the sort keys.
        const HEADING_ROOM: usize = 3;
        self.all.resize(window.fields.len(), Column::default());
        for (position, (column, field)) in self.all.iter_mut().zip(window.fields.iter()).enumerate()
        {
            let cells =
                window.rows.iter().map(|row| row[position].as_deref().unwrap_or("NULL").width());
            column.natural =
                cells.fold(field.name().width() + HEADING_ROOM, usize::max).max(column.natural);
        }
    }

    pub(super) fn go_right(&mut self) {
        self.current =
            self.shown().into_iter().find(|column| *column > self.current).unwrap_or(self.current);
    }

    pub(super) fn go_left(&mut self) {
        self.current =
            self.shown().into_iter().rfind(|column| *column < self.current).unwrap_or(self.current);
    }

    pub(super) fn widen(&mut self) {
        self.choose_width(|width| width + STEP);
    }

    pub(super) fn narrow(&mut self) {
        self.choose_width(|width| width.saturating_sub(STEP).max(2));
    }

    fn choose_width(&mut self, changed: impl Fn(usize) -> usize) {
        if let Some(column) = self.all.get_mut(self.current) {
            column.chosen = Some(changed(column.chosen.unwrap_or(column.drawn)));
        }
    }

    /// The last one stays.
    pub(super) fn hide(&mut self) {
        let hidden = self.current;
        self.go_right();
        if self.current == hidden {
            self.go_left();
        }
        if self.current != hidden {
            self.all[hidden].is_hidden = true;
        }
    }

    pub(super) fn show_all(&mut self) {
        self.all.iter_mut().for_each(|column| column.is_hidden = false);
    }

    /// Freezes the columns up to the current one, or thaws them if those are the frozen ones.
    pub(super) fn toggle_frozen(&mut self) {
        self.frozen = if self.frozen == self.current + 1 { 0 } else { self.current + 1 };
    }

    /// The columns that begin within some room. It scrolls sideways as little as shows the whole current one.
    pub(super) fn lay_out(&mut self, room: usize) -> Vec<Placed> {
        if self.all.is_empty() {
            return Vec::new();
        }
        let shown = self.shown();
        self.share(&shown, room);
        let needed = |columns: &[usize]| {
            columns.iter().map(|column| self.all[*column].drawn + GAP).sum::<usize>()
        };
        let (frozen, moving) =
            shown.split_at(shown.partition_point(|column| *column < self.frozen));
        // Frozen columns give way before they would hide the current one.
        let has_room = self.current < self.frozen
            || needed(frozen) + needed(&[self.current]).min(room / 2) <= room;
        let (frozen, moving) = if has_room && needed(frozen) <= room {
            (frozen, moving)
        } else {
            (&[][..], &shown[..])
        };
        let left = room - needed(frozen);

        let mut first = moving.partition_point(|column| *column < self.first);
        if let Ok(current) = moving.binary_search(&self.current) {
            first = first.min(current);
            while first < current && needed(&moving[first..=current]) > left {
                first += 1;
            }
        }
        while first > 0 && needed(&moving[first - 1..]) <= left {
            first -= 1;
        }
        let begun = (first..moving.len())
            .take_while(|end| needed(&moving[first..*end]) < left)
            .map(|at| &moving[at]);
        let placed = frozen
            .iter()
            .chain(begun)
            .map(|&column| Placed { column, width: self.all[column].drawn })
            .collect();
        self.first = moving.get(first).copied().unwrap_or(0);
        placed
    }

    /// Raises the limit on width for as long as every column still fits.
    fn share(&mut self, shown: &[usize], room: usize) {
        let width =
            |column: &Column, limit: usize| column.chosen.unwrap_or(column.natural.min(limit));
        let fits = |limit: &usize| {
            shown.iter().map(|column| width(&self.all[*column], *limit) + GAP).sum::<usize>()
                <= room
        };
        let limit = (USUAL_WIDEST..=room).take_while(fits).last().unwrap_or(USUAL_WIDEST);
        self.all.iter_mut().for_each(|column| column.drawn = width(column, limit));
    }
}
