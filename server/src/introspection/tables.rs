//! The tables of `pg_catalog` that the server has.

use scrollql::storage::{Column, ColumnType, Deferral};
use scrollql::{Params, Result, Session, params};

use super::definitions;
use super::model::{Model, OWNER, Oid, Relation, RelationKind, declared_indexes};
use crate::values::{TYPES, WireType};

/// Every table and index is a B-tree. This is PostgreSQL's OID for those.
const BTREE: Oid = 403;
/// A type modifier counts the four bytes of a value's length too.
pub(super) const MODIFIER_OFFSET: i64 = 4;

/// The tables of things that ScrollQL does not have.
pub(super) const ALWAYS_EMPTY: [&str; 14] = [
    "pg_description",
    "pg_enum",
    "pg_extension",
    "pg_foreign_table",
    "pg_inherits",
    "pg_matviews",
    "pg_partitioned_table",
    "pg_policy",
    "pg_publication",
    "pg_publication_namespace",
    "pg_publication_rel",
    "pg_sequence",
    "pg_statistic_ext",
    "pg_trigger",
];

pub(super) struct CatalogTable {
    pub(super) name: &'static str,
    /// Those that `rows` gives.
    columns: &'static str,
    /// Those that are the same in every row.
    constants: &'static [&'static str],
    rows: fn(&Model, &Session) -> Vec<Params>,
}

#[rustfmt::skip]
pub(super) static TABLES: [CatalogTable; 13] = [
    CatalogTable {
        name: "pg_am",
        columns: "oid INT, amname TEXT",
        constants: &[],
        rows: |_, _| vec![params![BTREE, "btree"]],
    },
    CatalogTable {
        name: "pg_attrdef",
        columns: "adrelid INT, adnum INT, adbin TEXT",
        constants: &[],
        rows: defaults,
    },
    CatalogTable {
        name: "pg_attribute",
        columns: "attrelid INT, attnum INT, attname TEXT, atttypid INT, atttypmod INT, attnotnull BOOL, atthasdef BOOL,
            attidentity TEXT, attcollation INT",
        constants: &["attisdropped BOOL DEFAULT false", "attgenerated TEXT DEFAULT ''"],
        rows: attributes,
    },
    CatalogTable {
        name: "pg_class",
        columns: "oid INT, relname TEXT, relnamespace INT, relowner INT, relkind TEXT, relam INT, relpersistence TEXT,
            relchecks INT, relhasindex BOOL, relhastriggers BOOL",
        constants: &[
            "relhasrules BOOL DEFAULT false", "relrowsecurity BOOL DEFAULT false", "relforcerowsecurity BOOL DEFAULT false",
            "relispartition BOOL DEFAULT false", "reltablespace INT DEFAULT 0", "reloftype INT DEFAULT 0",
            "reltoastrelid INT DEFAULT 0", "relreplident TEXT DEFAULT 'd'",
        ],
        rows: classes,
    },
    CatalogTable {
        name: "pg_collation",
        columns: "oid INT, collname TEXT",
        constants: &[],
        rows: |model, _| model.collations.iter().map(|(oid, name)| params![*oid, name.as_str()]).collect(),
    },
    CatalogTable {
        name: "pg_constraint",
        columns: "oid INT, conname TEXT, connamespace INT, contype TEXT, conrelid INT, conindid INT, confrelid INT,
            condeferrable BOOL, condeferred BOOL",
        constants: &["conparentid INT DEFAULT 0", "convalidated BOOL DEFAULT true"],
        rows: constraints,
    },
    CatalogTable {
        name: "pg_cursors",
        columns: "name TEXT",
        constants: &[],
        rows: |_, session| session.cursor_names().map(|name| params![name]).collect(),
    },
    CatalogTable {
        name: "pg_description",
        columns: "objoid INT, classoid INT, objsubid INT, description TEXT",
        constants: &[],
        rows: |_, _| Vec::new(),
    },
    CatalogTable {
        name: "pg_index",
        columns: "indexrelid INT, indrelid INT, indnkeyatts INT, indisunique BOOL, indisprimary BOOL, indpred TEXT",
        constants: &[
            "indisclustered BOOL DEFAULT false", "indisvalid BOOL DEFAULT true", "indimmediate BOOL DEFAULT true",
            "indisreplident BOOL DEFAULT false", "indnullsnotdistinct BOOL DEFAULT false",
        ],
        rows: indexes,
    },
    CatalogTable {
        name: "pg_namespace",
        columns: "oid INT, nspname TEXT, nspowner INT",
        constants: &[],
        rows: |model, _| model.namespaces.iter().map(|(oid, name)| params![*oid, name.as_str(), OWNER]).collect(),
    },
    CatalogTable {
        name: "pg_tables",
        columns: "schemaname TEXT, tablename TEXT, tableowner TEXT",
        constants: &[],
        rows: tables,
    },
    CatalogTable {
        name: "pg_type",
        columns: "oid INT, typname TEXT, typlen INT, typarray INT",
        constants: &["typdelim TEXT DEFAULT ','", "typtype TEXT DEFAULT 'b'", "typcollation INT DEFAULT 0"],
        rows: types,
    },
    CatalogTable {
        name: "pg_views",
        columns: "schemaname TEXT, viewname TEXT, viewowner TEXT, definition TEXT",
        constants: &[],
        rows: views,
    },
];

impl CatalogTable {
    /// `client` is the session that the model was made from.
    pub(super) fn create(
        &self,
        scratch: &mut Session,
        model: &Model,
        client: &Session,
    ) -> Result<()> {
        let all_columns = [&[self.columns], self.constants].concat().join(", ");
        scratch.execute(&format!("CREATE TABLE {} ({all_columns})", self.name), ())?;
        let names = Vec::from_iter(
            self.columns.split(',').filter_map(|column| column.split_whitespace().next()),
        );
        let rows = (self.rows)(model, client);
        scratch
            .append_columns(self.name, &names, |table| {
                rows.into_iter().try_for_each(|row| table.push(row))
            })
            .map(drop)
    }
}

fn classes(model: &Model, _: &Session) -> Vec<Params> {
    let row = |(oid, relation): (&Oid, &Relation)| {
        let (kind, method, table) = match &relation.kind {
            RelationKind::Table(table) => ("r", BTREE, Some(table)),
            RelationKind::View(_) => ("v", 0, None),
            RelationKind::Index { .. } => ("i", BTREE, None),
        };
        let persistence = if relation.name.schema().starts_with("pg_temp") { "t" } else { "p" };
        let checks = table.map_or(0, |table| table.checks().len() as i64);
        let has_index = table.is_some_and(|table| declared_indexes(table).next().is_some());
        // PostgreSQL enforces foreign keys by triggers, so clients look for keys only where this is true.
        let has_triggers = model
            .constraints
            .values()
            .any(|key| key.kind == "f" && [key.table, key.parent].contains(oid));
        let name = relation.name.name();
        params![
            *oid,
            name,
            relation.namespace,
            OWNER,
            kind,
            method,
            persistence,
            checks,
            has_index,
            has_triggers
        ]
    };
    model.relations.iter().map(row).collect()
}

/// A view that cannot be read at present has none.
fn columns_of(relation: &Relation, session: &Session) -> Vec<Column> {
    match &relation.kind {
        RelationKind::Table(table) => table.columns().into(),
        RelationKind::View(view) => {
            let query = format!("SELECT * FROM {}", definitions::relation_name(view.name()));
            let fields =
                session.describe(&query).map(|description| description.fields).unwrap_or_default();
            fields.iter().map(|field| Column::new(field.name(), field.data_type())).collect()
        }
        RelationKind::Index { table, index, .. } => {
            let column = |position| {
                Column::new(
                    definitions::column(table, position),
                    table.all_columns()[position].column_type(),
                )
            };
            index.key().iter().map(|part| column(part.column)).collect()
        }
    }
}

/// The OID of a column's type, and its modifier, which is -1 if it has no limits.
fn type_and_modifier(column_type: ColumnType) -> [i64; 2] {
    const VARCHAR: Oid = 1043;
    let oid = WireType::from(column_type.data_type()).oid().into();
    match (column_type.max_characters(), column_type.precision().zip(column_type.scale())) {
        (Some(characters), _) => [VARCHAR, i64::from(characters) + MODIFIER_OFFSET],
        (_, Some((precision, scale))) => {
            [oid, (i64::from(precision) << 16 | i64::from(scale)) + MODIFIER_OFFSET]
        }
        _ => [oid, -1],
    }
}

fn attributes(model: &Model, session: &Session) -> Vec<Params> {
    let mut rows = Vec::new();
    for (oid, relation) in &model.relations {
        for (number, column) in (1_i64..).zip(columns_of(relation, session)) {
            let [type_oid, modifier] = type_and_modifier(column.column_type());
            let is_required = !column.is_nullable();
            let has_default = column.default_sql().is_some();
            let identity = column
                .auto_increment()
                .map_or("", |numbering| if numbering.is_always { "a" } else { "d" });
            let collation =
                model.collations.iter().find(|(_, name)| Some(name.as_str()) == column.collation());
            let collation = collation.map_or(0, |(oid, _)| *oid);
            let name = column.name();
            rows.push(params![
                *oid,
                number,
                name,
                type_oid,
                modifier,
                is_required,
                has_default,
                identity,
                collation
            ]);
        }
    }
    rows
}

fn defaults(model: &Model, _: &Session) -> Vec<Params> {
    let mut rows = Vec::new();
    for (oid, relation) in &model.relations {
        let RelationKind::Table(table) = &relation.kind else { continue };
        let numbered = (1_i64..).zip(table.columns());
        rows.extend(
            numbered
                .filter_map(|(number, column)| Some(params![*oid, number, column.default_sql()?])),
        );
    }
    rows
}

fn indexes(model: &Model, _: &Session) -> Vec<Params> {
    let row = |(oid, relation): (&Oid, &Relation)| {
        let RelationKind::Index { table, table_oid, index } = &relation.kind else { return None };
        let condition = index.condition().map(|condition| definitions::column(table, condition));
        Some(params![
            *oid,
            *table_oid,
            index.key().len() as i64,
            index.has_unique_entries(),
            index.is_primary(),
            condition
        ])
    };
    model.relations.iter().filter_map(row).collect()
}

fn constraints(model: &Model, _: &Session) -> Vec<Params> {
    let rows = model.constraints.iter().map(|(oid, own)| {
        let namespace = model.relations[&own.table].namespace;
        let is_deferrable = own.deferral != Deferral::NotDeferrable;
        let is_deferred = own.deferral == Deferral::InitiallyDeferred;
        params![
            *oid,
            own.name.as_str(),
            namespace,
            own.kind,
            own.table,
            own.index,
            own.parent,
            is_deferrable,
            is_deferred
        ]
    });
    rows.collect()
}

fn types(_: &Model, _: &Session) -> Vec<Params> {
    TYPES
        .iter()
        .map(|own| {
            params![i64::from(own.oid), own.name, i64::from(own.length), i64::from(own.array_oid)]
        })
        .collect()
}

fn tables(model: &Model, _: &Session) -> Vec<Params> {
    let tables =
        model.relations.values().filter(|relation| matches!(relation.kind, RelationKind::Table(_)));
    tables
        .map(|table| params![table.name.schema(), table.name.name(), model.user.as_str()])
        .collect()
}

fn views(model: &Model, _: &Session) -> Vec<Params> {
    let row = |relation: &Relation| {
        let RelationKind::View(view) = &relation.kind else { return None };
        Some(params![view.name().schema(), view.name().name(), model.user.as_str(), view.sql()])
    };
    model.relations.values().filter_map(row).collect()
}
