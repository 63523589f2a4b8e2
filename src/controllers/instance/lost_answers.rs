//! Keeps track of provisions and updates whose answers were lost, and that may still take effect.

use std::time::Duration;

use jiff::Timestamp;

use super::{changed_keys, desired, request::target_digest, state::EXISTENCE};
use crate::{
    api::{InstanceStatus, OperationType, UnansweredUpdate},
    engine::{Waits, operation, unanswered},
    protocol::aspect,
    util::duration::after,
};

const MAX_UNANSWERED_UPDATES: usize = 8;

/// A request that was recorded and never answered was cut off by a crash. It may have arrived.
pub fn note_interrupted_request(status: &mut InstanceStatus, now: Timestamp) {
    let Some(interrupted) = operation::take_interrupted(&mut status.progress) else {
        return;
    };
    match interrupted.kind {
        OperationType::Provision => add_provision(status, now),
        OperationType::Verify => {
            status.unconfirmed.insert(EXISTENCE.into());
            add_provision(status, now);
        }
        _ => {
            add_update(status, now);
            doubt_target(status);
        }
    }
}

/// Takes note that the answer to the provision of the current ID is lost.
pub fn add_provision(status: &mut InstanceStatus, now: Timestamp) {
    let plan_id = status
        .applied
        .as_ref()
        .map(|applied| applied.plan_id.clone());
    unanswered::add(&mut status.progress, status.counter, plan_id, now);
}

/// The broker may have applied any part of `status.target`, so the next update sends those aspects again.
pub fn doubt_target(status: &mut InstanceStatus) {
    if let Some(target) = status.target.take()
        && let Some(applied) = &mut status.applied
    {
        changed_keys::keep_only(applied, target.parameter_keys.as_ref());
        if target.plan_id != applied.plan_id {
            status
                .possible_plans
                .extend([target.plan_id.clone(), applied.plan_id.clone()]);
        }
        status
            .unconfirmed
            .extend(desired::differences(applied, &target));
    }
}

/// Takes note that the answer to the update towards `status.target` is lost.
pub fn add_update(status: &mut InstanceStatus, now: Timestamp) {
    let (Some(applied), Some(target)) = (&status.applied, &status.target) else {
        return;
    };
    let mut changes = desired::differences(applied, target);
    changes.extend(status.unconfirmed.iter().cloned());
    // No later update takes an upgrade back.
    changes.remove(aspect::MAINTENANCE);
    let mut update = UnansweredUpdate {
        since: now,
        changes,
        target: target_digest(Some(target)),
        parameter_keys: target.parameter_keys.clone(),
    };
    let updates = &mut status.unanswered_updates;
    if let Some(position) = updates
        .iter()
        .position(|earlier| earlier.target == update.target)
    {
        update.changes.extend(updates.remove(position).changes);
    }
    if updates.len() >= MAX_UNANSWERED_UPDATES {
        // The oldest is merged in. With no target, the result never counts as harmless.
        update.changes.extend(updates.remove(0).changes);
        update.target.clear();
    }
    updates.push(update);
}

/// Once a lost update can no longer take effect, has whatever it may have undone sent again.
pub fn settle_updates(
    status: &mut InstanceStatus,
    settle_time: Duration,
    now: Timestamp,
    waits: &mut Waits,
) {
    for update in std::mem::take(&mut status.unanswered_updates) {
        let settles_at = after(update.since, settle_time);
        if now < settles_at {
            waits.requeue_by(settles_at);
            status.unanswered_updates.push(update);
        } else if update.target != target_digest(status.applied.as_ref()) {
            if update.changes.contains(aspect::PARAMETERS)
                && let Some(applied) = &mut status.applied
            {
                changed_keys::keep_only(applied, update.parameter_keys.as_ref());
            }
            status.unconfirmed.extend(update.changes);
        }
    }
}
