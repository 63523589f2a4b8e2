//! The manifests that replace Service Catalog's in Git, including those of objects that an earlier run has moved.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    adopted_plans,
    inventory::Inventory,
    legacy,
    migration::{Migration, Move},
    successor,
};
use crate::{
    api::Key,
    cli::{
        json::{key_of, list_at, text_at},
        kind::Kind,
    },
};

/// The objects that have moved, as they are in the cluster: brokers, then instances, then bindings.
///
/// An instance or a binding has not moved while its old object exists. If its manifest replaced the old one in Git, the
/// old object would be pruned, and Service Catalog would deprovision or unbind it.
pub fn moved(inventory: &Inventory) -> Vec<Value> {
    let mut manifests = Vec::new();
    let mut granted = BTreeSet::new();
    for (key, broker) in &inventory.new_brokers {
        let mut has_grant = false;
        for entry in list_at(broker, "/spec/adoptions") {
            let namespace = text_at(entry, "/namespace");
            let is_in_scope = inventory.only.as_ref().is_none_or(|only| only == namespace);
            if entry["context"].is_object() && is_in_scope {
                has_grant = true;
                let ids = list_at(entry, "/ids").iter().filter_map(Value::as_str);
                granted.extend(ids.map(|id| (namespace, id)));
            }
        }
        if has_grant || (inventory.is_in_scope(key) && adopted_plans::of(broker).is_string()) {
            manifests.push(Move::manifest_of(Kind::Broker, broker));
        }
    }
    for (kind, old_objects, new_objects) in [
        (
            Kind::Instance,
            &inventory.instances,
            &inventory.new_instances,
        ),
        (Kind::Binding, &inventory.bindings, &inventory.new_bindings),
    ] {
        let remaining: BTreeSet<_> = old_objects
            .iter()
            .map(|(key, old)| (key.namespace.as_str(), legacy::id(old)))
            .collect();
        for (key, object) in new_objects {
            let id = (key.namespace.as_str(), text_at(object, "/spec/adopt/id"));
            if granted.contains(&id) && !remaining.contains(&id) {
                manifests.push(Move::manifest_of(kind, object));
            }
        }
    }
    manifests
}

/// What to do with the manifest of a new broker whose old one still exists. `None` for any other manifest.
pub fn note_on_kept_broker(inventory: &Inventory, manifest: &Value) -> Option<String> {
    let key = key_of(manifest);
    let mut old_brokers = inventory.brokers.keys();
    let is_kept = manifest["kind"] == Kind::Broker.name().as_str()
        && old_brokers.any(|old| successor::key_for(inventory, old) == key);
    is_kept.then(|| {
        format!("ServiceBroker {key}: add, keep the old one. Service Catalog still needs its broker for the objects that have not moved")
    })
}

/// The kind and the key.
pub fn name(manifest: &Value) -> (&str, Key) {
    (text_at(manifest, "/kind"), key_of(manifest))
}

/// What the plan creates or changes, and then whatever else has `moved`.
pub fn with_planned<'a>(plan: &'a Migration, moved: &'a [Value]) -> Vec<&'a Value> {
    let mut manifests: Vec<_> = plan.moves().map(|moved| &moved.new).collect();
    let planned: BTreeSet<_> = manifests.iter().copied().map(name).collect();
    manifests.extend(
        moved
            .iter()
            .filter(|manifest| !planned.contains(&name(manifest))),
    );
    manifests
}
