//! Expressions of every type over tables that are long enough for batches. Some of them fail on some rows.

use fastrand::Rng;

#[derive(Clone, Copy)]
enum Type {
    Boolean,
    Integer,
    Decimal,
    Double,
    Text,
    Date,
    Timestamp,
}

const TYPES: [Type; 7] = [
    Type::Boolean,
    Type::Integer,
    Type::Decimal,
    Type::Double,
    Type::Text,
    Type::Date,
    Type::Timestamp,
];

/// `t` has several segments. Its columns differ in their spread, their NULLs and how often their values repeat.
pub(crate) fn tables(seed: u64) -> String {
    let rows = |count: u64| {
        format!(
            "SELECT value AS id, h % 7 - 1 AS small, CASE WHEN h % 5 > 0 THEN h / 7 % 900 END AS k,
                (h - 500000) * CASE WHEN value % 997 = 0 THEN 9000000000000 ELSE 1000 END AS big,
                CASE WHEN value > 2500 THEN h % 3 = 0 END AS flag,
                CAST(CASE WHEN h % 11 > 0 THEN h % 20000 * 0.01 END AS DECIMAL(9, 2)) AS price,
                CASE h % 3 WHEN 0 THEN 1.5 WHEN 1 THEN 1.50 ELSE h * 0.001 END AS mixed,
                CASE WHEN h % 13 > 0 THEN CAST(h % 64 - 8 AS DOUBLE) / 4 END AS ratio,
                CASE h % 5 WHEN 0 THEN 'open' WHEN 1 THEN 'Done' WHEN 2 THEN '' WHEN 3 THEN 'a_b%' END AS state,
                CASE WHEN value = 4000 THEN 'Éa' ELSE 'Ab' END || h % 3000 || 'ba' AS title,
                CASE WHEN h % 17 > 0 THEN DATE '2019-12-20' + h % 500 END AS day,
                TIMESTAMP '2020-01-31 23:00:00' + INTERVAL '61 minutes' * value AS seen,
                INTERVAL '1 day' * (h % 3) AS span
            FROM (SELECT value, abs(hash(value, {seed})) % 1000000 AS h FROM generate_series(1, {count})) s"
        )
    };
    let columns = "id INT PRIMARY KEY, small INT, k INT, big INT, flag BOOLEAN, price DECIMAL(9, 2), mixed DECIMAL,
        ratio DOUBLE, state TEXT, title TEXT, day DATE, seen TIMESTAMP, span INTERVAL";
    format!(
        "CREATE TABLE t ({columns}); INSERT INTO t {}; CREATE TABLE u ({columns}); INSERT INTO u {};
         CREATE INDEX by_k ON t (k, small); CREATE INDEX by_day ON t (day DESC, price, state)",
        rows(5000),
        rows(400),
    )
}

pub(crate) struct Generator {
    pub(crate) random: Rng,
    aliases: &'static [&'static str],
}

impl Generator {
    pub(crate) fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), aliases: &["t"] }
    }

    pub(crate) fn write(&mut self) -> String {
        let id = self.random.u32(..5000);
        let write = self.pick(&[
            "UPDATE t SET small = small + 300, state = 'new', price = NULL WHERE id % 1000 = # % 1000",
            "DELETE FROM t WHERE id BETWEEN # AND # + 60",
            "UPDATE t SET id = -id, k = NULL WHERE id = #",
            "UPDATE u SET k = # % 900, title = 'x' WHERE id = # % 400",
        ]);
        write.replace('#', &id.to_string())
    }

    /// In a template, each letter after a `$` stands for a fresh part.
    pub(crate) fn query(&mut self) -> String {
        let is_join = self.random.u8(..5) < 2;
        self.aliases = if is_join { &["t", "u"] } else { &["t"] };
        let from = if is_join {
            let key = self.pick(&[
                "t.k = u.k",
                "t.k = u.id",
                "t.title = u.title",
                "t.day = u.day AND t.state = u.state",
                "t.mixed = u.price",
                "t.id / 9 = u.k",
            ]);
            let more = self.pick(&["", "", " AND $B"]);
            format!("t {} u ON {key}{more}", self.pick(&["JOIN", "LEFT JOIN"]))
        } else {
            let from = self.pick(&[
                "t",
                "t",
                "(SELECT * FROM t WHERE $B UNION ALL SELECT * FROM u) t",
                "(SELECT * FROM t WHERE k BETWEEN 100 AND 700) t",
                "(SELECT * FROM t WHERE EXISTS (SELECT 1 FROM u WHERE u.k = t.k)) t",
                "(SELECT * FROM t WHERE NOT EXISTS (SELECT 1 FROM u WHERE u.small = t.small AND u.id > t.k / 2)) t",
            ]);
            from.into()
        };
        let template = self.pick(&[
            "SELECT count(*) FROM @ WHERE $B",
            "SELECT t.id, $A FROM @ WHERE $B AND $B",
            "SELECT $G, $G, $G FROM @",
            "SELECT $G, $G FROM @ WHERE $B",
            "SELECT $K, $G, $G FROM @ GROUP BY 1",
            "SELECT $K, $K, $G FROM @ WHERE $B GROUP BY 1, 2",
            "SELECT t.k, count(*), sum(t.small), min($I) FROM @ GROUP BY t.k ORDER BY t.k$O LIMIT 600",
            "SELECT t.day, t.price, count(t.state) FROM @ GROUP BY 1, 2 ORDER BY 1$O",
            "SELECT DISTINCT $K, $K FROM @",
            "SELECT $K, $A, t.span, t.id FROM @ ORDER BY 1$O, 2, 4",
            "SELECT $K, t.id FROM @ WHERE $B ORDER BY 1$O, 2 LIMIT 7 OFFSET 3",
            "SELECT t.id FROM @ WHERE $B ORDER BY t.id$O LIMIT 5 OFFSET 900",
        ]);
        self.expand(&template.replace('@', &from), 2)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn expand(&mut self, template: &str, depth: u32) -> String {
        let mut parts = template.split('$');
        let mut text = parts.next().unwrap().to_owned();
        for part in parts {
            let (letter, rest) = part.split_at(1);
            text += &match letter {
                "A" => {
                    let any = self.pick(&TYPES);
                    self.value(any, depth)
                }
                "K" => {
                    let any = self.pick(&TYPES);
                    if self.random.bool() { self.column(any) } else { self.value(any, 1) }
                }
                "G" => {
                    let aggregate = self.pick(&[
                        "count(*)",
                        "count($A)",
                        "sum($I)",
                        "sum($N)",
                        "avg($I)",
                        "avg($N)",
                        "sum(t.ratio)",
                        "min($I)",
                        "max($N)",
                        "max($T)",
                        "min($D)",
                        "max($S)",
                        "count(DISTINCT $A)",
                        "sum(t.span)",
                    ]);
                    self.expand(aggregate, 1)
                }
                "O" => self.pick(&["", " DESC", " NULLS LAST", " DESC NULLS FIRST"]).into(),
                "C" => self.pick(&["=", "<>", "<", "<=", ">", ">="]).into(),
                _ => self.value(TYPES["BINFTDS".find(letter).unwrap()], depth),
            };
            text += rest;
        }
        text
    }

    fn column(&mut self, of: Type) -> String {
        let name = self.pick(match of {
            Type::Boolean => &["flag"][..],
            Type::Integer => &["id", "small", "small", "k", "k", "big"],
            Type::Decimal => &["price", "price", "mixed"],
            Type::Double => &["ratio"],
            Type::Text => &["state", "title"],
            Type::Date => &["day"],
            Type::Timestamp => &["seen"],
        });
        format!("{}.{name}", self.pick(self.aliases))
    }

    fn value(&mut self, of: Type, depth: u32) -> String {
        let is_leaf = depth == 0 || (self.random.u8(..4) == 0 && !matches!(of, Type::Boolean));
        if is_leaf && self.random.u8(..3) > 0 {
            return self.column(of);
        }
        let choices: &[&str] = match (of, is_leaf) {
            (Type::Boolean, true) => {
                &["t.k < 500", "t.small >= 0", "t.state = 'open'", "t.day IS NULL"]
            }
            (Type::Integer, true) => {
                &["0", "1", "3", "-2", "450", "4000", "9223372036854775807", "CAST(NULL AS INT)"]
            }
            (Type::Decimal, true) => &["1.5", "99.99", "0.125", "100.0"],
            (Type::Double, true) => &["2.5e0", "0e0", "1e308"],
            (Type::Text, true) => &["'open'", "'Ab2'", "''"],
            (Type::Date, true) => &["DATE '2020-06-30'"],
            (Type::Timestamp, true) => &["TIMESTAMP '2020-05-01 12:00:00'"],
            (Type::Boolean, false) => &[
                "$I $C $I",
                "$I $C $I",
                "$N $C $N",
                "$N $C $I",
                "$F $C $F",
                "$F $C $I",
                "$T $C $T",
                "$D $C $D",
                "$S $C $S",
                "$D $C $S",
                "$B AND $B",
                "$B OR $B",
                "NOT $B",
                "$B = $B",
                "$A IS NULL",
                "$I IS DISTINCT FROM $I",
                "$I IN (1, 3, 450)",
                "$I NOT IN (2, $I)",
                "$N IN (1.5, 7, 12.345)",
                "$T IN ('open', 'Done', NULL)",
                "$I IN (0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 32, 34)",
                "$I BETWEEN $I AND 600",
                "$T LIKE '%1b%'",
                "$T LIKE '%aA%'",
                "$T NOT LIKE 'Ab1_'",
                "$T ILIKE '%AB2%'",
                "$T LIKE '%!_b!%' ESCAPE '!'",
                "$T LIKE $T",
                "t.span > INTERVAL '25 hours'",
            ],
            (Type::Integer, false) => &[
                "$I + $I",
                "$I - $I",
                "$I * $I",
                "$I / $I",
                "$I % $I",
                "$I / 7",
                "$I % 10",
                "- $I",
                "abs($I)",
                "length($T)",
                "CASE WHEN $B THEN $I WHEN $B THEN $I END",
                "CASE WHEN t.small = 0 THEN 0 ELSE $I / t.small END",
                "coalesce($I, $I)",
                "year($D)",
                "month($S)",
                "day($D)",
                "hour($S)",
                "minute($S)",
                "quarter($S)",
                "dow($D)",
                "$D - $D",
                "greatest($I, $I)",
                "CAST($N AS INT)",
            ],
            (Type::Decimal, false) => &[
                "$N + $N",
                "$N - $I",
                "$N * $N",
                "$N * $I",
                "$N / $N",
                "round($N, 1)",
                "CASE WHEN $B THEN $N ELSE 0 END",
            ],
            (Type::Double, false) => &["$F + $F", "$F * $F", "$F / $F", "$F - $I", "$F * $N"],
            (Type::Text, false) => &[
                "lower($T)",
                "upper($T)",
                "$T || $T",
                "substr($T, 2, 3)",
                "CAST($I AS TEXT)",
                "coalesce($T, $T)",
                "CASE WHEN $B THEN $T ELSE 'no' END",
            ],
            (Type::Date, false) => &["$D + t.small", "CAST($S AS DATE)", "coalesce($D, $D)"],
            (Type::Timestamp, false) => &[
                "date_trunc('month', $S)",
                "date_trunc('year', $D)",
                "date_trunc('day', $S)",
                "date_trunc('week', $S)",
                "$S + t.span",
            ],
        };
        let template = self.pick(choices);
        format!("({})", self.expand(template, depth.saturating_sub(1)))
    }
}
