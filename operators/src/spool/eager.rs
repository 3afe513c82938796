//! The eager spool.

use scrollql_engine::{
    Buffered, Context, Edge, Input, Operator, Parts, Producer, Progress, Result, RowBuffer,
    Snapshot,
};

use crate::support::row_reader::RowReader;

pub(super) fn operator(input: Input, context: &Context) -> Box<dyn Operator> {
    Buffered::boxed(Eager { input, snapshot: Snapshot::default() }, context)
}

struct Eager {
    input: Input,
    snapshot: Snapshot,
}

impl Producer for Eager {
    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input)
    }

    fn produce(&mut self, rows: &mut RowBuffer) -> Result<Progress> {
        self.input.rewind(Edge::Start)?;
        let mut reader = RowReader::new(&mut self.input, u128::MAX);
        while reader.next(&mut self.input)? {
            rows.push(&reader.row(&self.input), self.input.plan().fields().len())?;
        }
        // Opening closes it first, which frees what it holds.
        self.input.open(&self.snapshot).map(|()| Progress::Done)
    }

    fn open(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.snapshot = snapshot.clone();
        self.input.open(snapshot)
    }

    fn close(&mut self) {
        self.snapshot = Snapshot::default();
        self.input.close();
    }
}
