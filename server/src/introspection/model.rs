//! A catalog's objects as PostgreSQL sees its own: relations and constraints, each with an OID.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use scrollql::storage::{Catalog, Deferral, Index, Table, TableName, View};
use xxhash_rust::xxh3::xxh3_64;

use super::{Facts, definitions};

pub(super) type Oid = i64;

/// The one role, which is whoever has logged in.
pub(super) const OWNER: Oid = 10;
/// Those below this are PostgreSQL's own.
const FIRST_OID: Oid = 16_384;

#[derive(Default)]
pub(super) struct Model {
    pub(super) user: String,
    pub(super) namespaces: BTreeMap<Oid, String>,
    pub(super) relations: BTreeMap<Oid, Relation>,
    pub(super) constraints: BTreeMap<Oid, Constraint>,
    pub(super) collations: BTreeMap<Oid, String>,
    /// By the key that each was given for.
    oids: HashMap<String, Oid>,
    taken: HashSet<Oid>,
}

pub(super) struct Relation {
    pub(super) name: TableName,
    pub(super) namespace: Oid,
    pub(super) kind: RelationKind,
}

pub(super) enum RelationKind {
    Table(Arc<Table>),
    View(Arc<View>),
    Index { table: Arc<Table>, table_oid: Oid, index: Box<Index> },
}

pub(super) struct Constraint {
    pub(super) name: String,
    /// PostgreSQL's letter for it.
    pub(super) kind: &'static str,
    pub(super) table: Oid,
    /// 0 if it has none, like `parent`.
    pub(super) index: Oid,
    pub(super) parent: Oid,
    pub(super) deferral: Deferral,
    pub(super) definition: String,
}

impl Model {
    pub(super) fn new(catalog: &Catalog, facts: &Facts<'_>) -> Self {
        let mut model = Self { user: facts.user.into(), ..Self::default() };
        catalog.schemas().for_each(|schema| _ = model.add_namespace(schema));
        for view in catalog.views() {
            model.add_relation("relation", view.name(), RelationKind::View(Arc::clone(view)));
        }
        catalog.tables().for_each(|table| model.add_table(table, catalog));
        let columns = catalog.tables().flat_map(|table| table.columns());
        for name in BTreeSet::from_iter(columns.filter_map(|column| column.collation())) {
            let oid = model.oid_for(&format!("collation {name}"));
            model.collations.insert(oid, name.into());
        }
        model
    }

    /// A client takes an OID from one query to the next, so it is a hash of the name and not a count.
    fn oid_for(&mut self, key: &str) -> Oid {
        *self.oids.entry(key.to_lowercase()).or_insert_with_key(|key| {
            let mut oid = FIRST_OID + (xxh3_64(key.as_bytes()) >> 34) as Oid;
            while !self.taken.insert(oid) {
                oid += 1;
            }
            oid
        })
    }

    fn add_namespace(&mut self, name: &str) -> Oid {
        let oid = self.oid_for(&format!("schema {name}"));
        self.namespaces.entry(oid).or_insert_with(|| name.into());
        oid
    }

    fn relation_oid(&mut self, scope: &str, name: &TableName) -> Oid {
        self.oid_for(&relation_key(scope, name))
    }

    fn add_relation(&mut self, scope: &str, name: &TableName, kind: RelationKind) -> Oid {
        let oid = self.relation_oid(scope, name);
        let namespace = self.add_namespace(name.schema());
        self.relations.insert(oid, Relation { name: name.clone(), namespace, kind });
        oid
    }

    fn add_constraint(&mut self, constraint: Constraint) {
        let oid = self.oid_for(&format!(
            "constraint {} {} {}",
            constraint.table, constraint.kind, constraint.name
        ));
        self.constraints.insert(oid, constraint);
    }

    fn add_table(&mut self, table: &Arc<Table>, catalog: &Catalog) {
        let table_oid =
            self.add_relation("relation", table.name(), RelationKind::Table(Arc::clone(table)));
        let constraint = |name: &str, kind, definition| Constraint {
            name: name.into(),
            kind,
            table: table_oid,
            index: 0,
            parent: 0,
            deferral: Deferral::NotDeferrable,
            definition,
        };
        for index in declared_indexes(table) {
            let name = TableName::new(table.name().schema(), index.name());
            let kind = RelationKind::Index {
                table: Arc::clone(table),
                table_oid,
                index: Box::new(index.clone()),
            };
            let index_oid = self.add_relation(&format!("index {table_oid}"), &name, kind);
            if let Some(definition) = definitions::key(table, index) {
                let kind = if index.is_primary() { "p" } else { "u" };
                self.add_constraint(Constraint {
                    index: index_oid,
                    ..constraint(index.name(), kind, definition)
                });
            }
        }
        for check in table.checks() {
            self.add_constraint(constraint(check.name(), "c", format!("CHECK ({})", check.sql())));
        }
        for key in table.foreign_keys() {
            let Some(parent) = catalog.tables().find(|parent| key.has_parent(parent)) else {
                continue;
            };
            let definition = definitions::foreign_key(table, key, parent);
            let parent = self.relation_oid("relation", parent.name());
            self.add_constraint(Constraint {
                parent,
                deferral: key.deferral(),
                ..constraint(key.name(), "f", definition)
            });
        }
    }

    /// Whether its name alone means it.
    pub(super) fn is_visible(&self, relation: &Relation) -> bool {
        let temporary = TableName::new(TableName::TEMPORARY_SCHEMA, relation.name.name());
        let is_hidden = || self.oids.contains_key(&relation_key("relation", &temporary));
        relation.name == temporary
            || (relation.name == TableName::from(relation.name.name()) && !is_hidden())
    }
}

/// All but the one that a table without a primary key is clustered on.
pub(super) fn declared_indexes(table: &Table) -> impl Iterator<Item = &Index> {
    table.indexes()[usize::from(table.has_row_id())..].iter().chain(table.merged_indexes())
}

/// `scope` tells apart those that may share a name.
fn relation_key(scope: &str, name: &TableName) -> String {
    format!("{scope} {:?} {:?}", name.schema(), name.name()).to_lowercase()
}
