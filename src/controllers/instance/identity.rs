//! Gives an instance its identity: a new one, an adopted one, or the one in its annotations.

use super::{
    correction, defaults, desired, hold, lost_answers, quota,
    state::{Observed, current_plan},
};
use crate::{
    api::{
        Condition, InstanceStatus, Presence, Reason, ServiceInstance, identity,
        record::{self, Annotated, InstanceRecord},
    },
    controllers::shared::ownership,
    engine::BrokerHandle,
};

/// Fills in the origin, the broker and the ID. Leaves `status` as it was if it fails.
pub fn establish(observed: &Observed, status: &mut InstanceStatus) -> Result<(), Condition> {
    let annotated = inherited_record(&observed.object)?;
    let broker = observed.broker()?;
    broker.offers.check_access(&observed.namespace)?;
    let mut established = status.clone();
    established.broker_ref = Some(broker.key());
    match annotated {
        Some(annotated) => restore(observed, broker, &mut established, annotated)?,
        None => create(observed, broker, &mut established)?,
    }
    established.id = Some(observed.instance_id(&established, established.counter));
    check_ownership(observed, broker, &mut established)?;
    *status = established;
    Ok(())
}

/// Chooses the broker and the service again, for an instance that has ordered nothing. It keeps its origin.
pub fn correct(observed: &Observed, status: &mut InstanceStatus) -> Result<(), Condition> {
    let broker = observed.broker()?;
    let service = broker
        .catalog()
        .choose_service(&observed.object.spec.service)?;
    if status.broker_ref == Some(broker.key()) && status.service_id() == service.id {
        status.chosen_for = Some(correction::references_digest(&observed.object));
        return Ok(());
    }
    let mut corrected = InstanceStatus {
        progress: status.progress.clone(),
        broker_ref: Some(broker.key()),
        counter: status.counter,
        ..InstanceStatus::default()
    };
    corrected.progress.retry = None;
    create(observed, broker, &mut corrected)?;
    corrected.id = Some(observed.instance_id(&corrected, corrected.counter));
    check_ownership(observed, broker, &mut corrected)?;
    *status = corrected;
    Ok(())
}

/// The annotations, unless they are of an object with a stable key that had not found or ordered anything yet.
pub fn inherited_record(
    object: &ServiceInstance,
) -> Result<Option<Annotated<InstanceRecord>>, Condition> {
    let annotated = record::read::<InstanceRecord>(&object.metadata)?;
    Ok(annotated.filter(|annotated| {
        object.spec.stable_key.is_none() || annotated.record.presence != Some(Presence::Absent)
    }))
}

/// Whether this object may stand for the ID.
pub fn check_ownership(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Result<(), Condition> {
    if let Some(adopt) = &observed.object.spec.adopt {
        let grant = ownership::check_adoption(broker, observed.namespace_name(), &adopt.id)?;
        status.context.clone_from(&grant.context);
    }
    ownership::check_not_held("ServiceInstance", observed.related.id_holder.as_ref())
}

fn create(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Result<(), Condition> {
    let service = broker
        .catalog()
        .choose_service(&observed.object.spec.service)?;
    status.progress.origin.get_or_insert_with(|| {
        identity::new_origin(&observed.cluster_id, &observed.object.metadata)
    });
    status.chosen_for = Some(correction::references_digest(&observed.object));
    status.service_id = Some(service.id.clone());
    status.presence = Some(Presence::Absent);
    status.id_format = if observed.is_adoption() {
        None
    } else {
        broker.protocol.id_format(&service.name)
    };
    let desired = if observed.is_adoption() || observed.has_stable_key() {
        desired::for_takeover(observed, broker, status)?
    } else {
        defaults::choose(observed, broker, status)?;
        desired::for_provision(observed, broker, status)?
    };
    status.applied = Some(desired.target);
    broker.check_usable()
}

/// For an object from a backup, and for one whose process died before it wrote status.
fn restore(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    annotated: Annotated<InstanceRecord>,
) -> Result<(), Condition> {
    let Annotated { origin, record } = annotated;
    if !observed.is_adoption()
        && !broker
            .protocol
            .accepts_id_format(record.id_format.as_deref())
    {
        let message = format!(
            "the recorded ID does not match the settings of ServiceBroker {}; set them back to their earlier values",
            broker.key()
        );
        return Err(Condition::stalled(Reason::InvalidRecord, message));
    }
    status.progress.origin = Some(origin);
    status.progress.in_doubt_since = Some(observed.now);
    status.service_id = Some(record.service_id);
    status.counter = record.counter;
    status.id_format = record.id_format;
    status.suspended_at = record.applied.suspended.then_some(observed.now);
    status.applied = Some(record.applied);
    status.defaults = record.defaults;
    if record.held {
        hold::begin(observed, status);
    }
    let is_own_order = !observed.is_inherited(status);
    // Anyone can write annotations, so an order that only they tell of needs room like any other. So does an instance
    // whose order had failed when the backup was taken.
    let had_failed = record.held || record.presence == Some(Presence::Absent);
    if (is_own_order || had_failed)
        && !observed.is_adoption()
        && let Some(plan) = current_plan(broker, status)
    {
        quota::check_room(observed, broker, status, plan)?;
    }
    status.presence = Some(match record.presence {
        Some(Presence::Purged) => Presence::Purged,
        Some(Presence::Absent) if observed.is_adoption() => Presence::Absent,
        _ => Presence::Unconfirmed,
    });
    if is_own_order {
        // The process died between writing the annotations and the first status, perhaps with the request out.
        lost_answers::add_provision(status, observed.now);
    }
    Ok(())
}

/// The value of the record annotation.
pub fn record(object: &ServiceInstance, status: &InstanceStatus) -> Option<String> {
    let presence = match status.presence {
        Some(Presence::Purged) => status.presence,
        Some(Presence::Absent)
            if object.spec.adopt.is_some()
                || object.spec.stable_key.is_some()
                || status.progress.retry.is_some() =>
        {
            status.presence
        }
        _ => None,
    };
    Some(record::write(InstanceRecord {
        broker: status.broker_ref.clone()?,
        service_id: status.service_id.clone()?,
        counter: status.counter,
        id_format: status.id_format.clone(),
        applied: status.applied.clone()?,
        presence,
        defaults: status.defaults.clone(),
        held: status.held.is_some(),
    }))
}
