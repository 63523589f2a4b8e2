//! Which brokers have which API key. No I/O.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use k8s_openapi::api::core::v1::Secret;
use uuid::Uuid;

use crate::{
    api::{Key, ServiceBroker},
    protocol::exoscale::report::organization_id,
    util::document,
};

const MAX_VALUE_BYTES: usize = 512;

/// What is kept of a broker that has `exoscale.metering`.
#[derive(Clone, Debug, PartialEq)]
pub struct MeteredBroker {
    pub key: Key,
    pub uid: Option<String>,
    pub organization: Uuid,
    pub secret: Key,
}

impl MeteredBroker {
    pub fn of(broker: &ServiceBroker) -> Option<Self> {
        let key = Key::of(&broker.metadata);
        Some(Self {
            uid: broker.metadata.uid.clone(),
            organization: organization_id(&broker.spec.exoscale.as_ref()?.organization_id)?,
            secret: key.sibling(broker.spec.metering_secret_name()?),
            key,
        })
    }
}

/// The content of a metering Secret.
#[derive(PartialEq)]
pub struct ApiKey {
    /// The Secret that it was read from.
    pub source: Key,
    pub name: String,
    pub secret: String,
}

impl ApiKey {
    /// The error follows the Secret's name in a message.
    pub fn read(secret: &Secret) -> Result<Self, String> {
        let value = |key: &str| {
            let bytes = secret.data.as_ref().and_then(|data| data.get(key));
            let bytes = bytes.ok_or_else(|| format!("has no key {key}"))?;
            let text = document::decode(&bytes.0)
                .map_err(|cause| format!("has a key {key} that {cause}"))?;
            // A value from a file often ends in a newline.
            let text = text.trim();
            if text.is_empty() || text.len() > MAX_VALUE_BYTES {
                return Err(format!(
                    "needs 1 to {MAX_VALUE_BYTES} bytes in its key {key}"
                ));
            }
            Ok(text.to_owned())
        };
        let name = value("apiKey")?;
        if name.contains(|c: char| c == ',' || !c.is_ascii_graphic()) {
            return Err("needs printable ASCII without spaces or commas in its key apiKey".into());
        }
        Ok(Self {
            source: Key::of(&secret.metadata),
            name,
            secret: value("apiSecret")?,
        })
    }
}

/// A Secret that some brokers name.
#[derive(Default)]
struct Source {
    brokers: BTreeSet<Key>,
    /// `None` until it has been read, and while it is missing or unusable.
    api_key: Option<Arc<ApiKey>>,
}

/// The metered brokers, indexed so that no change and no request has to look at all of them.
#[derive(Default)]
pub struct Keys {
    brokers: HashMap<Key, MeteredBroker>,
    sources: HashMap<Key, Source>,
    by_name: HashMap<String, BTreeMap<Key, Arc<ApiKey>>>,
}

impl Keys {
    /// Says whether anything has changed.
    pub fn set_broker(&mut self, broker: MeteredBroker) -> bool {
        match self.brokers.get(&broker.key) {
            Some(before) if *before == broker => return false,
            Some(before) if before.secret != broker.secret => self.remove_broker(&broker.key),
            _ => {}
        }
        let source = self.sources.entry(broker.secret.clone()).or_default();
        source.brokers.insert(broker.key.clone());
        self.brokers.insert(broker.key.clone(), broker);
        true
    }

    pub fn remove_broker(&mut self, key: &Key) {
        let Some(broker) = self.brokers.remove(key) else {
            return;
        };
        let Some(source) = self.sources.get_mut(&broker.secret) else {
            return;
        };
        source.brokers.remove(key);
        if source.brokers.is_empty() {
            self.set_api_key(&broker.secret, None);
            self.sources.remove(&broker.secret);
        }
    }

    /// Does nothing for a Secret that no broker names.
    pub fn set_api_key(&mut self, secret: &Key, api_key: Option<ApiKey>) {
        let Some(source) = self.sources.get_mut(secret) else {
            return;
        };
        if let Some(old) = source.api_key.take()
            && let Some(namesakes) = self.by_name.get_mut(&old.name)
        {
            namesakes.remove(secret);
            if namesakes.is_empty() {
                self.by_name.remove(&old.name);
            }
        }
        source.api_key = api_key.map(Arc::new);
        if let Some(new) = &source.api_key {
            let namesakes = self.by_name.entry(new.name.clone()).or_default();
            namesakes.insert(secret.clone(), new.clone());
        }
    }

    pub fn uses(&self, secret: &Key) -> bool {
        self.sources.contains_key(secret)
    }

    /// `None` stands for all namespaces.
    pub fn secrets_in(&self, namespace: Option<&str>) -> impl Iterator<Item = &Key> {
        let is_in_scope = move |key: &&Key| namespace.is_none_or(|name| key.namespace == name);
        self.sources.keys().filter(is_in_scope)
    }

    /// Anyone who may write a broker can copy a key's name, so there may be many. Only the secret tells them apart.
    pub fn named(&self, name: &str) -> Vec<Arc<ApiKey>> {
        let namesakes = self.by_name.get(name).into_iter();
        namesakes.flat_map(BTreeMap::values).cloned().collect()
    }

    pub fn brokers_of(&self, secret: &Key) -> impl Iterator<Item = &MeteredBroker> + use<'_> {
        let source = self.sources.get(secret).into_iter();
        source
            .flat_map(|source| &source.brokers)
            .filter_map(|key| self.brokers.get(key))
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::ByteString;

    use super::*;

    fn key(name: &str) -> Key {
        Key::new("team", name)
    }

    fn broker(name: &str, secret: &str) -> MeteredBroker {
        MeteredBroker {
            key: key(name),
            uid: None,
            organization: Uuid::nil(),
            secret: key(secret),
        }
    }

    fn read(name: &str, secret: &str) -> Result<ApiKey, String> {
        let data = [("apiKey", name), ("apiSecret", secret)]
            .map(|(key, value)| (key.to_owned(), ByteString(value.into())));
        ApiKey::read(&Secret {
            data: Some(data.into()),
            ..Secret::default()
        })
    }

    #[test]
    fn a_key_is_known_while_a_broker_names_its_secret_and_leaves_nothing_behind() {
        let mut keys = Keys::default();
        keys.set_api_key(&key("meter"), read("unused", "s").ok());
        keys.set_broker(broker("a", "meter"));
        keys.set_broker(broker("b", "meter"));
        keys.set_api_key(&key("meter"), read("old", "s").ok());
        keys.set_api_key(&key("meter"), read("new\n", "s").ok());
        let known = ["unused", "old", "new"].map(|name| keys.named(name).len());
        assert_eq!(known, [0, 0, 1]);

        keys.set_broker(broker("a", "other"));
        let users: Vec<_> = keys.brokers_of(&key("meter")).collect();
        assert_eq!(users, [&broker("b", "meter")]);
        keys.remove_broker(&key("a"));
        keys.remove_broker(&key("b"));
        assert!(keys.brokers.is_empty() && keys.sources.is_empty() && keys.by_name.is_empty());
    }

    #[test]
    fn an_empty_secret_signs_nothing() {
        assert!(read("EXO1", " \n").err().unwrap().contains("apiSecret"));
        assert!(read("EXO,1", "s").err().unwrap().contains("apiKey"));
    }
}
