//! What a cursor runs.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use super::stream::StreamPlanner;
use crate::storage::Table;
use crate::{
    BaseTable, Capabilities, ChangeFinder, Concurrency, Cursor, CursorModel, Description,
    Environment, Explanation, Fields, Parameter, Plan, Result, Scalar, bail,
};

/// A model, and the plans that a cursor of that model runs. It can be opened any number of times.
#[derive(Clone, Debug)]
#[must_use]
pub struct CursorPlan {
    model: CursorModel,
    pub(super) population: Option<Population>,
    fetch: Plan,
    fields: Fields,
    concurrency: Concurrency,
    base_tables: Vec<BaseTable>,
    conversion: Option<Conversion>,
    fingerprint: Arc<OnceLock<[u8; 8]>>,
    general: Option<Arc<GeneralPlan>>,
    pub(super) change_finder: Option<Arc<dyn ChangeFinder>>,
    pub(super) stream_planner: Option<StreamPlanner>,
}

/// What stands in for a plan that was made for some parameter values, if it is opened with others.
#[derive(Debug)]
struct GeneralPlan {
    plan: CursorPlan,
    /// True of the values that the first plan holds for.
    condition: Scalar,
}

/// The query whose rows a keyset cursor stores, and the parameter that each column is bound to.
#[derive(Clone, Debug)]
pub(super) struct Population {
    pub(super) plan: Plan,
    pub(super) parameters: Vec<Parameter>,
}

/// Why a cursor does not have the model that was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conversion {
    /// The model that was asked for.
    pub requested: CursorModel,
    /// What stands in its way, and what would help.
    pub reason: String,
}

impl CursorPlan {
    /// A read-only cursor over a plan. A dynamic cursor needs a dynamic plan, and a keyset cursor
    /// is made by [`keyset`](Self::keyset).
    pub fn new(plan: &Plan, model: CursorModel) -> Result<Self> {
        let is_positional = plan.capabilities().contains(Capabilities::POSITIONAL);
        let fetch = match model {
            CursorModel::Static if !is_positional => plan.clone().spooled(),
            CursorModel::Dynamic
                if let Some(obstacle) = plan.first_lacking(Capabilities::DYNAMIC) =>
            {
                let name = obstacle.node().describe().name;
                bail!(Invalid, "a DYNAMIC cursor needs a dynamic plan, and {name} is not dynamic")
            }
            CursorModel::Keyset => bail!(
                Invalid,
                "a KEYSET cursor needs a plan for its keys and one for its rows; use PlanBuilder::keyset"
            ),
            _ => plan.clone(),
        };
        Ok(Self::read_only(model, None, fetch))
    }

    /// A read-only keyset cursor. Opening it stores the rows of `population`. Each fetch binds the
    /// columns of one of them to `parameters` and runs `fetch`, which gives no row for a hole.
    pub fn keyset(population: Plan, parameters: Vec<Parameter>, fetch: Plan) -> Result<Self> {
        if parameters.len() != population.fields().len() {
            bail!(Invalid, "a keyset needs one parameter for each column of its population");
        }
        Ok(Self::read_only(
            CursorModel::Keyset,
            Some(Population { plan: population, parameters }),
            fetch,
        ))
    }

    fn read_only(model: CursorModel, population: Option<Population>, fetch: Plan) -> Self {
        let fields = fetch.fields().clone();
        let concurrency = Concurrency::ReadOnly;
        Self {
            model,
            population,
            fetch,
            fields,
            concurrency,
            base_tables: Default::default(),
            conversion: Default::default(),
            fingerprint: Default::default(),
            general: None,
            change_finder: None,
            stream_planner: None,
        }
    }

    /// Lets the current rows of some tables be changed through a keyset or dynamic cursor.
    pub fn updatable(
        self,
        concurrency: Concurrency,
        tables: impl Into<Vec<BaseTable>>,
    ) -> Result<Self> {
        if concurrency == Concurrency::ReadOnly {
            return Ok(Self { concurrency, base_tables: Vec::new(), ..self });
        }
        if !matches!(self.model, CursorModel::Keyset | CursorModel::Dynamic) {
            bail!(Invalid, "a {} cursor is always READ_ONLY", self.model);
        }
        let base_tables: Vec<_> = tables.into();
        for base in &base_tables {
            let table = base.table();
            let wanted = table.primary_index().key().iter();
            let wanted = wanted.map(|key| Some(table.all_columns()[key.column].data_type()));
            let given =
                base.key_columns().iter().map(|at| Some(self.fetch.fields().get(*at)?.data_type()));
            if !given.eq(wanted) {
                bail!(Invalid, "the columns given for {} do not fit its primary key", table.name());
            }
        }
        Ok(Self { concurrency, base_tables, ..self })
    }

    /// Shows only the first `width` columns. The rest are there for the base tables' keys.
    #[doc(hidden)]
    pub fn showing_first(self, width: usize) -> Self {
        Self { fields: self.fetch.fields().iter().take(width).cloned().collect(), ..self }
    }

    /// Lets a static cursor be refreshed at the cost of what changed.
    #[doc(hidden)]
    pub fn finding_changes_by(self, finder: impl ChangeFinder) -> Self {
        Self { change_finder: Some(Arc::new(finder)), ..self }
    }

    /// Gives a static cursor a plan for reading all its rows. It must have the same columns and rows, in the same order.
    #[doc(hidden)]
    pub fn streaming_by(
        self,
        plan: impl Fn(&Environment) -> Result<Plan> + Send + Sync + 'static,
    ) -> Self {
        Self { stream_planner: Some(StreamPlanner(Arc::new(plan))), ..self }
    }

    /// Records that another model was asked for, and why it could not be had.
    #[doc(hidden)]
    pub fn converted_from(self, requested: CursorModel, reason: impl Into<String>) -> Self {
        Self { conversion: Some(Conversion { requested, reason: reason.into() }), ..self }
    }

    /// Opens a cursor before the first row. Only a keyset cursor reads anything yet.
    pub fn open(&self, environment: &Environment) -> Result<Cursor> {
        let is_needed = |general: &&GeneralPlan| {
            general.condition.evaluate(&environment.bindings).ok() != Some(true.into())
        };
        Cursor::new(
            self.general.as_deref().filter(is_needed).map_or(self, |general| &general.plan),
            environment,
        )
    }

    /// Says that this plan holds only for parameters that meet a condition, and gives the plan for all others.
    #[doc(hidden)]
    pub fn only_if(self, condition: Scalar, otherwise: Self) -> Self {
        Self { general: Some(Arc::new(GeneralPlan { plan: otherwise, condition })), ..self }
    }

    /// What the cursor sees of later changes.
    pub fn model(&self) -> CursorModel {
        self.model
    }

    /// Whether and how rows can be changed through the cursor.
    pub fn concurrency(&self) -> Concurrency {
        self.concurrency
    }

    /// Why the model is not the one that was asked for, if it is not.
    pub fn conversion(&self) -> Option<&Conversion> {
        self.conversion.as_ref()
    }

    /// The names and types of the columns.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The plan that each fetch runs.
    pub fn fetch_plan(&self) -> &Plan {
        &self.fetch
    }

    /// The parameters that must have values when the cursor is opened.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        let is_key = |parameter: &&Parameter| {
            self.population.as_ref().is_some_and(|keys| keys.parameters.contains(parameter))
        };
        let population = self.population.iter().flat_map(|keys| keys.plan.parameters());
        population.chain(self.fetch.parameters().iter().filter(move |parameter| !is_key(parameter)))
    }

    /// Finds a table among those that can be changed through the cursor. The alias counts only if
    /// the table is there more than once.
    pub fn base_table(&self, table: &Table, alias: Option<&str>) -> Result<&BaseTable> {
        Ok(&self.base_tables[self.position_of(table, alias)?])
    }

    /// The models, and the plans.
    pub fn explain(&self) -> Explanation {
        let population = self.population.iter().map(|keys| keys.plan.explain());
        self.explain_over(population.chain([self.fetch.explain()]).collect())
    }

    /// Tells this plan's markers from those of another, which it would misread.
    pub(super) fn fingerprint(&self) -> &[u8] {
        fn add(plan: &Plan, hasher: &mut DefaultHasher) {
            let Description { name, details } = plan.node().describe();
            (name, details).hash(hasher);
            plan.node().inputs().iter().for_each(|input| add(input, hasher));
        }
        self.fingerprint.get_or_init(|| {
            let mut hasher = DefaultHasher::new();
            add(&self.fetch, &mut hasher);
            hasher.finish().to_be_bytes()
        })
    }

    pub(super) fn base_tables(&self) -> &[BaseTable] {
        &self.base_tables
    }

    pub(super) fn position_of(&self, table: &Table, alias: Option<&str>) -> Result<usize> {
        if self.concurrency == Concurrency::ReadOnly {
            match &self.conversion {
                Some(conversion) if self.model == CursorModel::Static => {
                    bail!(State, "the cursor is READ_ONLY: {}", conversion.reason)
                }
                _ => bail!(State, "the cursor is READ_ONLY"),
            }
        }
        let name = table.name();
        let all = 0..self.base_tables.len();
        let mut uses: Vec<_> =
            all.filter(|at| self.base_tables[*at].table().name() == name).collect();
        if uses.is_empty() {
            bail!(UnknownName, "the cursor has no current row in table {name}");
        }
        if uses.len() > 1 {
            uses.retain(|at| self.base_tables[*at].is_called(alias.unwrap_or(name.name())));
        }
        match uses[..] {
            [only] => Ok(only),
            _ => bail!(
                AmbiguousName,
                "the cursor reads {name} more than once; add its alias with AS"
            ),
        }
    }

    pub(super) fn explain_over(&self, plans: Vec<Explanation>) -> Explanation {
        let requested =
            self.conversion.as_ref().map_or(self.model, |converted| converted.requested);
        let description = Description::new("Cursor")
            .detail(format_args!(
                "requested {requested}, actual {}, {}",
                self.model, self.concurrency
            ))
            .detail(self.conversion.as_ref().map_or("", |converted| &converted.reason));
        let headings = ["Population query", "Fetch query"].into_iter().skip(2 - plans.len());
        let headed = headings
            .zip(plans)
            .map(|(name, plan)| Explanation::above(Description::new(name), [plan]));
        Explanation::above(description, headed.collect::<Vec<_>>())
    }
}
