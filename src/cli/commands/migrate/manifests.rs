//! The manifests that replace Service Catalog's in Git, including those of objects that an earlier run has moved.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::Value;

use super::{
    adopted_plans,
    inventory::{self, Inventory},
    migration::{Migration, Move},
};
use crate::cli::{
    json::{key_of, list_at, text_at},
    kind::Kind,
    session::Session,
};

/// The objects that have moved, as they are in the cluster now: brokers, then instances, then bindings.
pub async fn moved(session: &Session, inventory: &Inventory) -> Result<Vec<Value>> {
    let mut manifests = Vec::new();
    let mut granted = BTreeSet::new();
    for (key, broker) in inventory::new_objects(session, Kind::Broker).await? {
        let mut has_grant = false;
        for entry in list_at(&broker, "/spec/adoptions") {
            let namespace = text_at(entry, "/namespace");
            let is_in_scope = inventory.only.as_ref().is_none_or(|only| only == namespace);
            if entry["context"].is_object() && is_in_scope {
                has_grant = true;
                let ids = list_at(entry, "/ids").iter().filter_map(Value::as_str);
                granted.extend(ids.map(|id| (namespace.to_owned(), id.to_owned())));
            }
        }
        if has_grant || (inventory.is_in_scope(&key) && adopted_plans::of(&broker).is_string()) {
            manifests.push(Move::manifest_of(Kind::Broker, &broker));
        }
    }
    for kind in [Kind::Instance, Kind::Binding] {
        for (key, object) in inventory::new_objects(session, kind).await? {
            let id = text_at(&object, "/spec/adopt/id").to_owned();
            if granted.contains(&(key.namespace, id)) {
                manifests.push(Move::manifest_of(kind, &object));
            }
        }
    }
    Ok(manifests)
}

/// What the plan creates or changes, and then whatever else has `moved`.
pub fn with_planned(plan: &Migration, moved: Vec<Value>) -> Vec<Value> {
    let name = |manifest: &Value| (text_at(manifest, "/kind").to_owned(), key_of(manifest));
    let mut manifests: Vec<_> = plan.moves().map(|moved| moved.new.clone()).collect();
    let planned: BTreeSet<_> = manifests.iter().map(name).collect();
    manifests.extend(
        moved
            .into_iter()
            .filter(|manifest| !planned.contains(&name(manifest))),
    );
    manifests
}
