//! One table in which any number of rows can be made to match, anywhere in an order.

use scrollql::ValueRef::{Integer, Text};

use super::{Dataset, Table, scaled, word};

impl Dataset {
    /// Each column but the note takes every value below the number of rows once. Along `placed`, the
    /// low values of `scattered` lie evenly, those of `early` at the start, and those of `late` at the end.
    pub(crate) fn grid(scale: f64, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let rows = scaled(1e6, scale);
        let [places, scores] = [(); 2].map(|()| {
            let mut values = Vec::from_iter(0..rows);
            random.shuffle(&mut values);
            values
        });
        let columns = "id INTEGER, placed INT NOT NULL, scattered INT NOT NULL, early INT NOT NULL, late INT NOT NULL, note TEXT";
        let mut grid = Table::new("grid", columns, "id");
        for (id, (placed, scattered)) in (0..).zip(places.into_iter().zip(scores)) {
            let numbers = [id, placed, scattered, placed, rows - 1 - placed].map(Integer);
            grid.push(numbers.into_iter().chain([Text(&word(&mut random))]));
        }
        let indexes = &["grid (placed)", "grid (scattered)", "grid (early)", "grid (late)"];
        Self::new(vec![grid], indexes)
    }
}
