//! Making a table no wider than the terminal.

/// A rule and two spaces.
const BORDER: usize = 3;
/// Text is cut to no less than this. Columns are left out instead.
const NARROWEST: usize = 16;

/// What a column needs to be shown whole.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) width: usize,
    /// A number that is cut would be misread.
    pub(super) can_be_cut: bool,
}

/// The width of each column, or `None` for one that is left out.
///
/// Those that are left out lie together in the middle, and a column one character wide stands for them.
pub(super) fn widths(needs: &[Need], room: usize) -> Vec<Option<usize>> {
    let width = |column: usize, limit: usize| {
        let Need { width, can_be_cut } = needs[column];
        if can_be_cut { width.min(limit) } else { width }
    };
    let fits = |columns: &[usize], limit: usize| {
        let marker = if columns.len() < needs.len() { 1 + BORDER } else { 0 };
        1 + marker + columns.iter().map(|column| width(*column, limit) + BORDER).sum::<usize>()
            <= room
    };
    let from_both_ends = (0..needs.len())
        .map(|turn| if turn % 2 == 0 { turn / 2 } else { needs.len() - 1 - turn / 2 });
    let mut shown = Vec::from_iter(from_both_ends);
    while shown.len() > 1 && !fits(&shown, NARROWEST) {
        shown.pop();
    }
    let widest = needs.iter().map(|need| need.width).max().unwrap_or(0);
    let limit = (NARROWEST..=widest).rfind(|limit| fits(&shown, *limit)).unwrap_or(NARROWEST);
    (0..needs.len()).map(|column| shown.contains(&column).then(|| width(column, limit))).collect()
}
