//! The broker's default parameters. They follow its spec until the instance is ordered, and are fixed from then on.

use super::{desired, failed_orders, request, state::Observed};
use crate::{
    api::{Condition, InstanceStatus, OperationType, Reason},
    catalog::Defaults,
    engine::BrokerHandle,
};

/// Takes today's defaults for an instance that is about to be ordered.
pub fn choose(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Result<(), Condition> {
    if waits_for_own_spec(observed, broker, status) {
        return Ok(());
    }
    let Some(plan) = desired::plan_in_spec(observed, broker, status)? else {
        return Ok(());
    };
    status.defaults = Defaults::new(&broker.object().spec)
        .of_plan(&plan.service.name, &plan.name)
        .map_err(|cause| Condition::stalled(Reason::InvalidParameters, cause))?;
    Ok(())
}

/// An order that a person has refused must not be placed again because the defaults have changed.
fn waits_for_own_spec(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> bool {
    failed_orders::is_held(status)
        && desired::from_spec(observed, broker, status).is_ok_and(|(desired, _)| {
            request::attempt(observed, broker, status, Some(&desired.target))
                .check_due(&status.progress, OperationType::Provision)
                .is_err()
        })
}

/// For an instance that turns out to be older than its object. Nobody knows which defaults it was ordered with, and
/// today's must not reach it in an update.
pub fn forget(observed: &Observed, status: &mut InstanceStatus) {
    if status.defaults.take().is_some()
        && let (Some(applied), Ok(own)) = (&mut status.applied, &observed.related.parameters)
    {
        applied.parameters = own.digest(status.progress.origin());
        applied.parameter_keys = own.key_digests(status.progress.origin());
    }
}
