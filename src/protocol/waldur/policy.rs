//! What tenants may do with a broker's token, which may be far stronger than they are.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    client::hex,
    settings::{END_DATE, Permission, Waldur, WaldurResource},
};
use crate::protocol::{
    action::{Action, Report},
    request::{Order, ProtocolFields, aspect},
};

/// An instance's `spec.waldur`, field by field. A `kept` instance is given no end date.
pub fn settings(fields: &ProtocolFields, kept: bool) -> BTreeMap<String, Value> {
    let Value::Object(declared) = json!(WaldurResource::of(fields)) else {
        return BTreeMap::new();
    };
    declared
        .into_iter()
        .filter(|(key, _)| !(kept && key == END_DATE))
        .collect()
}

fn require(project: &Waldur, permission: Permission, what: &str) -> Result<(), String> {
    if project.allowed_actions.contains(&permission) {
        return Ok(());
    }
    Err(format!(
        "{what} needs {} in the broker's spec.waldur.allowedActions",
        json!(permission)
    ))
}

/// Refuses an order that Waldur cannot carry out, or that the broker does not allow.
pub fn check(
    project: &Waldur,
    order: &Order,
    changed: &BTreeSet<String>,
    exists: bool,
) -> Result<(), String> {
    if exists && changed.contains(aspect::PARAMETERS) {
        return Err(
            "Waldur cannot change a resource's attributes; undo the change to the parameters, and use spec.waldur.options".into(),
        );
    }
    for (attribute, instead) in [
        (
            "name",
            "the operator derives the name from the object's name",
        ),
        ("end_date", "use spec.waldur.endDate"),
    ] {
        if let Some(parameters) = &order.parameters
            && parameters.get(attribute).is_some()
        {
            return Err(format!("parameters.{attribute} is not allowed: {instead}"));
        }
    }
    for (aspect, permission, what) in [
        (aspect::STATE, Permission::Paused, "a change of spec.state"),
        ("slug", Permission::Slug, "spec.waldur.slug"),
        (
            "downscaled",
            Permission::Downscaled,
            "spec.waldur.downscaled",
        ),
        (
            "restrictMemberAccess",
            Permission::RestrictMemberAccess,
            "spec.waldur.restrictMemberAccess",
        ),
    ] {
        // A field that was refused and then removed must not block the instance.
        let is_declared = aspect == aspect::STATE || order.settings.contains_key(aspect);
        if changed.contains(aspect) && is_declared {
            require(project, permission, what)?;
        }
    }
    Ok(())
}

/// Refuses an action that the broker does not allow, or that goes against an instance's spec.
pub fn check_action(
    project: &Waldur,
    action: &Action,
    declared: &[ProtocolFields],
    kept: bool,
) -> Result<(), String> {
    check_permissions(project, action)?;
    let sets_end_date = action
        .set_end_date
        .as_ref()
        .is_some_and(|end| end.date.is_some());
    if kept && (action.unlink.is_some() || sets_end_date) {
        return Err("Retain or protect on the instance forbids this action".into());
    }
    check_undeclared(action, declared)
}

fn check_permissions(project: &Waldur, action: &Action) -> Result<(), String> {
    for (asked, permission) in [
        (action.renew.is_some(), Permission::Renew),
        (action.restore.is_some(), Permission::Restore),
        (
            action.reallocate_limits.is_some(),
            Permission::ReallocateLimits,
        ),
        (action.move_to.is_some(), Permission::Move),
        (action.pull.is_some(), Permission::Pull),
        (action.unlink.is_some(), Permission::Unlink),
        (action.set_end_date.is_some(), Permission::SetEndDate),
        (action.report == Some(Report::Details), Permission::Details),
        (action.report == Some(Report::Team), Permission::Team),
        (
            action.glauth_users_config.is_some(),
            Permission::GlauthUsersConfig,
        ),
    ] {
        if asked {
            require(project, permission, "this action")?;
        }
    }
    if let Some(target) = &action.move_to
        && !is_move_target(project, &hex(&target.project_id))
    {
        return Err("the project is not in the broker's spec.waldur.moveTargets".into());
    }
    Ok(())
}

/// Whether the broker lets a resource be moved to the project with this UUID, given in plain hex.
pub fn is_move_target(project: &Waldur, uuid: &str) -> bool {
    project
        .move_targets
        .iter()
        .any(|target| hex(target) == uuid)
}

/// Refuses to change what a spec declares: the operator would put that value back, and order or terminate for it.
fn check_undeclared(action: &Action, declared: &[ProtocolFields]) -> Result<(), String> {
    let specs: Vec<_> = declared.iter().filter_map(WaldurResource::of).collect();
    let changes_end_date = action.renew.is_some() || action.set_end_date.is_some();
    if changes_end_date && specs.iter().any(|spec| spec.end_date.is_some()) {
        return Err(
            "this action changes the end date, which the instance's spec sets; remove its spec.waldur.endDate first"
                .into(),
        );
    }
    let changes_limits = action.reallocate_limits.is_some()
        || action
            .renew
            .as_ref()
            .is_some_and(|renew| renew.limits.is_some());
    if changes_limits && specs.iter().any(|spec| spec.limits.is_some()) {
        return Err("this action changes limits that an instance's spec sets; remove its spec.waldur.limits first (the \
             resource keeps them)".into());
    }
    Ok(())
}
