//! Gives a binding its identity: a new one, an adopted one, or the one in its annotations.

use super::{
    checks, delivery, generations, rotation, secrets, state::Observed, write::data_digest,
};
use crate::{
    api::{
        BindingStatus, BoundInstance, Condition, CredentialSet, CredentialsState as State,
        InstanceStatus, Reason, identity,
        record::{self, Annotated, BindingRecord, LiveCredentials},
    },
    controllers::shared::ownership,
    credentials::stored::MAX_GENERATIONS,
    engine::unanswered,
};

/// Fills in the origin, the instance and the first generations. Leaves `status` as it was if it fails.
pub fn establish(observed: &Observed, status: &mut BindingStatus) -> Result<(), Condition> {
    let mut established = status.clone();
    match record::read(&observed.object.metadata)? {
        Some(annotated) => restore(observed, &mut established, annotated)?,
        None => create(observed, &mut established)?,
    }
    check_ownership(observed, &established)?;
    *status = established;
    Ok(())
}

/// Follows `spec.instanceRef`, which can be corrected while the broker has no credentials of the binding.
pub fn correct(observed: &Observed, status: &mut BindingStatus) -> Result<(), Condition> {
    let (_, instance) = checks::admitted_instance(observed)?;
    status.instance = Some(bound_to(instance));
    status.progress.retry = None;
    Ok(())
}

/// Whether this object may stand for the IDs of its generations.
pub fn check_ownership(observed: &Observed, status: &BindingStatus) -> Result<(), Condition> {
    if let Some(adopt) = &observed.object.spec.adopt
        && generations::find(status, Some(0)).is_some()
    {
        ownership::check_adoption(observed.broker()?, observed.namespace_name(), &adopt.id)?;
    }
    ownership::check_not_held("ServiceBinding", observed.related.id_holder.as_ref())
}

fn bound_to(instance: &InstanceStatus) -> BoundInstance {
    BoundInstance {
        broker_ref: instance.broker_ref.clone().unwrap_or_default(),
        id: instance.id.clone().unwrap_or_default(),
        service_id: instance.service_id().to_owned(),
        plan_id: instance.plan_id.clone().unwrap_or_default(),
    }
}

fn create(observed: &Observed, status: &mut BindingStatus) -> Result<(), Condition> {
    let origin = identity::new_origin(&observed.cluster_id, &observed.object.metadata);
    let adopts = observed.object.spec.adopt.is_some();
    let (_, instance) = checks::admitted_instance(observed)?;
    status.instance = Some(bound_to(instance));
    delivery::check_deliverable(observed, &origin)?;
    let plan = checks::check_bindable(observed, status)?;
    if !adopts {
        observed.parameters()?.refuse_doubt()?;
    }
    if !adopts && let Some(plan) = plan {
        checks::check_parameters(observed, plan)?;
    }
    status.generations = vec![CredentialSet {
        inherited: adopts,
        ..rotation::wanted_generation(observed, &origin)?
    }];
    status.progress.origin = Some(origin);
    Ok(())
}

fn check_same_instance(observed: &Observed, recorded: &BoundInstance) -> Result<(), Condition> {
    let current = bound_to(checks::admitted_instance(observed)?.1);
    if current.id == recorded.id && current.broker_ref == recorded.broker_ref {
        return Ok(());
    }
    Err(checks::instance_replaced(observed))
}

/// For an object from a backup, and for one whose process died before it wrote status.
fn restore(
    observed: &Observed,
    status: &mut BindingStatus,
    annotated: Annotated<BindingRecord>,
) -> Result<(), Condition> {
    let Annotated { origin, mut record } = annotated;
    let has_instance = match check_same_instance(observed, &record.instance) {
        Ok(()) => true,
        // Without its instance a binding can still be unbound by its derived IDs, at a broker that its namespace may use.
        Err(why) if observed.is_deleting() && why.reason != Reason::InstanceNotReady => {
            observed
                .broker()?
                .offers
                .check_access(&observed.namespace)?;
            false
        }
        Err(why) => return Err(why),
    };
    record.live.sort_by_key(|live| live.counter);
    record.live.dedup_by_key(|live| live.counter);
    record.live.truncate(MAX_GENERATIONS);
    status.counter = record
        .live
        .iter()
        .map(|live| live.counter)
        .fold(record.counter, u32::max);
    status.generations = restored_generations(observed, &origin, &record, has_instance);
    if let Some(pending) = generations::pending(status).filter(|pending| !pending.inherited) {
        // The process died between writing the annotations and the first status, perhaps with the request out.
        let counter = pending.counter;
        unanswered::add(&mut status.progress, counter, None, observed.now);
    }
    status.rolled_out = secrets::own(observed, &origin).map(|secret| data_digest(&origin, secret));
    status.instance = Some(record.instance);
    status.progress.origin = Some(origin);
    status.progress.in_doubt_since = Some(observed.now);
    Ok(())
}

fn restored_generations(
    observed: &Observed,
    origin: &str,
    record: &BindingRecord,
    has_instance: bool,
) -> Vec<CredentialSet> {
    let is_from_backup = identity::is_restored(origin, &observed.object.metadata);
    let newest_answered = observed
        .related
        .answers
        .iter()
        .rfind(|(_, answer)| answer.is_intact());
    let mut generations = Vec::new();
    for live in &record.live {
        let adopted = live.counter == 0 && observed.object.spec.adopt.is_some();
        let state = match newest_answered {
            Some((newest, _)) if live.counter < *newest => State::Retired,
            // An adoption that has stored nothing has not passed.
            None if adopted && record.counter == 0 => State::Unsent,
            _ => State::Requested,
        };
        // A handle is not derived, so it counts only as one plain name on an instance that is open to us.
        let is_trusted =
            |handle: &String| has_instance && handle.chars().all(|c| c.is_ascii_alphanumeric());
        generations.push(CredentialSet {
            counter: live.counter,
            state,
            parameters: live.parameters.clone(),
            rotate: live.rotate.clone(),
            handle: live.handle.clone().filter(is_trusted),
            inherited: is_from_backup || adopted,
            ..CredentialSet::default()
        });
    }
    generations
}

/// The value of the record annotation.
pub fn record(status: &BindingStatus) -> Option<String> {
    let mut live = Vec::new();
    for generation in &status.generations {
        // Until the broker has confirmed, a handle may be a note between two steps, of no use to a restore.
        let is_confirmed =
            generation.inherited || !matches!(generation.state, State::Unsent | State::Requested);
        live.push(LiveCredentials {
            counter: generation.counter,
            parameters: generation.parameters.clone(),
            rotate: generation.rotate.clone(),
            handle: if is_confirmed {
                generation.handle.clone()
            } else {
                None
            },
        });
    }
    Some(record::write(BindingRecord {
        instance: status.instance.clone()?,
        counter: status.counter,
        live,
    }))
}
