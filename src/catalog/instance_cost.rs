//! What one instance costs, given what has become of it at the broker.

use super::{cost::Estimate, plan::Plan, plans::Catalog};
use crate::api::{Billing, BillingState};

impl Catalog {
    /// The plan that a suspended instance pays for. No protocol says that a suspension lowers the price in another way.
    pub fn suspension_plan(&self, service_id: &str) -> Option<&Plan> {
        self.plans_of(service_id)
            .find(|plan| plan.suspension && !plan.removed)
    }
}

/// The cost of an instance that the broker has, or may have.
pub struct InstanceCost<'a> {
    /// The plan that the broker charges for, if the catalog still has it.
    pub plan: Option<&'a Plan>,
    pub estimate: Estimate,
}

impl<'a> InstanceCost<'a> {
    /// `None` if there is nothing at the broker to pay for. `catalog` is that of the instance's broker.
    pub fn of(billing: &Billing, catalog: Option<&'a Catalog>) -> Option<Self> {
        let own_plan = || catalog?.plan(&billing.service_id, &billing.plan_id);
        let suspension_plan = || catalog?.suspension_plan(&billing.service_id);
        let plan = match billing.state {
            BillingState::NotOrdered | BillingState::Purged => return None,
            BillingState::NotFoundYet | BillingState::Lost => None,
            BillingState::Suspended => suspension_plan().or_else(own_plan),
            BillingState::Unconfirmed | BillingState::Active => own_plan(),
        };
        let estimate = plan
            .map(|plan| plan.pricing().estimate(billing.limits.as_ref()))
            .unwrap_or_default();
        Some(Self { plan, estimate })
    }
}
