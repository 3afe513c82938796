//! Random tables, writes and queries, in SQL that SQLite reads the same way.

pub(crate) mod dialect;
mod keyed;
mod lists;
mod nested;
mod root_ordered;
pub(crate) mod typed;
mod wide;

use fastrand::Rng;
pub(crate) use keyed::KeyedQuery;

const TABLES: [&str; 4] = ["t0", "t1", "t2", "t3"];
const NUMBERS: [&str; 4] = ["id", "a", "b", "p"];

/// Every table has the same columns, and each is keyed in another way. `p` refers to `t0`.
pub(crate) const SCHEMA: &str = "
    CREATE TABLE t0 (id INT NOT NULL PRIMARY KEY, a INT, b INT, p INT NOT NULL, s TEXT);
    CREATE TABLE t1 (id INT NOT NULL PRIMARY KEY, a INT, b INT, p INT NOT NULL REFERENCES t0, s TEXT);
    CREATE TABLE t2 (id INT NOT NULL, a INT, b INT, p INT NOT NULL REFERENCES t0, s TEXT, PRIMARY KEY (p, id DESC));
    CREATE TABLE t3 (id INT, a INT, b INT NOT NULL, p INT REFERENCES t0, s TEXT);";

pub(crate) struct Generator {
    pub(crate) random: Rng,
    last_alias: usize,
    /// How many more levels of subqueries an expression may have.
    nesting: u8,
}

pub(crate) struct Query {
    pub(crate) sql: String,
    /// The same query without its LIMIT and OFFSET.
    pub(crate) unsliced: String,
    /// The positions of the columns that it is ordered by.
    pub(crate) order: Vec<usize>,
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), last_alias: 0, nesting: 0 }
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    fn list(
        &mut self,
        length: std::ops::Range<usize>,
        mut item: impl FnMut(&mut Self) -> String,
    ) -> Vec<String> {
        (0..self.random.usize(length)).map(|_| item(self)).collect()
    }

    fn number(&mut self) -> String {
        if self.chance(7) { "NULL".into() } else { self.random.i64(-1..7).to_string() }
    }

    fn word(&mut self) -> String {
        self.pick(&["NULL", "''", "'a'", "'ab'", "'b'", "'é'"]).into()
    }

    pub(crate) fn indexes(&mut self) -> Vec<String> {
        self.list(0..10, |g| {
            let mut columns = ["a", "b", "p", "s", "id"];
            g.random.shuffle(&mut columns);
            let keys = columns[..g.random.usize(1..4)]
                .iter()
                .map(|c| format!("{c}{}", g.pick(&["", "", " DESC"])));
            let keys = keys.collect::<Vec<_>>().join(", ");
            g.last_alias += 1;
            let table = g.pick(&TABLES);
            format!("CREATE INDEX i{} ON {table} ({keys})", g.last_alias)
        })
    }

    /// It may well break a constraint.
    pub(crate) fn insert(&mut self) -> String {
        let rows = self.list(1..3, |g| {
            let id = g.random.i64(0..12);
            g.row(id)
        });
        format!("INSERT INTO {} VALUES {}", self.pick(&TABLES), rows.join(", "))
    }

    pub(crate) fn insert_with_id(&mut self, id: i64) -> String {
        let row = self.row(id);
        format!("INSERT INTO {} VALUES {row}", self.pick(&TABLES))
    }

    fn row(&mut self, id: i64) -> String {
        format!("({id}, {}, {}, {}, {})", self.number(), self.number(), self.number(), self.word())
    }

    pub(crate) fn write(&mut self) -> String {
        let table = self.pick(&TABLES);
        let own = [table.to_owned()];
        match self.random.u8(..10) {
            0..6 => self.insert(),
            6..9 => {
                let column = self.pick(&["a", "b"]);
                let value = self.value(&own);
                format!("UPDATE {table} SET {column} = {value} WHERE {}", self.condition(&own, 1))
            }
            _ => format!(
                "DELETE FROM {table} WHERE {} AND {}",
                self.condition(&own, 1),
                self.condition(&own, 0)
            ),
        }
    }

    fn column(&mut self, aliases: &[String]) -> String {
        format!("{}.{}", self.pick(aliases), self.pick(&NUMBERS))
    }

    fn value(&mut self, aliases: &[String]) -> String {
        if self.nesting > 0 && self.chance(20) {
            return self.nested(|g| g.scalar_subquery(aliases));
        }
        let column = self.column(aliases);
        match self.random.u8(..14) {
            0 => format!("({column} {} {})", self.pick(&["+", "-", "*"]), self.column(aliases)),
            1 => format!("({column} % 3)"),
            2 => format!("coalesce({column}, {})", self.number()),
            3 => format!("CASE WHEN {} THEN {column} ELSE 2 END", self.condition(aliases, 0)),
            _ => column,
        }
    }

    fn condition(&mut self, aliases: &[String], depth: u8) -> String {
        if self.nesting > 0 && self.chance(35) {
            return self.nested(|g| g.subquery_test(aliases));
        }
        let column = self.column(aliases);
        let not = self.pick(&["", "", "NOT "]);
        let comparison = self.pick(&["=", "=", "<>", "<", "<=", ">", ">="]);
        match self.random.u8(..if depth == 0 { 11 } else { 14 }) {
            0..4 => format!("{column} {comparison} {}", self.number()),
            4 => format!("{} {comparison} {column}", self.number()),
            5 => format!("{column} {comparison} {}", self.column(aliases)),
            6 => format!("{column} IS {not}NULL"),
            7 => format!("{column} {not}IN ({})", self.list(1..5, Self::number).join(", ")),
            8 => format!("{column} {not}BETWEEN {} AND {}", self.number(), self.number()),
            9 => format!("{}.s {comparison} {}", self.pick(aliases), self.word()),
            10 => format!("{}.s {not}LIKE '{}'", self.pick(aliases), self.pick(&["a%", "_", "%b"])),
            _ => {
                let [left, right] = [(); 2].map(|()| self.condition(aliases, depth - 1));
                format!("{not}({left} {} {right})", self.pick(&["AND", "OR", "OR"]))
            }
        }
    }

    fn source(&mut self, depth: u8) -> (String, String) {
        self.last_alias += 1;
        let alias = format!("x{}", self.last_alias);
        if depth == 0 || self.chance(90) {
            return (format!("{} {alias}", self.pick(&TABLES)), alias);
        }
        let select = |g: &mut Self| {
            let (from, aliases) = g.from(&[], 2, depth - 1);
            let mut columns =
                NUMBERS.map(|name| format!("{} AS {name}", g.value(&aliases))).to_vec();
            columns.push(format!("{}.s AS s", g.pick(&aliases)));
            format!("SELECT {}{} {from}", g.pick(&["", "", "DISTINCT "]), columns.join(", "))
        };
        let mut query = select(self);
        if self.chance(25) {
            query +=
                &format!(" {} {}", self.pick(&["UNION ALL", "UNION ALL", "UNION"]), select(self));
        }
        if self.chance(20) {
            query += &format!(" ORDER BY 2{}, 1, 3, 4, 5 LIMIT 6", self.pick(&["", " DESC"]));
        }
        (format!("({query}) {alias}"), alias)
    }

    /// FROM and WHERE, which may refer to the aliases of an enclosing query.
    fn from(&mut self, enclosing: &[String], most: usize, depth: u8) -> (String, Vec<String>) {
        let (mut text, first) = self.source(depth);
        let mut aliases = vec![first];
        let mut terms = Vec::new();
        for _ in 0..self.random.usize(..most) {
            if self.nesting > 0 && self.chance(30) {
                let (join, alias) = self.nested(|g| g.lateral(&aliases));
                text += &join;
                aliases.push(alias);
                continue;
            }
            let (source, alias) = self.source(depth);
            let earlier = self.pick(&aliases);
            let own = [alias.clone()];
            let link = match self.random.u8(..5) {
                0 => format!("{alias}.id = {earlier}.p"),
                1 => format!("{alias}.p = {earlier}.id"),
                2 => format!("{alias}.p = {earlier}.p AND {alias}.id = {earlier}.a"),
                _ => format!(
                    "{} {} {}",
                    self.value(&own),
                    self.pick(&["=", "=", "=", "<"]),
                    self.value(&aliases)
                ),
            };
            aliases.push(alias);
            let extra = if self.chance(25) {
                format!(" AND {}", self.condition(&aliases, 1))
            } else {
                String::new()
            };
            match self.pick(&[",", "JOIN", "JOIN", "LEFT JOIN"]) {
                "," => {
                    text += &format!(", {source}");
                    terms.extend(self.chance(40).then_some(link));
                }
                join => text += &format!(" {join} {source} ON {link}{extra}"),
            }
        }
        let most_terms = self.pick(&[1, 2, 2, 3]);
        terms.extend(self.list(0..most_terms, |g| g.condition(&aliases, 1)));
        if !enclosing.is_empty() && self.chance(75) {
            terms.push(format!("{} = {}", self.column(&aliases), self.column(enclosing)));
        }
        if depth > 0 && self.chance(20) {
            let (inner, inner_aliases) = self.from(&[enclosing, &aliases].concat(), 2, depth - 1);
            let not = self.pick(&["", "NOT "]);
            let selected = self.column(&inner_aliases);
            terms.push(match self.chance(50) {
                true => format!("{not}EXISTS (SELECT 1 {inner})"),
                false => format!("{} {not}IN (SELECT {selected} {inner})", self.value(&aliases)),
            });
        }
        let conditions = if terms.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", terms.join(" AND "))
        };
        (format!("FROM {text}{conditions}"), aliases)
    }

    fn aggregate(&mut self, aliases: &[String]) -> String {
        match self.pick(&[
            "count(*)",
            "count(*)",
            "count(",
            "count(DISTINCT ",
            "sum(",
            "min(",
            "max(",
        ]) {
            "count(*)" => "count(*)".into(),
            call => format!("{call}{})", self.value(aliases)),
        }
    }

    pub(crate) fn query(&mut self) -> Query {
        let (mut rest, aliases) = self.from(&[], if self.nesting > 0 { 3 } else { 4 }, 2);
        let mut columns = self.list(1..4, |g| g.value(&aliases));
        if self.chance(25) {
            columns.truncate(self.random.usize(..3));
            if !columns.is_empty() {
                rest += &format!(" GROUP BY {}", columns.join(", "));
            }
            columns.extend(self.list(1..3, |g| g.aggregate(&aliases)));
            if self.chance(20) {
                rest += &format!(" HAVING {} > 1", self.aggregate(&aliases));
            }
        } else if self.chance(30) {
            columns.push(format!("{}.s", self.pick(&aliases)));
        }
        if self.chance(15) {
            let (from, others) = self.from(&[], 2, 1);
            let twin = |column: &String| {
                if column.ends_with(".s") {
                    format!("{}.s", others[0])
                } else {
                    self.value(&others)
                }
            };
            let twins: Vec<_> = columns.iter().map(twin).collect();
            rest += &format!(
                " {} SELECT {} {from}",
                self.pick(&["UNION ALL", "UNION ALL", "UNION"]),
                twins.join(", ")
            );
        }
        let order: Vec<_> =
            (0..self.random.usize(..4)).map(|_| self.random.usize(..columns.len())).collect();
        for (index, position) in order.iter().enumerate() {
            let way =
                self.pick(&["", "", "", " DESC", " DESC", " NULLS LAST", " DESC NULLS FIRST"]);
            rest +=
                &format!("{} {}{way}", if index == 0 { " ORDER BY" } else { "," }, position + 1);
        }
        let named =
            columns.iter().enumerate().map(|(index, column)| format!("{column} AS c{index}"));
        let distinct = if self.chance(15) { "DISTINCT " } else { "" };
        let unsliced = format!("SELECT {distinct}{} {rest}", named.collect::<Vec<_>>().join(", "));
        let slice =
            format!(" LIMIT {} OFFSET {}", self.random.u8(..8), self.pick(&[0, 0, 1, 5, 20]));
        Query {
            sql: format!("{unsliced}{}", if self.chance(30) { &slice } else { "" }),
            unsliced,
            order,
        }
    }
}
