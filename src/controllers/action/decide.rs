//! The next step for an action.

use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{Resource, core::ObjectMeta};

use super::state::{ActionMemory, NamedInstance, Observed, StoreResult, attempt};
use crate::{
    api::{
        ActionPhase, ActionStatus, Condition, Operation, OperationType, Presence, Reason,
        Reporting, identity, names,
        record::{self, ActionRecord},
    },
    controllers::shared::request::describe_instance,
    engine::{Call, Decision, Memory, Step, operation},
    protocol::{Instance, Request, Verb},
};

const RESULT_KEY: &str = "users.cfg";

pub fn succeeded() -> Condition {
    Condition::normal(Reason::Succeeded, "the action has run")
}

pub fn decide(
    observed: &Observed,
    status: &mut ActionStatus,
    memory: &mut Memory,
    own: &ActionMemory,
) -> Step<StoreResult> {
    operation::handle_reconcile_request(
        &mut status.progress,
        &observed.object.metadata,
        memory,
        observed.now,
    );
    operation::take_interrupted(&mut status.progress);
    if status.progress.origin.is_none() {
        restore_from_annotations(observed, status)?;
    }
    match status.phase.unwrap_or_default() {
        ActionPhase::Unsent => start(observed, status),
        ActionPhase::Sent => follow(observed, status, memory, own),
        ActionPhase::Succeeded => Ok(Decision::Report(succeeded())),
        ActionPhase::Failed => Err(failed(status)),
    }
}

/// Annotations without status mean that the request may have been sent.
fn restore_from_annotations(
    observed: &Observed,
    status: &mut ActionStatus,
) -> Result<(), Condition> {
    let meta = &observed.object.metadata;
    let Some(annotated) = record::read::<ActionRecord>(meta)? else {
        return Ok(());
    };
    status.phase = Some(if annotated.record.succeeded {
        ActionPhase::Succeeded
    } else if identity::is_restored(&annotated.origin, meta) {
        ActionPhase::Failed
    } else {
        ActionPhase::Sent
    });
    status.progress.origin = Some(annotated.origin);
    Ok(())
}

fn follow(
    observed: &Observed,
    status: &mut ActionStatus,
    memory: &Memory,
    own: &ActionMemory,
) -> Step<StoreResult> {
    if let Some(result) = &own.unstored_result {
        let write = StoreResult(result_secret(observed, status, result)?);
        return memory.writes.decide(write, observed.now);
    }
    if let Some(running) = operation::running(&status.progress) {
        return poll(observed, running, memory);
    }
    // The process died while the request was out.
    if observed.object.spec.action.only_reads() {
        return start(observed, status);
    }
    status.phase = Some(ActionPhase::Failed);
    Err(outcome_unknown())
}

fn failed(status: &ActionStatus) -> Condition {
    match &status.progress.retry {
        Some(failure) if failure.next_attempt_at.is_none() => {
            let message = format!(
                "{}. The operator does not run it again",
                failure.message.trim_end_matches('.')
            );
            Condition::stalled(Reason::from_stored(&failure.reason), message)
        }
        _ => outcome_unknown(),
    }
}

fn outcome_unknown() -> Condition {
    let message = "the action may or may not have run, and the operator does not run it again; check at the broker, \
         and create a new action if needed";
    Condition::stalled(Reason::OutcomeUnknown, message)
}

fn call(instance: Instance, verb: Verb) -> Call {
    let request = Request {
        instance,
        binding: None,
        verb,
        in_doubt_since: None,
        settles_at: None,
        caller: None,
    };
    Call::new(OperationType::Act, None, request)
}

fn poll(observed: &Observed, running: &Operation, memory: &Memory) -> Step<StoreResult> {
    observed.broker()?;
    let instance = describe(observed, &observed.related.instance, false)?;
    observed.usable_broker()?;
    Ok(operation::poll_when_due(
        running,
        memory,
        observed.now,
        observed.leading_since,
        |verb| call(instance, verb),
    ))
}

fn describe(
    observed: &Observed,
    named: &NamedInstance,
    must_be_provisioned: bool,
) -> Result<Instance, Condition> {
    let name = &named.name;
    let Some(object) = named.object.as_deref() else {
        return Err(Condition::waiting(
            Reason::InstanceNotFound,
            format!("waiting for ServiceInstance {name}"),
        ));
    };
    let is_provisioned = match object.status().presence {
        _ if object.metadata.deletion_timestamp.is_some() => false,
        Some(Presence::Present) => true,
        Some(Presence::Lost) => observed.object.spec.action.restore.is_some(),
        _ => false,
    };
    let Some(status) = object
        .trusted_status()
        .filter(|_| is_provisioned || !must_be_provisioned)
    else {
        let message = format!("waiting for ServiceInstance {name} to be provisioned");
        return Err(Condition::waiting(Reason::InstanceNotReady, message));
    };
    let broker = observed.broker()?;
    if status.broker_ref != Some(broker.key()) {
        return Err(Condition::stalled(
            Reason::Unsupported,
            format!("ServiceInstance {name} belongs to another broker"),
        ));
    }
    Ok(describe_instance(
        object,
        status,
        broker,
        &observed.cluster_id,
        observed.namespace_name(),
    ))
}

fn start(observed: &Observed, status: &mut ActionStatus) -> Step<StoreResult> {
    let instance = describe(observed, &observed.related.instance, true)?;
    let mut others = Vec::new();
    for named in &observed.related.other_instances {
        others.push(describe(observed, named, true)?);
    }
    let broker = observed.broker()?;
    observed.check_namespace_open()?;
    broker.offers.check_access(&observed.namespace)?;
    check_allowed(observed)?;
    let origin = match &status.progress.origin {
        Some(origin) => origin.clone(),
        None => identity::new_origin(&observed.cluster_id, &observed.object.metadata),
    };
    check_secret_name_is_free(observed, &origin)?;
    attempt(observed, broker).check_due(&status.progress, OperationType::Act)?;
    status.progress.origin = Some(origin);
    status.phase.get_or_insert_default();
    Ok(call(
        instance,
        Verb::RunAction(observed.object.spec.action.clone(), others),
    )
    .into())
}

fn check_allowed(observed: &Observed) -> Result<(), Condition> {
    let related = &observed.related;
    let named = std::iter::once(&related.instance).chain(&related.other_instances);
    let declared: Vec<_> = named
        .filter_map(|named| Some(named.object.as_ref()?.protocol_fields()))
        .collect();
    let is_kept = related
        .instance
        .object
        .as_ref()
        .is_some_and(|instance| instance.is_kept());
    let verdict =
        observed
            .broker()?
            .protocol
            .check_action(&observed.object.spec.action, &declared, is_kept);
    verdict.map_err(|cause| Condition::stalled(Reason::ActionRefused, cause))
}

fn check_secret_name_is_free(observed: &Observed, origin: &str) -> Result<(), Condition> {
    let Some(secret) = &observed.related.secret else {
        return Ok(());
    };
    if names::annotation(&secret.metadata, names::ORIGIN) == Some(origin) {
        return Ok(());
    }
    let message = format!(
        "Secret {} already exists and does not belong to this action; create a new action with another Secret name. \
         Delete the existing Secret only if nothing needs its contents",
        secret.metadata.name.as_deref().unwrap_or_default()
    );
    Err(Condition::stalled(Reason::SecretConflict, message))
}

/// It can be read again at any time, so unlike a binding's Secret it may go with its owner.
fn result_secret(
    observed: &Observed,
    status: &ActionStatus,
    result: &[u8],
) -> Result<Secret, Condition> {
    let origin = status.progress.origin();
    check_secret_name_is_free(observed, origin)?;
    let metadata = ObjectMeta {
        name: observed.object.spec.action.secret_name().map(str::to_owned),
        namespace: observed.namespace.name.clone(),
        resource_version: observed
            .related
            .secret
            .as_ref()
            .and_then(|secret| secret.metadata.resource_version.clone()),
        labels: Some([(names::ROLE.into(), "report".into())].into()),
        annotations: Some([(names::ORIGIN.into(), origin.into())].into()),
        owner_references: observed.object.owner_ref(&()).map(|owner| vec![owner]),
        ..Default::default()
    };
    let data = [(RESULT_KEY.into(), ByteString(result.to_vec()))];
    Ok(Secret {
        metadata,
        data: Some(data.into()),
        ..Default::default()
    })
}
