//! Joins that multiply their rows, in an order that goes through one table's rows after another's.

use super::{Generator, Query};

impl Generator {
    pub(crate) fn root_ordered_query(&mut self) -> Query {
        let aliases =
            Vec::from_iter((0..self.random.usize(2..4)).map(|number| format!("r{number}")));
        let mut from = format!("{} r0", self.pick(&["t0", "t1"]));
        let mut order = Vec::new();
        for (number, alias) in aliases.iter().enumerate() {
            let own = [alias.clone()];
            if number > 0 {
                let [key, parent_key] =
                    [&own[..], &aliases[..number]].map(|among| self.column(among));
                let link = match self.random.u8(..4) {
                    0 => format!("{key} = {parent_key}"),
                    1 => format!("{key} % 2 = {parent_key} % 2"),
                    _ => format!("{key} / 4 = {parent_key} / 4"),
                };
                let join = self.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN"]);
                from += &format!(" {join} {} {alias} ON {link}", self.pick(&["t0", "t1", "t3"]));
            }
            order.push(format!("{}{}", self.value(&own), self.pick(&["", " DESC"])));
            order.push(format!("{alias}.id"));
        }
        let terms = self.list(0..2, |g| g.condition(&aliases, 1));
        let filter = terms.iter().map(|term| format!(" WHERE {term}")).collect::<String>();
        let columns = self.list(2..5, |g| g.value(&aliases)).join(", ");
        let sql = format!("SELECT {columns} FROM {from}{filter} ORDER BY {}", order.join(", "));
        Query { unsliced: sql.clone(), sql, order: Vec::new() }
    }
}
