//! Offering the steps of a plan to the user's rules.

use scrollql_engine::{Capabilities, Field, Plan, Result, bail};

use super::Builder;
use crate::optimize::Usage;
use crate::{PlannerRule, Step};

impl<'a> Builder<'a> {
    fn rules(self) -> impl Iterator<Item = &'a dyn PlannerRule> {
        self.optimizer
            .extensions
            .rules()
            .filter(move |rule| self.optimizer.hints.allows_custom(rule.name()))
    }

    pub(super) fn has_rules(self) -> bool {
        self.rules().next().is_some()
    }

    /// What the first rule that has one offers in place of `usual`, fit to stand there.
    pub(super) fn replacement(self, step: &Step<'_>, usual: &Plan) -> Result<Option<Plan>> {
        let needed = match self.usage {
            Usage::Scrolled if self.is_dynamic => usual.capabilities() & Capabilities::DYNAMIC,
            Usage::Scrolled => usual.capabilities() & Capabilities::LIST,
            _ => Capabilities::NONE,
        };
        for rule in self.rules() {
            let offer = rule
                .apply(step, usual)
                .map_err(|error| error.within(format_args!("rule {}", rule.name())))?;
            let Some(mut plan) = offer else { continue };
            if !plan
                .fields()
                .iter()
                .map(Field::data_type)
                .eq(usual.fields().iter().map(Field::data_type))
            {
                bail!(
                    Contract,
                    "rule {} gave a plan with other columns than the step has",
                    rule.name()
                );
            }
            if !plan.capabilities().contains(needed) {
                plan = plan.spooled();
            }
            if plan.capabilities().contains(needed) {
                return plan
                    .with_known_order(usual.order().into())
                    .renamed(usual.fields().clone())
                    .map(Some);
            }
        }
        Ok(None)
    }
}
