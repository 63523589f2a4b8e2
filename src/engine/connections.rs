//! The HTTP clients for brokers. Each is kept until its broker's spec or Secrets change.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use k8s_openapi::api::core::v1::Secret;
use parking_lot::Mutex;

use super::broker_handle::Connection;
use crate::{
    api::{Key, ServiceBroker, ServiceBrokerSpec},
    protocol::{Config, Http, LeaderCheck, Login},
    util::{digest, document, text},
};

/// The data of a broker's Secrets, by their names.
type SecretData = BTreeMap<String, BTreeMap<String, Vec<u8>>>;

struct Entry {
    /// The objects that it was last found to fit.
    broker: Arc<ServiceBroker>,
    secrets: Vec<Arc<Secret>>,
    connection: Arc<Connection>,
}

impl Entry {
    /// The same spec names the same Secrets, in the same order.
    fn fits(&self, broker: &Arc<ServiceBroker>, secrets: &[Arc<Secret>]) -> bool {
        let has_same_spec = Arc::ptr_eq(&self.broker, broker) || self.broker.spec == broker.spec;
        has_same_spec
            && self
                .secrets
                .iter()
                .zip(secrets)
                .all(|(then, now)| then.data == now.data)
    }
}

/// One connection for each broker.
#[derive(Default)]
pub struct Connections(Mutex<HashMap<Key, Entry>>);

impl Connections {
    /// `secrets` are all that the broker names. Fails, saying what to fix, if the settings can never work.
    pub fn get(
        &self,
        broker: &Arc<ServiceBroker>,
        secrets: &[Arc<Secret>],
        leader_check: &LeaderCheck,
    ) -> Result<Arc<Connection>, String> {
        let key = Key::of(&broker.metadata);
        let mut entries = self.0.lock();
        if let Some(entry) = entries.get_mut(&key)
            && entry.fits(broker, secrets)
        {
            entry.broker = broker.clone();
            return Ok(entry.connection.clone());
        }
        let mut versions = vec![format!(
            "{:?} {:?}",
            broker.metadata.uid, broker.metadata.generation
        )];
        let mut data = SecretData::new();
        for secret in secrets {
            versions.extend(secret.metadata.resource_version.clone());
            let values = secret
                .data
                .iter()
                .flatten()
                .map(|(key, bytes)| (key.clone(), bytes.0.clone()));
            data.insert(Key::of(&secret.metadata).name, values.collect());
        }
        let http = Http::new(config(&broker.spec, &data, leader_check.clone())?)?;
        let connection = Arc::new(Connection {
            http,
            version: digest::short(&versions),
        });
        entries.insert(
            key,
            Entry {
                broker: broker.clone(),
                secrets: secrets.to_vec(),
                connection: connection.clone(),
            },
        );
        Ok(connection)
    }

    pub fn forget(&self, broker: &Key) {
        self.0.lock().remove(broker);
    }
}

fn read_pem(secrets: &SecretData, name: &str, key: &str) -> Result<String, String> {
    let Some(bytes) = secrets.get(name).and_then(|data| data.get(key)) else {
        let existing = secrets.get(name).into_iter().flat_map(BTreeMap::keys);
        return Err(format!(
            "Secret {name} {}",
            text::missing_key(key, existing)
        ));
    };
    let text = document::decode(bytes)
        .map_err(|cause| format!("the key {key} of Secret {name} {cause}"))?;
    Ok(text + "\n")
}

fn config(
    spec: &ServiceBrokerSpec,
    secrets: &SecretData,
    leader_check: LeaderCheck,
) -> Result<Config, String> {
    let mut authorities = match &spec.tls.ca_secret_name {
        Some(name) => read_pem(secrets, name, "ca.crt")?,
        None => String::new(),
    };
    authorities.push_str(spec.tls.ca_bundle.as_deref().unwrap_or_default());
    let login = match spec.login() {
        Some((scheme, name)) => {
            let data = secrets.get(name).cloned().unwrap_or_default();
            Some(Login::new(&scheme, &data).map_err(|cause| format!("Secret {name} {cause}"))?)
        }
        None => None,
    };
    let identity = match &spec.tls.client_secret_name {
        Some(name) => {
            Some(read_pem(secrets, name, "tls.crt")? + &read_pem(secrets, name, "tls.key")?)
        }
        None => None,
    };
    Ok(Config {
        url: spec.url.clone(),
        allow_insecure: spec.allow_insecure_http,
        login,
        authorities: authorities.into_bytes(),
        identity: identity.map(String::into_bytes),
        timeout: spec.timeout(),
        requests_per_second: spec.limits.requests_per_second.unwrap_or(0),
        leader_check,
    })
}
