//! Functions, tables and rules that a user registers.

use scrollql::engine::*;
use scrollql::operators::{JoinKind, PlanBuilder};
use scrollql::planner::Step;
use scrollql::{CustomTable, Database, PlannerRule};

use crate::support::{in_total_order, rows, scrolled_every_way, session_with, text};

/// Passes a plan's rows on, and declares only some of what it can do.
struct Declaring(Plan, Capabilities);

impl PlanNode for Declaring {
    fn describe(&self) -> Description {
        Description::new("Declaring")
    }

    fn properties(&self) -> Properties {
        Properties::new(self.0.fields().clone())
            .order(self.0.order())
            .capabilities(self.1 & self.0.capabilities())
    }

    fn inputs(&self) -> &[Plan] {
        self.0.node().inputs()
    }

    fn operator(&self, context: &Context) -> Result<Box<dyn Operator>> {
        self.0.node().operator(context)
    }
}

const ABILITIES: [Capabilities; 4] =
    [Capabilities::NONE, Capabilities::BACKWARD, Capabilities::LIST, Capabilities::DYNAMIC];

#[test]
fn a_custom_table_gives_a_stored_ones_rows_whatever_it_declares() {
    let mut session = session_with(
        "CREATE TABLE stored (k INT PRIMARY KEY, v INT); INSERT INTO stored SELECT n, n % 4 FROM generate_series(3, 60, 3) AS n",
    );
    let series = PlanBuilder::series(3, 60, 3)
        .project([col("value").alias("k"), (col("value") % 4).alias("v")])
        .build()
        .unwrap();
    for (abilities, table) in ABILITIES
        .into_iter()
        .flat_map(|own| [CustomTable::new, CustomTable::keyed].map(|table| (own, table)))
    {
        session.database().register_table(
            "custom",
            table(Plan::new(Declaring(series.clone(), abilities))).unwrap(),
        );
        for sql in [
            "SELECT * FROM #",
            "SELECT * FROM # WHERE k > 10 AND k <= 45 AND v <> 1 ORDER BY k DESC",
            "SELECT * FROM # WHERE k = 12 OR k IS NULL",
            "SELECT count(*) FROM # WHERE k < 31",
            "SELECT v, k FROM # ORDER BY v LIMIT 7 OFFSET 2",
            "SELECT s.k, c.v FROM stored s LEFT JOIN # c ON c.k = s.k + 6 AND c.v > 0",
            "SELECT a.k, b.k FROM # a JOIN # b ON b.k BETWEEN a.k - 3 AND a.k",
        ] {
            let expected = in_total_order(&mut session, &sql.replace('#', "stored"));
            assert_eq!(
                scrolled_every_way(&mut session, &sql.replace('#', "custom")).unwrap(),
                expected,
                "{abilities}: {sql}"
            );
        }
        assert!(!text(&mut session, "EXPLAIN SELECT * FROM custom ORDER BY k").contains("Sort"));
    }
    assert_eq!(
        session
            .cursor("SELECT * FROM custom ORDER BY k DESC", CursorModel::Dynamic, ())
            .unwrap()
            .model(),
        CursorModel::Dynamic
    );
    assert_eq!(
        session.execute("DELETE FROM custom", ()).unwrap_err().message(),
        "custom is a custom table, and can only be read"
    );
    assert_eq!(
        session.execute("CREATE TABLE custom (k INT)", ()).unwrap_err().kind(),
        ErrorKind::DuplicateName
    );
}

/// Does each step as the planner would, but only forward.
struct Forward;

impl PlannerRule for Forward {
    fn name(&self) -> &str {
        "forward"
    }

    fn apply(&self, step: &Step<'_>, usual: &Plan) -> Result<Option<Plan>> {
        let plan = match step {
            Step::Filter { input, conditions, .. } => PlanBuilder::from(Plan::clone(input))
                .filter(Expr::call(Operation::And, conditions.to_vec()))
                .build()?,
            Step::Join { kind: JoinKind::Anti, .. } => {
                PlanBuilder::values(["wrong"], [[true]]).build()?
            }
            _ => usual.clone(),
        };
        Ok(Some(Plan::new(Declaring(plan, Capabilities::NONE))))
    }
}

#[test]
fn a_rule_is_used_wherever_its_operator_can_stand() {
    let mut session = session_with(
        "CREATE TABLE t AS SELECT n AS k, n % 5 AS v FROM generate_series(1, 50) AS n",
    );
    let queries = [
        "SELECT k FROM t WHERE v = 1",
        "SELECT k FROM t ORDER BY v DESC, k LIMIT 9",
        "SELECT a.k + b.k FROM t a JOIN t b ON a.k = b.v",
    ];
    let expected = queries.map(|sql| (rows(&mut session, sql), in_total_order(&mut session, sql)));
    session.database().register_rule(Forward);
    for (sql, (plain, sequence)) in queries.into_iter().zip(expected) {
        assert!(text(&mut session, &format!("EXPLAIN {sql}")).contains("Declaring"), "{sql}");
        assert!(
            !text(&mut session, &format!("EXPLAIN {sql} OPTION (DISABLE (forward))"))
                .contains("Declaring")
        );
        assert_eq!(
            (rows(&mut session, sql), scrolled_every_way(&mut session, sql).unwrap()),
            (plain, sequence)
        );
    }
    assert_eq!(
        session.cursor(queries[0], CursorModel::Dynamic, ()).unwrap().model(),
        CursorModel::Dynamic
    );
    let error = session
        .execute("SELECT k FROM t a WHERE NOT EXISTS (SELECT 1 FROM t b WHERE b.v = a.k)", ())
        .unwrap_err();
    assert_eq!(error.message(), "rule forward gave a plan with other columns than the step has");
}

#[test]
fn a_function_is_replaced_in_prepared_statements_and_held_to_its_signature() {
    let database = Database::in_memory();
    let register = |result: Value| {
        database.register_function(Function::from_fn(
            "Lower",
            Signature::new([DataType::Text], DataType::Integer),
            move |_| Ok(result.clone()),
        ))
    };
    let mut session = database.session();
    let statement = session.prepare("SELECT lower('A')").unwrap();
    let mut run = || {
        session
            .query(&statement, ())
            .and_then(|mut rows| rows.read_all())
            .map(|rows| rows[0][0].clone())
    };
    assert_eq!(run().unwrap(), "a".into());
    register(1.into());
    assert_eq!(run().unwrap(), 1.into());
    register("one".into());
    assert_eq!(
        run().unwrap_err().message(),
        "the result of Lower: expected integer, but 'one' is text"
    );
}
