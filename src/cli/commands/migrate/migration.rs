//! What a migration consists of: the objects that move, grouped by broker and by instance, and those that stay.

use serde::Serialize;
use serde_json::Value;

use crate::{
    api::{Key, names},
    cli::{
        json::{key_of, text_at},
        kind::Kind,
    },
};

/// An old object and the one that replaces it.
pub struct Move<'a> {
    pub kind: Kind,
    pub old: &'a Value,
    pub new: Value,
    /// The new object is there already.
    pub exists: bool,
    pub remarks: Vec<String>,
}

impl<'a> Move<'a> {
    pub fn new(kind: Kind, old: &'a Value, key: &Key, spec: Value) -> Self {
        Self {
            kind,
            old,
            new: kind.manifest(key, spec),
            exists: false,
            remarks: Vec::new(),
        }
    }

    pub fn finishing(kind: Kind, old: &'a Value, existing: &Value) -> Self {
        Self {
            kind,
            old,
            new: Self::manifest_of(kind, existing),
            exists: true,
            remarks: Vec::new(),
        }
    }

    /// One of the operator's objects, as it belongs in Git.
    pub fn manifest_of(kind: Kind, existing: &Value) -> Value {
        let mut manifest = kind.manifest(&key_of(existing), existing["spec"].clone());
        if let Some(plans) = existing["metadata"]["annotations"].get(names::ADOPTED_PLANS) {
            manifest["metadata"]["annotations"][names::ADOPTED_PLANS] = plans.clone();
        }
        manifest
    }
}

/// An instance moves with all its bindings or not at all, since Service Catalog needs it to finish any of them.
pub struct InstanceGroup<'a> {
    pub instance: Move<'a>,
    pub class: &'a Value,
    /// The old object for `plan_id`, if there still is one.
    pub plan: Option<&'a Value>,
    pub plan_id: &'a str,
    pub bindings: Vec<Move<'a>>,
}

impl<'a> InstanceGroup<'a> {
    pub fn moves(&self) -> impl Iterator<Item = &Move<'a>> {
        std::iter::once(&self.instance).chain(&self.bindings)
    }
}

/// A broker, with the instances that move to it.
pub struct BrokerGroup<'a> {
    pub broker: Move<'a>,
    pub login: Option<Value>,
    pub instance_groups: Vec<InstanceGroup<'a>>,
    /// Some of its instances stay with Service Catalog.
    pub keeps_old_broker: bool,
}

/// An old instance or binding that has the ID of one that moves or has moved. It is removed, and no broker is told.
pub struct Duplicate<'a> {
    pub kind: Kind,
    pub old: &'a Value,
    /// The operator's object with that ID. `None` if that has been deleted since it moved.
    pub holder: Option<Key>,
}

/// An old object that stays with Service Catalog, and why.
#[derive(Debug, Serialize)]
pub struct Unmoved {
    pub kind: String,
    #[serde(flatten)]
    pub key: Key,
    pub why: String,
}

impl Unmoved {
    pub fn new(old: &Value, why: String) -> Self {
        Self {
            kind: text_at(old, "/kind").into(),
            key: key_of(old),
            why,
        }
    }
}

/// Everything that `migrate` would do.
#[derive(Default)]
pub struct Migration<'a> {
    pub broker_groups: Vec<BrokerGroup<'a>>,
    /// Bindings come first, so that none outlives its instance.
    pub duplicates: Vec<Duplicate<'a>>,
    pub left: Vec<Unmoved>,
}

impl<'a> Migration<'a> {
    /// Whether there is nothing to create, to adopt or to remove.
    pub fn is_done(&self) -> bool {
        self.duplicates.is_empty() && self.broker_groups.iter().all(BrokerGroup::is_done)
    }

    pub fn moves(&self) -> impl Iterator<Item = &Move<'a>> {
        self.broker_groups.iter().flat_map(|broker_group| {
            std::iter::once(&broker_group.broker).chain(
                broker_group
                    .instance_groups
                    .iter()
                    .flat_map(InstanceGroup::moves),
            )
        })
    }
}

impl BrokerGroup<'_> {
    fn is_done(&self) -> bool {
        self.broker.exists && self.keeps_old_broker && self.instance_groups.is_empty()
    }
}
