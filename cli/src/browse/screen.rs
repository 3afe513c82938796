//! The loop that runs a grid, and the grids that one opens.

use std::io;
use std::time::Duration;

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{
    self, DisableMouseCapture, EnableMouseCapture, Event, KeyEventKind,
};
use ratatui::crossterm::execute;
use scrollql::{Database, Statement, Value};

use super::fetcher::Fetcher;
use super::grid::Grid;
use super::keys::Reaction;
use super::listing::{Filter, Query};
use super::view;
use crate::stop::Stop;

pub(super) struct Screen<'d> {
    terminal: DefaultTerminal,
    database: &'d Database,
}

/// How a grid was left.
enum Exit {
    Closed,
    /// With the first value of the row.
    Chosen(Value),
    Quit,
}

impl<'d> Screen<'d> {
    pub(super) fn open(database: &'d Database) -> io::Result<Self> {
        let screen = Self { terminal: ratatui::try_init()?, database };
        execute!(io::stdout(), EnableMouseCapture).map(|()| screen)
    }

    pub(super) fn browse(&mut self, query: Query) -> Result<(), Stop> {
        self.run(&query, &mut Grid::default()).map(drop)
    }

    /// Shows a list of names, and the table of each that is chosen.
    pub(super) fn browse_tables(&mut self, names: &Query) -> Result<(), Stop> {
        let mut list = Grid::default();
        list.enter_does = Some("open");
        while let Exit::Chosen(name) = self.run(names, &mut list)? {
            let table = Statement::parse(&format!("SELECT * FROM {name}"))
                .map(|statement| Query { statement, values: Vec::new() });
            if let Exit::Quit = self.run_from(&mut list, table, Grid::default())? {
                break;
            }
        }
        Ok(())
    }

    /// A query that fails is reported in the grid that it was opened from.
    fn run_from(
        &mut self,
        parent: &mut Grid,
        query: scrollql::Result<Query>,
        mut grid: Grid,
    ) -> Result<Exit, Stop> {
        match query.map_err(Stop::from).and_then(|query| self.run(&query, &mut grid)) {
            Err(Stop::Failed(error)) => {
                parent.message = Some(error.message().into());
                Ok(Exit::Closed)
            }
            outcome => outcome,
        }
    }

    /// The queries run on other threads, so that the keys are always answered.
    fn run(&mut self, query: &Query, grid: &mut Grid) -> Result<Exit, Stop> {
        let mut fetcher = Fetcher::start(self.database, query.clone());
        loop {
            if let Some(reply) = fetcher.reply()
                && let Some(chosen) = grid.receive(reply)?
            {
                return Ok(Exit::Chosen(chosen));
            }
            if let Some(total) =
                grid.window.as_ref().and_then(|window| fetcher.count(&window.listing.filters))
            {
                grid.receive_total(total);
            }
            let size = self.terminal.size()?;
            grid.resize(view::rows_in(size.height));
            grid.next_job().into_iter().for_each(|job| fetcher.ask(job));
            self.terminal.draw(|frame| view::draw(grid, frame))?;

            // Most jobs take a moment, and a long one should not have to share its core with the drawing.
            let waited =
                grid.awaited.as_ref().map_or(Duration::MAX, |(_, since)| since.elapsed() / 4);
            let mut wait = waited.clamp(Duration::from_millis(2), Duration::from_millis(100));
            while event::poll(std::mem::take(&mut wait))? {
                match event::read()? {
                    Event::Mouse(mouse) => grid.point(mouse, size.width),
                    Event::Key(key) if key.kind != KeyEventKind::Release => match grid.press(key) {
                        Reaction::Quit => return Ok(Exit::Quit),
                        Reaction::Close => return Ok(Exit::Closed),
                        Reaction::StopJob => fetcher.cancel(),
                        Reaction::StopCounting => fetcher.cancel_count(),
                        Reaction::CountValues
                            if let Exit::Quit = self.count_values(query, grid)? =>
                        {
                            return Ok(Exit::Quit);
                        }
                        Reaction::CountValues | Reaction::Redraw => {}
                    },
                    _ => {}
                }
            }
        }
    }

    /// Shows the values of the current column, and filters by the one that is chosen.
    fn count_values(&mut self, query: &Query, grid: &mut Grid) -> Result<Exit, Stop> {
        let Some(window) = &grid.window else { return Ok(Exit::Closed) };
        let column = grid.columns.current;
        let counts = (window.listing.apply(query)).and_then(|rows| {
            rows.value_counts(column, window.fields[column].name(), window.fields.len())
        });
        let mut values = Grid::default();
        values.enter_does = Some("keep these rows");
        let exit = self.run_from(grid, counts, values)?;
        if let Exit::Chosen(value) = &exit {
            grid.add_filter(Filter::Equal { column, value: value.clone() });
        }
        Ok(exit)
    }
}

impl Drop for Screen<'_> {
    fn drop(&mut self) {
        drop(execute!(io::stdout(), DisableMouseCapture));
        ratatui::restore();
    }
}
