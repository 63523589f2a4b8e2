//! The broker's quotas. They are checked when an instance takes a plan, and never take anything away.
//!
//! An instance counts from the write that records its intent. The controller's `claim_lock` is held from counting until
//! that write, so a burst cannot overshoot.

use super::state::{Observed, QuotaUse};
use crate::{
    api::{
        Condition, InstanceStatus, Key, Presence, Reason, ServiceInstance, record::InstanceRecord,
    },
    catalog::{Plan, PlanGlobs},
    cluster::index,
    engine::{BrokerHandle, Reader, operation},
    protocol::aspect,
    util::text,
};

/// Counts the other instances under each quota on a plan that this one may be about to take.
pub fn observe(
    reader: &impl Reader,
    object: &ServiceInstance,
    status: &InstanceStatus,
    record: Option<&InstanceRecord>,
    broker: &BrokerHandle,
) -> Vec<QuotaUse> {
    let quotas = &broker.object().spec.quotas;
    let is_busy = operation::running(&status.progress).is_some();
    if quotas.is_empty() || is_busy || object.metadata.deletion_timestamp.is_some() {
        return Vec::new();
    }
    let own = Key::of(&object.metadata);
    let wanted = wanted_plans(object, status, record, broker);
    let mut uses = Vec::new();
    for quota in quotas {
        let globs = PlanGlobs::new(&quota.plans);
        if !wanted.iter().any(|plan| covers(&globs, plan)) {
            continue;
        }
        let covered = broker
            .catalog()
            .plans
            .iter()
            .filter(|plan| covers(&globs, plan));
        let indexes: Vec<_> = covered
            .map(|plan| {
                index::occupants_of(&broker.key(), &own.namespace, &plan.service.id, &plan.id)
            })
            .collect();
        uses.push(QuotaUse {
            quota: quota.clone(),
            others: reader.count_others::<ServiceInstance>(&indexes, &own),
        });
    }
    uses
}

/// The plan in the spec and the recorded one, but for one that the broker has confirmed.
fn wanted_plans<'a>(
    object: &ServiceInstance,
    status: &InstanceStatus,
    record: Option<&InstanceRecord>,
    broker: &'a BrokerHandle,
) -> Vec<&'a Plan> {
    let catalog = broker.catalog();
    let known_service = status
        .service_id
        .as_ref()
        .or(record.map(|record| &record.service_id));
    let service_id = match (known_service, catalog.choose_service(&object.spec.service)) {
        (Some(id), _) => id,
        (None, Ok(service)) => &service.id,
        (None, Err(_)) => return Vec::new(),
    };
    let applied = status
        .applied
        .as_ref()
        .or(record.map(|record| &record.applied));
    let recorded = applied.and_then(|applied| catalog.plan(service_id, &applied.plan_id));
    let in_spec = catalog
        .choose_plan(service_id, object.spec.plan.as_deref())
        .ok();
    let mut plans: Vec<_> = in_spec.into_iter().chain(recorded).collect();
    if status.presence == Some(Presence::Present) {
        plans.retain(|plan| recorded.is_none_or(|recorded| recorded.id != plan.id));
    }
    plans
}

fn covers(globs: &PlanGlobs, plan: &Plan) -> bool {
    globs.matches(&plan.service.name, &plan.name)
}

/// The quotas on `plan` that the namespace's other instances fill.
fn full_quotas<'a>(
    observed: &'a Observed,
    plan: &'a Plan,
) -> impl Iterator<Item = (&'a QuotaUse, PlanGlobs)> {
    let all = observed.related.quotas.iter();
    all.filter(|used| used.others >= used.quota.per_namespace as usize)
        .map(|used| (used, PlanGlobs::new(&used.quota.plans)))
        .filter(|(_, globs)| covers(globs, plan))
}

/// Whether the namespace is over a quota if the instance is on `plan`.
pub fn is_exceeded_by(observed: &Observed, plan: &Plan) -> bool {
    full_quotas(observed, plan).next().is_some()
}

/// Waits while `plan` is under a full quota that the instance does not count towards yet.
pub fn check_room(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    plan: &Plan,
) -> Result<(), Condition> {
    for (used, globs) in full_quotas(observed, plan) {
        let counts_already = status.occupied_plans().into_iter().any(|plan_id| {
            let occupied = broker.catalog().plan(status.service_id(), plan_id);
            occupied.is_some_and(|occupied| covers(&globs, occupied))
        });
        if counts_already {
            continue;
        }
        let request = if status.presence == Some(Presence::Present) {
            "plan change"
        } else {
            "order"
        };
        // It names no other instance, or each that goes would cost a write for all that wait.
        let message = format!(
            "namespace {} has reached its quota of {} for the plans {:.400} of ServiceBroker {}. The operator sends \
             the {request} as soon as the quota allows it. You can also choose another plan, or ask the broker's owner \
             to raise spec.quotas",
            observed.namespace_name(),
            used.quota.per_namespace,
            text::list(&used.quota.plans),
            broker.key(),
        );
        return Err(Condition::waiting(Reason::QuotaExceeded, message));
    }
    Ok(())
}

/// Stops counting the plans of earlier updates, once none of those can still be in effect.
pub fn forget_possible_plans(status: &mut InstanceStatus) {
    if !status.unconfirmed.contains(aspect::PLAN) && status.unanswered_updates.is_empty() {
        status.possible_plans.clear();
    }
}
