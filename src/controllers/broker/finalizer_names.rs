//! What one shard's finalizers on brokers and their Secrets are called. These names are a storage format.

use std::collections::BTreeSet;

use crate::{
    api::{ServiceBroker, names},
    util::digest,
};

pub const SECRET_FINALIZER_PREFIX: &str = "osb-operator.dev/broker-";

/// The names for one shard.
#[derive(Clone, Default, PartialEq)]
pub struct FinalizerNames {
    /// `-<shard>`, or nothing.
    suffix: String,
}

impl FinalizerNames {
    pub fn new(shard: Option<&str>) -> Self {
        Self {
            suffix: shard.map(|shard| format!("-{shard}")).unwrap_or_default(),
        }
    }

    /// Those of every shard that has left a finalizer or a list on the broker.
    pub fn of_shards_using(broker: &ServiceBroker) -> Vec<Self> {
        let meta = &broker.metadata;
        let finalizers = meta
            .finalizers
            .iter()
            .flatten()
            .filter_map(|name| name.strip_prefix(names::FINALIZER));
        let lists = meta
            .annotations
            .iter()
            .flatten()
            .filter_map(|(key, _)| key.strip_prefix(names::HELD_SECRETS));
        finalizers
            .chain(lists)
            .map(|suffix| Self {
                suffix: suffix.to_owned(),
            })
            .collect()
    }

    pub fn is_of_a_shard(&self) -> bool {
        !self.suffix.is_empty()
    }

    pub fn on_broker(&self) -> String {
        format!("{}{}", names::FINALIZER, self.suffix)
    }

    pub fn on_secret(&self, broker: &ServiceBroker) -> String {
        let name = broker.metadata.name.as_deref().unwrap_or_default();
        format!(
            "{SECRET_FINALIZER_PREFIX}{}",
            digest::short([name, &self.suffix])
        )
    }

    pub fn list_annotation(&self) -> String {
        format!("{}{}", names::HELD_SECRETS, self.suffix)
    }

    /// The Secrets that may carry this shard's finalizer for the broker.
    pub fn listed_secrets<'a>(&self, broker: &'a ServiceBroker) -> BTreeSet<&'a str> {
        let list = names::annotation(&broker.metadata, &self.list_annotation()).unwrap_or_default();
        list.split(',').filter(|name| !name.is_empty()).collect()
    }

    /// Whether another shard has instances of the broker.
    pub fn is_used_by_other_shard(&self, broker: &ServiceBroker) -> bool {
        let own = self.on_broker();
        let mut finalizers = broker.metadata.finalizers.iter().flatten();
        finalizers.any(|finalizer| finalizer.starts_with(names::FINALIZER) && *finalizer != own)
    }
}
