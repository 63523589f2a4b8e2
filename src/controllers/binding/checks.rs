//! Whether a binding may use its instance.

use serde_json::Map;

use super::{generations, state::Observed};
use crate::{
    api::{
        BindingStatus, Condition, DesiredState, InstanceStatus, Presence, Reason, Reporting,
        ServiceInstance,
    },
    catalog::{Plan, Purpose},
    engine::BrokerHandle,
};

fn not_ready(observed: &Observed, why: &str) -> Condition {
    let message = format!(
        "waiting for ServiceInstance {}: {why}",
        observed.object.instance_key()
    );
    Condition::waiting(Reason::InstanceNotReady, message)
}

pub fn instance_replaced(observed: &Observed) -> Condition {
    let message = format!(
        "ServiceInstance {} is no longer the instance that was bound; delete this binding and create it again. That \
         revokes its credentials for the old instance, unless it has deletionPolicy: Retain",
        observed.object.instance_key()
    );
    Condition::stalled(Reason::InstanceReplaced, message)
}

/// The instance, if this namespace may bind to it and it has an ID. A refusal tells nothing of its state.
pub fn admitted_instance(
    observed: &Observed,
) -> Result<(&ServiceInstance, &InstanceStatus), Condition> {
    let key = observed.object.instance_key();
    let Some(instance) = observed.related.instance.as_deref() else {
        return Err(Condition::waiting(
            Reason::InstanceNotFound,
            format!("waiting for ServiceInstance {key}"),
        ));
    };
    if !instance.admits(&observed.namespace) {
        let message = format!(
            "ServiceInstance {key} does not allow namespace {}; its owner can add the namespace to spec.allowedNamespaces",
            observed.namespace_name()
        );
        return Err(Condition::stalled(Reason::NotAllowed, message));
    }
    match instance.trusted_status() {
        Some(status) if status.id.is_some() => Ok((instance, status)),
        _ => Err(not_ready(observed, "it is not provisioned yet")),
    }
}

/// The broker, if the instance is there for this binding to read credentials of.
pub fn check_reachable<'a>(
    observed: &'a Observed,
    status: &BindingStatus,
) -> Result<&'a BrokerHandle, Condition> {
    let (_, instance) = admitted_instance(observed)?;
    if observed.bound_instance(status).is_none() {
        return Err(instance_replaced(observed));
    }
    if instance.presence != Some(Presence::Present) {
        return Err(not_ready(observed, "it is not provisioned yet"));
    }
    if let Some(namespace) = &observed.related.instance_namespace {
        observed.broker()?.offers.check_access(namespace)?;
    }
    observed.usable_broker()
}

/// Fails unless new credentials may be asked for. Gives the instance's plan, which a renewal can do without.
pub fn check_bindable<'a>(
    observed: &'a Observed,
    status: &BindingStatus,
) -> Result<Option<&'a Plan>, Condition> {
    let broker = check_reachable(observed, status)?;
    observed.check_namespace_open()?;
    let is_renewal = generations::has_had_credentials(status);
    // Credentials from a backup are in use too, though the broker has yet to confirm them.
    let is_restored = generations::pending(status)
        .is_some_and(|pending| pending.inherited && observed.object.spec.adopt.is_none());
    check_in_service(observed, is_renewal || is_restored)?;
    let plan = observed.plan(status);
    if plan.is_none() && !is_renewal {
        return Err(Condition::waiting(
            Reason::PlanRemoved,
            "the instance's plan is not in the catalog",
        ));
    }
    if let Some(plan) = plan
        && !plan.bindable
    {
        let message = format!(
            "plan {} does not support bindings; move the instance to a plan that does, or delete this binding, which \
             revokes any credentials that it has",
            plan.name
        );
        return Err(Condition::stalled(Reason::NotBindable, message));
    }
    let has_parameters = observed.parameters()?.value.is_some();
    broker
        .protocol
        .check_binding(has_parameters)
        .map_err(|cause| Condition::stalled(Reason::Unsupported, cause))?;
    Ok(plan)
}

fn check_in_service(observed: &Observed, is_renewal: bool) -> Result<(), Condition> {
    let (instance, status) = admitted_instance(observed)?;
    // A deleted instance waits for the bindings that it has, however long they stay in use.
    if instance.metadata.deletion_timestamp.is_some() && !is_renewal {
        return Err(not_ready(observed, "it is being deleted"));
    }
    let is_suspending =
        instance.spec.state == Some(DesiredState::Suspended) && status.target.is_some();
    if status.is_suspended() || is_suspending {
        let key = observed.object.instance_key();
        let message =
            format!("ServiceInstance {key} is suspended, and cannot be bound until it resumes");
        return Err(Condition::waiting(Reason::InstanceSuspended, message));
    }
    if !status.is_usable() {
        return Err(not_ready(
            observed,
            "the broker reports that it cannot be used",
        ));
    }
    Ok(())
}

/// Checks the parameters against the plan's schema. Gives a warning where a fault is no more than that.
pub fn check_parameters(observed: &Observed, plan: &Plan) -> Result<Option<Condition>, Condition> {
    let parameters = observed.parameters()?.value.as_ref();
    observed
        .broker()?
        .offers
        .check_parameters(plan, Purpose::Bind, parameters, Map::new())
}
