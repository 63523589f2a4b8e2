//! Decides whether Service Catalog's controller can be started again.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    duplicates::{Claim, Ids},
    inventory::Inventory,
    legacy, obstacles,
};
use crate::cli::kind::Kind;

/// The old objects, in any namespace, through which the controller could destroy something or order it again.
pub fn dangers(inventory: &Inventory) -> Vec<&Value> {
    let with_bindings: BTreeSet<_> = inventory
        .bindings
        .values()
        .map(legacy::instance_of)
        .collect();
    let mut dangers = Vec::new();
    for (kind, objects) in [
        (Kind::Instance, &inventory.instances),
        (Kind::Binding, &inventory.bindings),
    ] {
        let ids = Ids::new(inventory, kind);
        for (key, old) in objects {
            let is_dangerous = if let Some(holder) = ids.holder(old) {
                // An unfinished move may need the controller, which leaves an object at rest alone.
                let is_unfinished = holder.claim == Claim::Unconfirmed
                    || (kind == Kind::Instance && with_bindings.contains(key));
                !(is_unfinished && holder.key == *key && obstacles::check_at_rest(old).is_ok())
            } else {
                let would_be_sent = legacy::is_deleting(old) || legacy::is_unprocessed(old);
                ids.is_leftover(old) || (would_be_sent && ids.twin(old).is_some())
            };
            if is_dangerous {
                dangers.push(old);
            }
        }
    }
    dangers
}
