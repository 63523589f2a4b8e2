//! The next step for a broker.

use super::{
    finalizers::Wanted,
    schedule::{self, Schedule},
    state::{BrokerMemory, Observed, Write},
};
use crate::{
    api::{BrokerStatus, Condition, Reason, Reporting, names},
    engine::{Decision, Memory, Step, Waits, check_all_seen, check_unprotected},
    util::text,
};

const TO_UNPROTECT: &str = "remove it to continue, which deletes nothing at the broker";

/// Whether the broker has lost its last finalizer.
pub fn is_gone(observed: &Observed) -> bool {
    observed.is_deleting()
        && observed
            .object
            .metadata
            .finalizers
            .as_ref()
            .is_none_or(Vec::is_empty)
}

pub fn decide(
    observed: &Observed,
    status: &mut BrokerStatus,
    memory: &Memory,
    own: &mut BrokerMemory,
) -> Step<Write> {
    let mut waits = Waits::default();
    if let Some(write) = waits.act_or_wait(keep_finalizers(observed, memory, own)) {
        return Ok(write);
    }
    if is_gone(observed) || !own.writes_catalog {
        own.schedule = Schedule::default();
        return Ok(waits.into_decision());
    }
    if !observed.is_deleting() {
        return Ok(waits.finish_with(keep_plans(observed, status, memory, own)));
    }

    // Its instances still need their plans. In a foreground deletion the garbage collector takes those, and takes new
    // ones too until it has removed its own finalizer.
    let is_collecting = names::has_finalizer(&observed.object.metadata, "foregroundDeletion");
    if !is_collecting
        && !observed.crd_deleting
        && let Ok(write @ Decision::Write(_)) = keep_plans(observed, status, memory, own)
    {
        return Ok(write);
    }
    check_unprotected(
        &observed.object.metadata,
        observed.crd_deleting,
        TO_UNPROTECT,
    )?;
    if observed.related.instances.is_empty() {
        check_all_seen(&observed.related.unserved_namespaces, "ServiceInstances")?;
    }
    Ok(waits.finish_with(Err(has_instances(&observed.related.instances))))
}

fn keep_finalizers(observed: &Observed, memory: &Memory, own: &BrokerMemory) -> Step<Write> {
    let wanted = Wanted::for_broker(
        &own.names,
        &observed.object,
        &observed.related,
        observed.crd_deleting,
    );
    if wanted.is_met(&own.names, &observed.object, &observed.related) {
        return Ok(Decision::Nothing);
    }
    let fingerprint = format!("{wanted:?} {:?}", observed.object.spec.secret_names());
    memory
        .writes
        .decide(Write::Finalizers { fingerprint }, observed.now)
}

fn keep_plans(
    observed: &Observed,
    status: &mut BrokerStatus,
    memory: &Memory,
    own: &mut BrokerMemory,
) -> Step<Write> {
    let broker = observed.broker()?;
    if let Some(fault) = &broker.fault {
        return Err(fault.clone());
    }
    if own.schedule.is_due(broker, observed.now) {
        let spec_is_new = Some(observed.object.progress().observed_generation)
            != observed.object.metadata.generation;
        return memory
            .writes
            .decide(Write::Plans { spec_is_new }, observed.now);
    }
    status.progress.last_handled_reconcile = schedule::reconcile_request(broker);
    Ok(Decision::Report(own.schedule.report(status)))
}

fn has_instances(instances: &[String]) -> Condition {
    let names = if instances.is_empty() {
        "the instances that other releases of the operator manage".into()
    } else {
        text::list(instances)
    };
    let message = format!(
        "waiting for these ServiceInstances to be deleted: {names}. Deleting one destroys its data, unless it has \
         deletionPolicy: Retain"
    );
    Condition::waiting(Reason::HasInstances, message)
}
