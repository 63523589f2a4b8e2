//! What to send to change an instance that exists, and whether it may be sent.

use serde_json::Value;

use super::{
    changed_keys,
    desired::{self, Desired},
    end_date, quota,
    state::{Observed, current_plan},
    upgrade,
};
use crate::{
    api::{Applied, Condition, InstanceStatus, OnUpdate, OperationType, Reason},
    catalog::{Plan, Purpose},
    engine::{BrokerHandle, operation},
    protocol::{Verb, aspect},
};

/// The next update. It changes nothing if the instance is as the spec says.
pub fn next_update(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<Desired, Condition> {
    if let Some(withdrawal) = end_date::withdrawal(observed, broker, status) {
        return Ok(withdrawal);
    }
    if let Some(upgrade) = upgrade::requested(observed, broker, status) {
        broker.offers.check_access(&observed.namespace)?;
        return Ok(upgrade);
    }
    let (mut desired, plan) = desired::from_spec(observed, broker, status)?;
    desired::check_supported(broker, &desired.order, &desired.changed, true)?;
    if desired.changed.is_empty() {
        return Ok(desired);
    }
    broker.offers.check_access(&observed.namespace)?;
    if let Some(plan) = plan
        && status
            .applied
            .as_ref()
            .is_some_and(|current| current.plan_id != plan.id)
    {
        check_plan_change(observed, broker, status, plan)?;
    }
    choose_parameters(broker, status, plan, &mut desired)?;
    // A plan change brings the new plan's version. If the old plan offers that too, the upgrade goes first.
    let version = desired.target.maintenance_version.as_ref();
    let upgrade =
        version.and_then(|version| upgrade::to_version(observed, broker, status, version));
    Ok(upgrade.unwrap_or(desired))
}

fn check_plan_change(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    to: &Plan,
) -> Result<(), Condition> {
    to.check_orderable()?;
    desired::check_plan_not_taken(observed, to)?;
    let Some(current) = current_plan(broker, status) else {
        let message = "the current plan is not in the catalog, so the operator cannot tell whether it allows a plan change";
        return Err(Condition::waiting(Reason::PlanRemoved, message));
    };
    if !current.updatable {
        let message = format!(
            "the broker does not allow changing from plan {0}; set spec.plan back to {0}",
            current.name
        );
        return Err(Condition::stalled(Reason::PlanNotUpdatable, message));
    }
    quota::check_room(observed, broker, status, to)
}

/// Narrows an update's parameters to those that are to be sent, and checks these.
fn choose_parameters(
    broker: &BrokerHandle,
    status: &InstanceStatus,
    plan: Option<&Plan>,
    desired: &mut Desired,
) -> Result<(), Condition> {
    let applied = status.applied.clone().unwrap_or_default();
    let policy = broker
        .object()
        .spec
        .parameters
        .on_update
        .unwrap_or_default();
    let all = desired.order.parameters.take();
    if desired.changed.contains(aspect::PARAMETERS) {
        let selected = changed_keys::select(
            &all.as_ref()
                .and_then(Value::as_object)
                .cloned()
                .unwrap_or_default(),
            status.progress.origin(),
            &applied.parameter_keys.clone().unwrap_or_default(),
            policy,
            plan.and_then(|plan| plan.compiled(Purpose::Update)),
        );
        // Keys were only removed, and OSB has no way to say that.
        if selected.is_empty() && policy == OnUpdate::Changed {
            desired.changed.remove(aspect::PARAMETERS);
        }
        desired.order.parameters = Some(selected.into());
    }
    let added = broker.protocol.added_parameters(true);
    let sends_parameters = desired.changed.contains(aspect::PARAMETERS)
        || added.keys().any(|key| desired.changed.contains(key));
    let Some(plan) = plan.filter(|_| sends_parameters) else {
        return Ok(());
    };
    match broker.offers.check_parameters(plan, Purpose::Update, desired.order.parameters.as_ref(), added) {
        Ok(warning) => {
            desired.warning = warning;
            Ok(())
        }
        Err(refusal) if changed_keys::is_untracked(&applied) => Err(refusal.with_remedy(
            "the operator does not know yet which keys changed, so it may help to undo the edit, wait for Stalled to \
             clear, and make the edit again",
        )),
        Err(refusal) => Err(refusal),
    }
}

/// A suspension or a resume. It needs neither parameters nor a valid plan, so no fault elsewhere in the spec blocks it.
pub fn change_of_state(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<Desired, Condition> {
    let target = Applied {
        suspended: observed.wants_suspension(),
        ..status.applied.clone().unwrap_or_default()
    };
    let mut desired = Desired::only(
        aspect::STATE,
        target,
        desired::base_order(observed, broker, status),
    );
    desired::check_supported(broker, &desired.order, &desired.changed, true)?;
    if desired.target.suspended {
        return Ok(desired);
    }
    broker.offers.check_access(&observed.namespace)?;
    // Where suspension is a plan, resuming is a change to the plan in the spec.
    if broker.protocol.suspension_plan().is_some()
        && let Ok(in_spec) = next_update(observed, broker, status)
    {
        desired.order.plan_id.clone_from(&in_spec.target.plan_id);
        desired.target.plan_id = in_spec.target.plan_id;
        desired.target.plan_name = in_spec.target.plan_name;
        desired.target.plan_ref = in_spec.target.plan_ref;
    }
    Ok(desired)
}

/// The review of a running order, if the spec has changed since it was placed.
pub fn review(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> Option<Verb> {
    if !broker.protocol.has_orders() {
        return None;
    }
    let running = operation::running(&status.progress)?;
    let sent = match running.kind {
        OperationType::Provision => status.applied.as_ref()?,
        OperationType::Update => status.target.as_ref()?,
        _ => return None,
    };
    let (desired, _) = desired::from_spec(observed, broker, status).ok()?;
    let changed = desired::differences(sent, &desired.target);
    if changed.is_empty() {
        return None;
    }
    Some(Verb::PollOrWithdraw {
        token: running.token.clone()?,
        order: desired.order,
        changed,
    })
}
