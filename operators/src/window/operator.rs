//! The window operator, which holds one partition at a time.

use scrollql_engine::storage::FromValue;
use scrollql_engine::{
    Context, Direction, Edge, Evaluator, Input, Operator, Parts, Result, Row, SortBound, Value,
    ValueRef, bail,
};

use super::call::Compiled;
use super::partition::{Held, Partition, skip_partitions};
use super::sliding::Sliding;
use super::{Window, WindowFunction};

pub(super) struct WindowOperator {
    input: Input,
    /// For the partition's keys, the order's, and then each call.
    evaluators: Vec<Evaluator>,
    partition_columns: Vec<usize>,
    held: Held,
    /// `None` before the first row.
    current: Option<usize>,
    calls: Vec<CallState>,
}

struct CallState {
    call: Compiled,
    sliding: Option<Sliding>,
    /// The first of the current row's peers, and the row after the last, as far as either is known.
    peers: [usize; 2],
    result: Value,
}

impl WindowOperator {
    pub(super) fn new(window: &Window, context: &Context) -> Result<Self> {
        let Window { input, partition, order, calls } = window;
        let programs = [&partition.keys, &order.keys]
            .into_iter()
            .chain(calls.iter().map(|call| &call.program));
        let state = |call: &Compiled| CallState {
            call: call.clone(),
            sliding: call.aggregate.clone().map(|call| Sliding::new(call, context)),
            peers: [0; 2],
            result: Value::Null,
        };
        Ok(Self {
            input: context.input(input)?,
            evaluators: programs.map(|program| program.evaluator()).collect(),
            partition_columns: window.partition_columns(),
            held: Held::new(
                context.row_buffer().read_at(1 + 2 * calls.len()),
                input.fields().len(),
                context,
            ),
            current: None,
            calls: calls.iter().map(state).collect(),
        })
    }

    fn forget(&mut self) {
        self.held.clear();
        self.current = None;
        self.calls.iter_mut().for_each(CallState::restart);
    }
}

impl CallState {
    fn restart(&mut self) {
        self.peers = [0; 2];
        self.call.edges.restart();
        self.sliding.iter_mut().for_each(Sliding::restart);
    }

    fn compute(
        &mut self,
        current: usize,
        rows: &mut Partition<'_>,
        program: &mut Evaluator,
    ) -> Result<()> {
        use WindowFunction as F;
        let Compiled { function, arguments, edges, .. } = &mut self.call;
        if let Some(sliding) = &mut self.sliding {
            let frame = edges.around(current, rows, program)?;
            return sliding.update(frame, rows, program, &mut self.result);
        }
        let mut count =
            |position| <Option<i64>>::from_value(program.value(position, rows.at(current)?)?);
        let count = match function {
            F::Ntile => count(0)?,
            F::Lag | F::Lead | F::NthValue if *arguments > 1 => count(1)?,
            _ => Some(1),
        };
        let Some(count) = count else {
            self.result = Value::Null;
            return Ok(());
        };
        if count < 1 && matches!(function, F::Ntile | F::NthValue) {
            bail!(InvalidValue, "{function} needs a number from 1, not {count}");
        }
        let source = match function {
            F::Lag => current.checked_add_signed(count.saturating_neg() as isize),
            F::Lead => current.checked_add_signed(count as isize),
            F::FirstValue | F::NthValue => {
                edges.around(current, rows, program)?.nth(count as usize - 1)
            }
            F::LastValue => edges.around(current, rows, program)?.next_back(),
            _ => {
                self.result = self.ranking(current, count as usize, rows)?;
                return Ok(());
            }
        };
        self.result.assign(match source {
            Some(row) if rows.has(row)? => program.value(0, rows.at(row)?)?,
            _ if *arguments == 3 => program.value(2, rows.at(current)?)?,
            _ => ValueRef::Null,
        });
        Ok(())
    }

    fn ranking(&mut self, current: usize, tiles: usize, rows: &mut Partition<'_>) -> Result<Value> {
        let group = rows.group_of(current)?;
        let [first, after] = &mut self.peers;
        if current > 0 && rows.group_of(current - 1)? != group {
            *first = current;
        }
        Ok(match self.call.function {
            WindowFunction::Rank => (*first as i64 + 1).into(),
            WindowFunction::DenseRank => group.into(),
            WindowFunction::PercentRank => (*first as f64 / (rows.len()? - 1).max(1) as f64).into(),
            WindowFunction::CumeDist => {
                while rows.has(*after)? && rows.group_of(*after)? <= group {
                    *after += 1;
                }
                (*after as f64 / rows.len()? as f64).into()
            }
            WindowFunction::Ntile => {
                // The first tiles take the rows that are left over, one each.
                let size = rows.len()? / tiles;
                let larger = rows.len()? % tiles;
                let tile = if current < larger * (size + 1) {
                    current / (size + 1)
                } else {
                    (current - larger) / size
                };
                (tile as i64 + 1).into()
            }
            _ => (current as i64 + 1).into(),
        })
    }
}

impl Operator for WindowOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.forget();
        self.input.rewind(to)
    }

    fn next(&mut self, _: Direction) -> Result<bool> {
        let (keys, programs) = self.evaluators.split_at_mut(2);
        let mut rows = Partition { held: &mut self.held, input: &mut self.input, keys };
        let mut current = self.current.map_or(0, |row| row + 1);
        if !rows.has(current)? {
            self.calls.iter_mut().for_each(CallState::restart);
            current = 0;
            if !rows.advance()? {
                return Ok(false);
            }
        }
        self.current = Some(current);
        for (call, program) in self.calls.iter_mut().zip(programs) {
            call.compute(current, &mut rows, program)?;
        }
        self.held.rows.visit(current)
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        match index.checked_sub(self.input.plan().fields().len()) {
            Some(call) => Ok(self.calls[call].result.as_ref()),
            None => self.held.rows.column(index),
        }
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.forget();
        skip_partitions(&mut self.input, &self.partition_columns, bound)?;
        self.held.start_from(&self.input);
        Ok(())
    }

    fn close(&mut self) {
        self.forget();
        self.parts().close();
    }

    fn pause(&mut self) -> Result<()> {
        self.held.rows.release()?;
        self.calls.iter_mut().flat_map(|call| &mut call.sliding).try_for_each(Sliding::release)?;
        self.input.pause()
    }

    fn resume(&mut self) -> Result<()> {
        self.held.rows.visit(self.current.unwrap_or(0))?;
        self.input.resume()
    }
}
