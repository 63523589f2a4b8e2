//! Recognizes old objects that have the ID of another object.
//!
//! Service Catalog deprovisions or unbinds by ID, so deleting such an object the usual way destroys what the other uses.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{inventory::Inventory, legacy, migration::Move, successor};
use crate::{
    api::Key,
    cli::{
        json::{key_of, list_at, text_at},
        kind::Kind,
        object::Object,
    },
};

/// How far one of the operator's objects is with an ID. The order is that of preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// The operator manages the instance or the binding.
    Held,
    /// This run adopts it.
    Planned,
    /// The object names the ID, but its adoption has not passed or it is being deleted.
    Unconfirmed,
}

/// One of the operator's objects that has an old object's ID.
pub struct Holder {
    pub key: Key,
    pub claim: Claim,
    broker: Option<Key>,
}

/// Whether one of the operator's objects manages the instance or the binding with this ID.
pub fn holds(kind: Kind, new: &Value, id: &str) -> bool {
    let has_passed = match kind {
        Kind::Instance => !["", "Absent"].contains(&text_at(new, "/status/presence")),
        _ => !text_at(new, "/status/id").is_empty(),
    };
    has_passed && ids_of(new).contains(&id) && !legacy::is_deleting(new)
}

/// A binding keeps its adopted ID after a rotation has given it another.
fn ids_of(new: &Value) -> [&str; 2] {
    [text_at(new, "/spec/adopt/id"), text_at(new, "/status/id")]
}

/// The objects of one kind, old and new, by their IDs.
pub struct Ids<'a> {
    inventory: &'a Inventory,
    holders: BTreeMap<&'a str, Vec<Holder>>,
    old: BTreeMap<&'a str, Vec<&'a Value>>,
}

impl<'a> Ids<'a> {
    pub fn new(inventory: &'a Inventory, kind: Kind) -> Self {
        let (old_objects, new_objects) = match kind {
            Kind::Instance => (&inventory.instances, &inventory.new_instances),
            _ => (&inventory.bindings, &inventory.new_bindings),
        };
        let mut old = BTreeMap::<_, Vec<_>>::new();
        for object in old_objects.values() {
            old.entry(legacy::id(object)).or_default().push(object);
        }
        old.remove("");
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (key, new) in new_objects {
            for id in ids_of(new).into_iter().filter(|id| old.contains_key(id)) {
                holders.entry(id).or_default().push(Holder {
                    key: key.clone(),
                    claim: if holds(kind, new, id) {
                        Claim::Held
                    } else {
                        Claim::Unconfirmed
                    },
                    broker: Object::new(kind, new.clone()).broker(),
                });
            }
        }
        Self {
            inventory,
            holders,
            old,
        }
    }

    /// Notes that this run adopts the ID of an object.
    pub fn add_planned(&mut self, moved: &Move<'a>, broker: &Key) {
        let holder = Holder {
            key: key_of(&moved.new),
            claim: Claim::Planned,
            broker: Some(broker.clone()),
        };
        let id = legacy::id(moved.old);
        self.holders.entry(id).or_default().push(holder);
    }

    /// The operator's object with the strongest claim to the ID of `old`.
    pub fn holder(&self, old: &Value) -> Option<&Holder> {
        let key = key_of(old);
        let broker = self.broker_of(old);
        self.holders
            .get(legacy::id(old))?
            .iter()
            .filter(|holder| {
                holder.key == key || self.may_be_same(holder.broker.as_ref(), broker.as_ref())
            })
            .min_by_key(|holder| (holder.claim, holder.key != key))
    }

    /// Another old object with the ID of `old`.
    pub fn twin(&self, old: &Value) -> Option<&'a Value> {
        let broker = self.broker_of(old);
        let mut others = self.old.get(legacy::id(old))?.iter().copied();
        others.find(|other| {
            key_of(other) != key_of(old)
                && self.may_be_same(self.broker_of(other).as_ref(), broker.as_ref())
        })
    }

    /// Whether `old` is a fresh copy of an object that has moved, and has since been deleted from the operator.
    /// Service Catalog would order it again.
    pub fn is_leftover(&self, old: &Value) -> bool {
        let namespace = key_of(old).namespace;
        let lists_it = |entry: &Value| {
            entry["namespace"] == namespace
                && entry["context"].is_object()
                && list_at(entry, "/ids").contains(&legacy::id(old).into())
        };
        let mut brokers = self.inventory.new_brokers.values();
        legacy::is_unprocessed(old)
            && self.holder(old).is_none()
            && brokers.any(|broker| list_at(broker, "/spec/adoptions").iter().any(lists_it))
    }

    /// The name that the broker of an old instance or binding has with the operator.
    fn broker_of(&self, old: &Value) -> Option<Key> {
        let instance = self.inventory.instances.get(&legacy::instance_of(old));
        let broker = self.inventory.broker_of(instance.unwrap_or(old))?;
        Some(successor::key_for(self.inventory, &broker))
    }

    /// Two brokers may use one ID for different things. A copy from a backup may no longer tell which is its broker.
    fn may_be_same(&self, one: Option<&Key>, other: Option<&Key>) -> bool {
        let url = |key: Option<&Key>| {
            let key = key?;
            let old_brokers = &self.inventory.brokers;
            let broker = (self.inventory.new_brokers.get(key))
                .or(old_brokers.get(key))
                .or(old_brokers.get(&Key::new("", &key.name)))?;
            Some(legacy::url(broker))
        };
        url(one).zip(url(other)).is_none_or(|(a, b)| a == b)
    }
}
