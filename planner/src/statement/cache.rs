//! The plans that a statement keeps.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::RwLock;
use scrollql_engine::storage::Catalog;
use scrollql_engine::{DataType, Environment, Parameter};

use super::Purpose;
use crate::Extensions;
use crate::optimize::{Counted, Resources, Validity};

/// Enough for every kind of page of a query, each for several outcomes of its parameters or sizes of its ranges.
const MOST_PLANS: usize = 64;

/// The newest plan comes first.
#[derive(Default)]
pub(crate) struct PlanCache(RwLock<VecDeque<Entry>>);

/// All that a plan depends on, apart from the statement.
#[derive(Clone, Copy)]
pub(crate) struct PlanKey<'a> {
    pub(crate) purpose: Purpose,
    pub(crate) resources: Resources,
    pub(crate) environment: &'a Environment,
    pub(crate) extensions: &'a Extensions,
    pub(crate) parameters: &'a [Parameter],
}

struct Entry {
    /// Its type follows from the purpose.
    plan: Arc<dyn Any + Send + Sync>,
    purpose: Purpose,
    resources: Resources,
    catalog: Arc<Catalog>,
    extensions: Extensions,
    parameter_types: Vec<Option<DataType>>,
    validity: Validity,
}

impl PlanKey<'_> {
    fn parameter_types(self) -> impl Iterator<Item = Option<DataType>> {
        self.parameters
            .iter()
            .map(|parameter| self.environment.bindings.get(parameter)?.data_type())
    }

    /// Whether an entry was made for the same definitions and extensions.
    fn is_current(self, entry: &Entry) -> bool {
        Arc::ptr_eq(&entry.catalog, self.environment.snapshot.catalog())
            && entry.extensions.is_same_as(self.extensions)
    }

    fn fits<'e>(self, entry: &'e Entry, counted: &mut Counted<'e>) -> bool {
        entry.purpose == self.purpose
            && entry.resources == self.resources
            && self.is_current(entry)
            && entry.parameter_types.iter().copied().eq(self.parameter_types())
            && entry.validity.holds(self.environment, counted)
    }
}

impl PlanCache {
    pub(crate) fn find<T: Any + Send + Sync>(&self, key: PlanKey<'_>) -> Option<Arc<T>> {
        let entries = self.0.read();
        let mut counted = Counted::default();
        Arc::clone(&entries.iter().find(|entry| key.fits(entry, &mut counted))?.plan)
            .downcast()
            .ok()
    }

    pub(crate) fn keep(
        &self,
        key: PlanKey<'_>,
        plan: Arc<dyn Any + Send + Sync>,
        validity: Validity,
    ) {
        let mut entries = self.0.write();
        entries.retain(|entry| key.is_current(entry));
        entries.truncate(MOST_PLANS - 1);
        entries.push_front(Entry {
            plan,
            purpose: key.purpose,
            resources: key.resources,
            catalog: Arc::clone(key.environment.snapshot.catalog()),
            extensions: key.extensions.clone(),
            parameter_types: key.parameter_types().collect(),
            validity,
        });
    }
}
