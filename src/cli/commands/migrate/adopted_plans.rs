//! Lists the plans of the instances that move on their new broker.
//!
//! The operator keeps a ServicePlan for each, so an instance moves even if its plan is not in the broker's catalog.

use serde_json::{Value, json};

use super::{legacy, migration::InstanceGroup};
use crate::{api::names, cli::json::list_at};

/// The annotation's value, which is an OSB catalog, or null.
pub fn of(broker: &Value) -> &Value {
    &broker["metadata"]["annotations"][names::ADOPTED_PLANS]
}

/// Whether two versions of a broker differ in what a migration writes: the spec, or these plans.
pub fn changes(before: &Value, after: &Value) -> bool {
    before["spec"] != after["spec"] || of(before) != of(after)
}

/// Adds the plans of these instances to those that the broker lists already.
pub fn add(broker: &mut Value, instance_groups: &[InstanceGroup]) {
    let listed: Value =
        serde_json::from_str(of(broker).as_str().unwrap_or_default()).unwrap_or_default();
    let mut services = list_at(&listed, "/services").to_vec();
    for group in instance_groups {
        if group.plan_id.is_empty() {
            continue;
        }
        let service = entry(&mut services, service(group.class));
        let mut plans = list_at(service, "/plans").to_vec();
        entry(&mut plans, plan(group));
        service["plans"] = plans.into();
    }
    let catalog = json!({"services": services}).to_string();
    broker["metadata"]["annotations"][names::ADOPTED_PLANS] = catalog.into();
}

/// The entry with the ID of `new`, which is added if there is none.
fn entry(entries: &mut Vec<Value>, new: Value) -> &mut Value {
    let found = entries.iter().position(|entry| entry["id"] == new["id"]);
    let position = found.unwrap_or(entries.len());
    if found.is_none() {
        entries.push(new);
    }
    &mut entries[position]
}

fn service(class: &Value) -> Value {
    let spec = &class["spec"];
    json!({
        "id": legacy::id(class),
        "name": legacy::name(class),
        "bindable": spec["bindable"] != false,
        "plan_updateable": spec["planUpdatable"] != false,
        "bindings_retrievable": spec["bindingRetrievable"] == true,
    })
}

/// Service Catalog may have lost the plan's object, and then only its ID is known.
fn plan(group: &InstanceGroup) -> Value {
    let spec = &group.plan.unwrap_or(&Value::Null)["spec"];
    let mut plan = json!({
        "id": group.plan_id,
        "name": group.plan.map_or(group.plan_id, legacy::name),
        "free": spec["free"] == true,
    });
    if let Some(bindable) = spec["bindable"].as_bool() {
        plan["bindable"] = json!(bindable);
    }
    plan
}
