//! Three ways to find the positions at which a condition over several tables is true.

use anyhow::Result;
use scrollql::engine::col;
use scrollql::operators::{PlanBuilder, Scan, Selection, Strategy};
use scrollql::{Cursor, CursorModel, Database};

use super::jump::count_and_read;
use crate::contest::{Role, timed};
use crate::{Contest, Judge};

pub(super) fn compare(traders: &Database, judge: &mut dyn Judge) -> Result<()> {
    if !judge.wants("V2") {
        return Ok(());
    }
    let snapshot = traders.store().snapshot();
    let scans = ["orders", "employees", "customers"]
        .map(|name| snapshot.table(name).map(|table| Scan::table(&table)));
    let scans = scans.into_iter().collect::<Result<Vec<_>, _>>()?;
    let [by_four, early] = [col("orders.employee").eq(4), col("customers.id").lt(10)];
    for (name, condition) in
        [("V2 AND", by_four.clone().and(early.clone())), ("V2 OR", by_four.or(early))]
    {
        let mut contest = Contest::new(name);
        for (name, strategy) in [
            ("virtual", Strategy::Virtual),
            ("expansion", Strategy::Expansion),
            ("direct filtering", Strategy::DirectFiltering),
        ] {
            let selection = Selection::new(scans.clone(), condition.clone()).strategy(strategy);
            let plan = PlanBuilder::selection(selection).build()?;
            contest.enter(name, Role::Subject(None), move |_, answer| {
                traders.memory().forget_all();
                timed(|| {
                    count_and_read(
                        Cursor::open(&plan, CursorModel::Static, &traders.environment())?,
                        900,
                        answer,
                    )
                })
            });
        }
        judge.hold(contest)?;
    }
    Ok(())
}
