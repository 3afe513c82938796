//! The tie sort: finishes an order of which its input gives the beginning, and stays dynamic.
//!
//! It holds one run of tied rows at a time, as sort keys and markers and never as rows. The run is
//! read again after a restore, so the operator's own marker is as small as any other.

use scrollql_engine::storage::{ByteList, Key};
use scrollql_engine::{
    BoundPart, Capabilities, Context, Description, Direction, Edge, Evaluator, Input, Landing,
    Lineage, Marker, MarkerReader, Operator, OrderedColumn, Parts, Plan, PlanNode, Properties,
    Reservation, Result, Row, SortBound, SortOrder, ValueRef, bail,
};

use crate::support::sort_keys::{self, SortKeys};
use crate::{SortKey, cost, support};

pub(crate) struct SortTies {
    input: Plan,
    given: SortKeys,
    rest: SortKeys,
}

impl SortTies {
    pub(crate) fn new(input: Plan, given: &[SortKey], rest: &[SortKey]) -> Result<Self> {
        if let Some(obstacle) = input.first_lacking(Capabilities::DYNAMIC) {
            bail!(Invalid, "{} is not dynamic; use sort", obstacle.node().describe().name);
        }
        let given = SortKeys::new(given, input.fields())?;
        let rest = SortKeys::new(rest, input.fields())?;
        given.require_of(&input)?;
        Ok(Self { input, given, rest })
    }
}

impl PlanNode for SortTies {
    fn describe(&self) -> Description {
        Description::new("SortTies")
            .detail(sort_keys::describe("among equal ", &self.given, self.input.fields()))
            .detail(sort_keys::describe("by ", &self.rest, self.input.fields()))
    }

    fn properties(&self) -> Properties {
        let input = self.input.estimate();
        let order = self.given.columns().chain(self.rest.columns());
        let positional = if support::search::skips_freely(&self.input) {
            Capabilities::POSITIONAL
        } else {
            Capabilities::NONE
        };
        Properties::new(self.input.fields().clone())
            .order(order.map_while(|key| key).collect::<Vec<_>>())
            .capabilities(Capabilities::DYNAMIC | positional)
            .estimate(cost::sort_ties(input, input.rows.sqrt()))
            .evaluates(&self.given.keys)
            .evaluates(&self.rest.keys)
    }

    fn inputs(&self) -> &[Plan] {
        std::slice::from_ref(&self.input)
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        Ok(Box::new(SortTiesOperator {
            input: context.input(&self.input)?,
            evaluators: [self.given.keys.evaluator(), self.rest.keys.evaluator()],
            orders: [self.given.orders.clone(), self.rest.orders.clone()],
            columns: [&self.given, &self.rest].map(|keys| keys.columns().collect()),
            run: TiedRows::default(),
            memory: context.reservation(),
            context: context.clone(),
            key: Key::new(),
            marker: Marker::default(),
        }))
    }
}

/// Rows that tie on the given keys.
#[derive(Default)]
struct TiedRows {
    shared_key: Key,
    /// In the input's order, each row's other keys and its marker.
    keys: ByteList,
    markers: ByteList,
    sorted: Vec<usize>,
    /// The place in `sorted` that a step forward goes to, and one more than a step backward does.
    ahead: usize,
    behind: usize,
}

impl TiedRows {
    fn key_at(&self, place: usize) -> Option<&[u8]> {
        self.sorted.get(place).map(|row| self.keys.get(*row))
    }

    /// `None` unless just one row has the key.
    fn place_of_only(&self, key: &[u8]) -> Option<usize> {
        let place = self.sorted.partition_point(|row| self.keys.get(*row) < key);
        (self.key_at(place) == Some(key) && self.key_at(place + 1) != Some(key)).then_some(place)
    }
}

/// In a marker: no other row had this row's keys, so they identify it.
const ALONE: &[u8] = &[1];

/// While the run is empty, the input is at the operator's own position.
struct SortTiesOperator {
    input: Input,
    /// Each for the given keys and then the rest.
    evaluators: [Evaluator; 2],
    orders: [Vec<SortOrder>; 2],
    columns: [Vec<Option<OrderedColumn>>; 2],
    run: TiedRows,
    memory: Reservation,
    context: Context,
    key: Key,
    marker: Marker,
}

const GIVEN: usize = 0;
const REST: usize = 1;

impl SortTiesOperator {
    /// Encodes some of the keys of the input's row.
    fn encode(&mut self, keys: usize) -> Result<&Key> {
        let orders = self.orders[keys].iter().copied();
        support::encode_key(&mut self.evaluators[keys], &self.input, orders, &mut self.key)?;
        Ok(&self.key)
    }

    fn forget_run(&mut self) {
        self.run = TiedRows::default();
        self.memory.release();
    }

    /// Reads the run that the input's row begins, in a direction, and stands just outside it.
    fn read_run(&mut self, direction: Direction) -> Result<()> {
        let mut run = TiedRows { shared_key: self.encode(GIVEN)?.clone(), ..TiedRows::default() };
        loop {
            run.keys.push(self.encode(REST)?);
            self.marker.clear();
            self.input.mark(&mut self.marker)?;
            run.markers.push(self.marker.as_bytes());
            self.memory.grow_to(sort_keys::memory_to_sort(&run.keys) + run.markers.size())?;
            if !self.input.next(direction)? || *self.encode(GIVEN)? != run.shared_key {
                break;
            }
        }
        if direction == Direction::Backward {
            let reversed: Vec<_> = (0..run.keys.len()).rev().collect();
            run.keys.keep(&reversed);
            run.markers.keep(&reversed);
            run.ahead = reversed.len();
            run.behind = reversed.len();
        }
        self.run = TiedRows { sorted: sort_keys::sorted_indexes(&run.keys, &self.context)?, ..run };
        Ok(())
    }

    /// Puts the input on a row of the run, by its place in the input's order.
    fn visit(&mut self, row: usize) -> Result<()> {
        self.input.restore(&mut MarkerReader::new(self.run.markers.get(row))).map(drop)
    }

    fn deliver(&mut self, place: usize) -> Result<()> {
        self.run.behind = place;
        self.run.ahead = place + 1;
        self.visit(self.run.sorted[place])
    }

    /// Goes to the gap before the first row of the run that is not before `key`. `earlier` is how
    /// many of the input's rows in this run are to count as before it if their keys are equal.
    fn find_in_run(&mut self, key: &[u8], earlier: usize) -> usize {
        let TiedRows { keys, sorted, .. } = &self.run;
        let place = sorted.partition_point(|row| (keys.get(*row), *row) < (key, earlier));
        self.run.behind = place;
        self.run.ahead = place;
        place
    }
}

/// The key for as many of a bound's parts as are these columns, and the parts that are left.
fn leading_key<'b, 'v>(
    columns: &[Option<OrderedColumn>],
    parts: &'b [BoundPart<'v>],
) -> (Key, Option<&'b [BoundPart<'v>]>) {
    let matched =
        parts.iter().zip(columns).take_while(|(part, column)| Some(part.key) == **column).count();
    let mut key = Key::new();
    parts[..matched].iter().for_each(|part| key.push(part.value, part.key.order));
    (key, (matched == columns.len()).then(|| &parts[matched..]))
}

impl Operator for SortTiesOperator {
    fn rewind(&mut self, to: Edge) -> Result<()> {
        self.forget_run();
        self.input.rewind(to)
    }

    fn next(&mut self, direction: Direction) -> Result<bool> {
        loop {
            let TiedRows { ahead, behind, ref sorted, .. } = self.run;
            let exit = match direction {
                Direction::Forward if ahead < sorted.len() => {
                    return self.deliver(ahead).map(|()| true);
                }
                Direction::Backward if behind > 0 => {
                    return self.deliver(behind - 1).map(|()| true);
                }
                Direction::Forward => sorted.len().checked_sub(1),
                Direction::Backward => (!sorted.is_empty()).then_some(0),
            };
            exit.map_or(Ok(()), |row| self.visit(row))?;
            if !self.input.next(direction)? {
                return Ok(false);
            }
            self.read_run(direction)?;
        }
    }

    fn column(&self, index: usize) -> Result<ValueRef<'_>> {
        self.input.column(index)
    }

    fn parts(&mut self) -> Parts<'_> {
        Parts::input(&mut self.input).and_evaluators(&mut self.evaluators)
    }

    fn close(&mut self) {
        self.forget_run();
        self.parts().close();
    }

    fn skip_to(&mut self, bound: &SortBound<'_>) -> Result<()> {
        self.forget_run();
        let is_given =
            |column| self.columns[GIVEN].iter().flatten().any(|key| key.column == column);
        let lineage =
            |column| if is_given(column) { Lineage::Column(column) } else { Lineage::Unknown };
        self.input.skip_to(&bound.for_input(lineage))?;
        let (shared_key, Some(rest)) = leading_key(&self.columns[GIVEN], bound.parts()) else {
            return Ok(());
        };
        while self.input.next(Direction::Forward)? {
            if *self.encode(GIVEN)? >= shared_key {
                self.read_run(Direction::Forward)?;
                if self.run.shared_key == shared_key {
                    self.find_in_run(&leading_key(&self.columns[REST], rest).0, 0);
                }
                break;
            }
        }
        Ok(())
    }

    fn count(&mut self) -> Result<u128> {
        self.input.count()
    }

    /// A run has the same rows in the input and in the result, so only the row's own run is sorted.
    fn seek(&mut self, row: u128) -> Result<bool> {
        self.forget_run();
        if !self.input.seek(row)? {
            return Ok(false);
        }
        let shared_key = self.encode(GIVEN)?.clone();
        let earlier = support::search::gallop(row, |distance| {
            Ok(self.input.seek(row - 1 - distance)? && *self.encode(GIVEN)? == shared_key)
        })?;
        self.input.seek(row - earlier)?;
        self.read_run(Direction::Forward)?;
        self.deliver(earlier as usize).map(|()| true)
    }

    fn mark(&self, marker: &mut Marker) -> Result<()> {
        let key = self.run.key_at(self.run.behind).unwrap_or_default();
        marker.push(&self.run.shared_key);
        marker.push(key);
        marker.push(if self.run.place_of_only(key).is_some() { ALONE } else { &[] });
        self.input.mark(marker)
    }

    fn restore(&mut self, marker: &mut MarkerReader<'_>) -> Result<Landing> {
        let shared_key = marker.item()?;
        let key = marker.item()?;
        let was_alone = marker.item()? == ALONE;
        self.forget_run();
        let is_there = self.input.restore(marker)? == Landing::OnRow
            && **self.encode(GIVEN)? == *shared_key
            && **self.encode(REST)? == *key;

        let mut earlier = 0;
        while self.input.next(Direction::Backward)? && **self.encode(GIVEN)? >= *shared_key {
            earlier += usize::from(*self.key == *shared_key);
        }
        while self.input.next(Direction::Forward)? && **self.encode(GIVEN)? < *shared_key {}
        if self.input.is_on_row() {
            self.read_run(Direction::Forward)?;
        }
        if *self.run.shared_key == *shared_key {
            let place = self.find_in_run(key, earlier);
            // An update can move a row in the input's order, and leave it where it was in this one.
            let found = if is_there {
                Some(place)
            } else {
                self.run.place_of_only(key).filter(|_| was_alone)
            };
            if let Some(place) = found {
                return self.deliver(place).map(|()| Landing::OnRow);
            }
        }
        Ok(Landing::InGap)
    }
}
