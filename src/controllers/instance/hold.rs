//! `onFailure: Hold`: a failed provision stays at the broker until the spec changes or somebody asks for a retry.

use serde_json::json;

use super::{desired, state::Observed};
use crate::{
    api::{Condition, InstanceStatus, OnFailure, Reason, names},
    engine::BrokerHandle,
    protocol::aspect,
    util::digest,
};

fn is_wanted(observed: &Observed) -> bool {
    observed.object.spec.on_failure == Some(OnFailure::Hold)
}

/// Stands for what the spec orders besides a plan and parameters. The broker's own settings are left out, since their
/// edit is not the wish of the instance's owner.
fn settings_digest(observed: &Observed) -> String {
    let spec = &observed.object.spec;
    digest::short([json!([spec.maintenance, spec.waldur, spec.ibm_cloud]).to_string()])
}

/// Holds a provision that has failed, if the spec asks for that.
pub fn begin(observed: &Observed, status: &mut InstanceStatus) {
    // An order that a person has turned down, or that we have withdrawn, leaves nothing to inspect.
    let reason = status
        .progress
        .retry
        .as_ref()
        .map(|failure| Reason::from_stored(&failure.reason));
    let never_began = matches!(reason, Some(Reason::OrderRejected | Reason::OrderWithdrawn));
    status.held = (is_wanted(observed) && !never_began).then(|| settings_digest(observed));
}

/// Stalls while the failure is held, and ends the hold once the spec asks for something else.
pub fn check(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Result<(), Condition> {
    let Some(held_settings) = &status.held else {
        return Ok(());
    };
    if is_wanted(observed) && *held_settings == settings_digest(observed) {
        let (desired, _) = desired::from_spec(observed, broker, status)?;
        let changed =
            desired::differences(&status.applied.clone().unwrap_or_default(), &desired.target);
        if !changed.contains(aspect::PLAN) && !changed.contains(aspect::PARAMETERS) {
            return Err(stall(observed, status));
        }
    }
    status.held = None;
    if let Some(failure) = &mut status.progress.retry {
        failure.inputs.clear();
    }
    Ok(())
}

fn stall(observed: &Observed, status: &InstanceStatus) -> Condition {
    let cause = match &status.progress.retry {
        Some(failure) => failure.message.trim_end_matches('.'),
        None => "Provisioning failed",
    };
    let next_step = if observed.is_inherited(status) {
        "To have the operator ask the broker about it again"
    } else if observed.has_stable_key() && !status.id_was_free {
        "To order it again under the same ID"
    } else {
        "To delete it there and order again"
    };
    let message = format!(
        "{cause:.500}. onFailure: Hold has left instance {:.200} at the broker, where it may cost money. {next_step}, change \
         the plan or the parameters, or set a new value for the annotation {}. Deleting this object deletes it too",
        status.id.as_deref().unwrap_or_default(),
        names::RECONCILE
    );
    Condition::stalled(Reason::FailureHeld, message)
}
