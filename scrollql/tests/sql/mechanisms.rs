//! That the planner picks each mechanism where it pays, and what it saves there.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, RwLock};

use scrollql::engine::{Environment, Explanation, Function, MemoryBudget, Rows, Signature};
use scrollql::planner::{Command, Extensions};
use scrollql::storage::Device;
use scrollql::{DataType, Database, Options, Statement};

use crate::work::{SHOP, shop};

struct Run {
    plan: Explanation,
    rows_read: u64,
}

impl Run {
    fn counter(&self, operator: &str, name: &str) -> u64 {
        let found =
            self.plan.find(operator).unwrap_or_else(|| panic!("no {operator} in\n{}", self.plan));
        found.counters.as_ref().and_then(|counters| counters.named.get(name).copied()).unwrap_or(0)
    }

    fn shows(&self, text: &str) -> bool {
        self.plan.to_string().contains(text)
    }
}

/// Runs a query as the planner likes, and without a mechanism. The rows must be the same.
fn with_and_without(mechanism: &str, sql: &str, environment: &Environment) -> [Run; 2] {
    let mut results = Vec::new();
    let runs = ["RECOMPILE".into(), format!("DISABLE ({mechanism})")].map(|hint| {
        let command = Statement::parse(&format!("{sql} OPTION ({hint})"))
            .unwrap()
            .plan(environment, &Default::default())
            .unwrap();
        let Command::Query(plan) = &*command else { panic!("{command:?}") };
        let mut rows = Rows::open(plan, environment).unwrap();
        let mut found =
            Vec::from_iter(rows.read_all().unwrap().iter().map(|row| format!("{row:?}")));
        found.sort();
        results.push(found);
        Run { plan: rows.explain(), rows_read: rows.rows_read() }
    });
    assert!(!results[0].is_empty() && results[0] == results[1], "{sql}");
    runs
}

fn one_thread(memory: usize) -> Environment {
    shop().database().environment().with_threads(1).with_memory(MemoryBudget::new(memory))
}

#[test]
fn a_correlated_aggregate_is_unnested_and_any_other_subquery_cached() {
    let environment = one_thread(1 << 30);
    let above_average = "SELECT count(*) FROM customers c WHERE id > (SELECT avg(id) FROM customers WHERE region = c.region)";
    let runs = with_and_without("UNNEST, CACHES", above_average, &environment);
    assert_eq!(runs.map(|run| run.rows_read), [2000, 1_001_000]);

    for (sql, read) in [
        ("SELECT (SELECT max(id) FROM customers WHERE region < c.region) FROM customers c", 11_000),
        (
            "SELECT * FROM customers c CROSS APPLY (SELECT TOP 2 * FROM customers WHERE region = c.region ORDER BY name) best",
            11_000,
        ),
    ] {
        let [with, without] = with_and_without("UNNEST, CACHES", sql, &environment);
        assert_eq!((with.counter("Cache", "hits"), with.counter("Cache", "misses")), (990, 10));
        assert!(with.rows_read <= read && without.rows_read > 8 * with.rows_read, "{}", with.plan);
    }
}

#[test]
fn a_cache_that_could_never_hit_is_left_out() {
    let environment = one_thread(1 << 30);
    let caches = |sql: &str| {
        with_and_without("CACHES", sql, &environment)[0].plan.to_string().matches("Cache (").count()
    };
    assert_eq!(
        caches(
            "SELECT (SELECT max(total) FROM orders WHERE day <= c.id AND day > c.id - 2) FROM customers c"
        ),
        0
    );
    // The innermost is dominated if it uses all that keys the one above, and its own rows' key.
    let nested = |innermost: &str| {
        format!(
            "SELECT (SELECT max((SELECT min(id) FROM customers WHERE {innermost})) FROM d WHERE d < c.region) FROM customers c"
        )
    };
    assert_eq!(caches(&nested("region > d + c.region")), 1);
    assert_eq!(caches(&nested("region > d")), 2);
}

#[test]
fn where_a_cache_would_not_fit_the_outer_rows_are_sorted_in_runs() {
    let sql = "SELECT sum(near.total) FROM orders o
               CROSS APPLY (SELECT TOP 50 total FROM orders WHERE customer = o.customer ORDER BY total) near WHERE o.id < 10000";
    let [with, without] = with_and_without("RUNS, CACHES", sql, &one_thread(16 << 20));
    assert!(
        with.shows("in runs by o.customer") && with.rows_read * 2 < without.rows_read,
        "{}",
        with.plan
    );
}

#[test]
fn an_inner_input_that_outgrows_memory_is_read_once_for_each_block() {
    let sql = "SELECT count(*) FROM customers c LEFT JOIN orders o ON o.total + o.day < c.id WHERE c.id < 21";
    let runs = with_and_without("BLOCKS", sql, &one_thread(4 << 20));
    assert_eq!(runs.map(|run| run.rows_read), [21 + 3 * 100_000, 21 + 21 * 100_000]);
}

#[test]
fn an_outer_sort_pauses_for_an_inner_one_and_an_eager_spool_frees_its_input() {
    let sql = "SELECT id, (SELECT d FROM d WHERE d < o.day ORDER BY d % 3, d LIMIT 1) FROM orders o ORDER BY total + day";
    let [with, _] = with_and_without("PAUSES", sql, &one_thread(20 << 20));
    assert!(with.counter("Spool", "pauses") > 0, "{}", with.plan);

    let sql = "SELECT d, n FROM d LEFT JOIN (SELECT total % 7 AS k, count(*) AS n FROM orders GROUP BY 1) g ON k < d";
    assert_eq!(
        with_and_without("EAGER", sql, &one_thread(1 << 30)).map(|run| run.shows("eager")),
        [true, false]
    );
}

/// The mean of the working memory in use, in bytes, at each call of `probe(n)` in a query.
fn memory_at_probe(sql: &str, budget: usize) -> usize {
    let environment = one_thread(budget);
    let samples = Arc::new(Mutex::new(Vec::new()));
    let memory = environment.memory.clone();
    let taken = Arc::clone(&samples);
    let mut extensions = Extensions::default();
    let signature = Signature::new([DataType::Integer], DataType::Integer);
    extensions.add_function(Function::from_fn("probe", signature, move |arguments| {
        taken.lock().unwrap().push(memory.used());
        Ok(arguments[0].into())
    }));
    let command = Statement::parse(sql).unwrap().plan(&environment, &extensions).unwrap();
    let Command::Query(plan) = &*command else { panic!("{command:?}") };
    Rows::open(plan, &environment).unwrap().read_all().unwrap();
    let samples = samples.lock().unwrap();
    samples.iter().sum::<usize>() / samples.len()
}

#[test]
fn pauses_and_eager_spools_leave_more_memory_to_the_rest_of_a_plan() {
    for (mechanism, sql, budget) in [
        (
            "PAUSES",
            "SELECT id, (SELECT d FROM d WHERE d < o.id ORDER BY probe(d) % 3, d LIMIT 1) FROM orders o ORDER BY total + day",
            20 << 20,
        ),
        (
            "EAGER",
            "SELECT probe(d), k FROM d LEFT JOIN (SELECT DISTINCT total % 50000 AS k FROM orders) g ON k < d",
            1 << 30,
        ),
    ] {
        let with = memory_at_probe(sql, budget);
        let without = memory_at_probe(&format!("{sql} OPTION (DISABLE ({mechanism}))"), budget);
        println!("{mechanism}: {} KB with it, {} KB without", with / 1000, without / 1000);
        assert!(with * 3 < without * 2, "{mechanism}: {with} bytes against {without}");
    }
}

#[test]
fn bitmaps_spare_visits_to_the_table() {
    let environment = one_thread(1 << 30);
    for (condition, most) in
        [("day < 200 AND total < 5000", 11_000), ("day = 7 OR total < 10", 100)]
    {
        let [with, without] = with_and_without(
            "BITMAPS",
            &format!("SELECT * FROM orders WHERE {condition}"),
            &environment,
        );
        assert!(with.shows("Bitmap") && with.rows_read < most, "{}", with.plan);
        let lookups = |run: &Run| {
            run.plan.find("KeyLookup").unwrap_or(&run.plan).counters.as_ref().unwrap().rows_read
        };
        assert!(lookups(&with) * 10 < lookups(&without), "{}", without.plan);
    }
}

#[test]
fn threads_are_used_up_to_the_limits_of_the_database_and_the_hint() {
    let database = shop().database().clone();
    let sql =
        "SELECT count(*) FROM orders a JOIN orders b ON b.day = a.day WHERE a.total < b.customer";
    let verdict = |threads: usize, hint: &str| {
        let command =
            Statement::parse(&format!("{sql} OPTION (DISABLE (WEIGHTS), FORCE (PARALLEL){hint})"))
                .unwrap()
                .plan(&database.environment().with_threads(threads), &Default::default());
        let Command::Query(plan) = &*command.unwrap() else { panic!("a SELECT is a query") };
        plan.explain().find("Exchange").map(|exchange| exchange.description.details.concat())
    };
    assert_eq!([verdict(1, ""), verdict(4, ", MAXDOP 1")], [None, None]);
    assert_eq!(
        [verdict(3, ", MAXDOP 8"), verdict(4, ", MAXDOP 3")].map(Option::unwrap),
        ["ranges of rows on up to 3 threads"; 2]
    );

    let costly = "SELECT id FROM orders o WHERE total < (SELECT max(id) FROM customers WHERE id < o.customer)";
    assert_eq!(
        with_and_without("PARALLEL", costly, &database.environment().with_threads(2))
            .map(|run| run.shows("Exchange")),
        [true, false]
    );
}

/// Bytes in memory, with a count of the reads.
#[derive(Clone, Debug, Default)]
struct Counting {
    bytes: Arc<RwLock<Vec<u8>>>,
    reads: Arc<AtomicU64>,
}

impl Device for Counting {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.read().unwrap().len() as u64)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.bytes.write().unwrap().resize(size as usize, 0);
        Ok(())
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.reads.fetch_add(1, Ordering::Relaxed);
        bytes.copy_from_slice(&self.bytes.read().unwrap()[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.bytes.write().unwrap()[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn batches_and_merged_indexes_spare_reads_and_prefetches_move_them_to_other_threads() {
    let device = Counting::default();
    let script =
        format!("{SHOP} CREATE MERGED INDEX purchases ON customers (id), orders (customer)");
    Database::open_on(device.clone(), &Options::default())
        .unwrap()
        .session()
        .execute_script(&script)
        .unwrap();
    let mut options = Options::default();
    options.memory_bytes = 6 << 20;
    let cold = |threads: usize| {
        let database = Database::open_on(device.clone(), &options).unwrap();
        database.environment().with_memory(MemoryBudget::default()).with_threads(threads)
    };
    let reads = |sql: &str, hint: &str, threads: usize| {
        let environment = cold(threads);
        let before = device.reads.load(Ordering::Relaxed);
        let command = Statement::parse(&format!("{sql} OPTION ({hint})"))
            .unwrap()
            .plan(&environment, &Default::default())
            .unwrap();
        let Command::Query(plan) = &*command else { panic!("{command:?}") };
        Rows::open(plan, &environment).unwrap().read_all().unwrap();
        device.reads.load(Ordering::Relaxed) - before
    };
    let scattered =
        "SELECT * FROM orders WITH (INDEX = by_total) WHERE total < 8000 ORDER BY total";
    let one_customer =
        "SELECT * FROM customers c JOIN orders o ON o.customer = c.id WHERE c.id = 77";
    for (sql, mechanism) in [(scattered, "BATCHES"), (one_customer, "MERGED")] {
        let [with, without] =
            ["RECOMPILE".into(), format!("DISABLE ({mechanism})")].map(|hint| reads(sql, &hint, 1));
        assert!(with * 4 < without, "{with} and {without} reads for {sql}");
    }

    for (sql, operator, way) in [
        ("SELECT sum(day + total) FROM orders", "VirtualCursor", "reading ahead"),
        ("SELECT * FROM orders WHERE total < 12", "Prefetch", "batches of up to"),
        ("SELECT * FROM orders WHERE total < 1000", "Prefetch", "a window of"),
    ] {
        let [with, _] = with_and_without("PREFETCH", sql, &cold(2));
        assert!(with.shows(way) && with.counter(operator, "prefetched") > 8, "{}", with.plan);
        let [with, without] = ["RECOMPILE", "DISABLE (PREFETCH)"].map(|hint| reads(sql, hint, 2));
        assert!(with * 2 < without * 3, "{with} and {without} reads for {sql}");
    }
}
