//! Keeps the brokers' API keys in memory and current, so that checking a signature costs no call to the API server.

use std::{
    collections::{BTreeSet, HashSet},
    sync::Arc,
    time::Duration,
};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Secret;
use kube::core::PartialObjectMeta;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::{
    follow::Follower,
    keys::{ApiKey, Keys, MeteredBroker},
    refusal::Refusal,
    slots::Slot,
    warnings::Warnings,
};
use crate::{
    api::{Key, ServiceBroker},
    cluster::{self, Api, ApiError, Change, Relisting, Selection},
    protocol::exoscale::signature::Authorization,
};

const CONCURRENT_READS: usize = 8;
const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// How long a report waits for Secrets that have just changed. It is short, since a tenant can keep changing its own.
const WAIT_FOR_READS: Duration = Duration::from_secs(1);
const WAIT_FOR_START: Duration = Duration::from_secs(5);
/// Other tasks get a turn after this much hashing.
const BYTES_PER_TURN: usize = 256 * 1024;

#[derive(Default)]
struct State {
    keys: Keys,
    /// The namespaces whose brokers have not been listed yet.
    unlisted: HashSet<Option<String>>,
    /// The Secrets to read.
    outdated: HashSet<Key>,
    /// Whether a key may be missing only because the API server is down.
    has_gaps: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Starting,
    Reading,
    Current,
}

pub struct Directory {
    state: Mutex<State>,
    /// Changed only under the lock on `state`.
    phase: watch::Sender<Phase>,
    has_work: Notify,
    warnings: Arc<Warnings>,
}

impl Directory {
    pub fn new(scopes: &BTreeSet<Option<&str>>, warnings: Arc<Warnings>) -> Self {
        let unlisted = scopes.iter().map(|scope| scope.map(str::to_owned));
        Self {
            state: Mutex::new(State {
                unlisted: unlisted.collect(),
                ..State::default()
            }),
            phase: watch::Sender::new(Phase::Starting),
            has_work: Notify::new(),
            warnings,
        }
    }

    pub fn is_ready(&self) -> bool {
        *self.phase.borrow() != Phase::Starting
    }

    /// The one broker whose API key has signed `message`. Authenticates `slot` as early as it can.
    pub async fn signer(
        &self,
        authorization: &Authorization,
        message: &[u8],
        slot: &Slot,
    ) -> Result<MeteredBroker, Refusal> {
        let is_current = *self.phase.borrow() == Phase::Current;
        let signers = self.signers(authorization, message, slot).await?;
        if is_current {
            return self.only_one(signers);
        }
        // Even a key that matches may just have been changed, or copied.
        if !self
            .wait_for(WAIT_FOR_START, |phase| phase != Phase::Starting)
            .await
        {
            return Err(Refusal::unavailable(
                "the operator is still reading its API keys; send the report again",
            ));
        }
        self.wait_for(WAIT_FOR_READS, |phase| phase == Phase::Current)
            .await;
        self.only_one(self.signers(authorization, message, slot).await?)
    }

    /// Checks the keys that are in memory now, and stops at the second broker that matches.
    async fn signers(
        &self,
        authorization: &Authorization,
        message: &[u8],
        slot: &Slot,
    ) -> Result<Vec<MeteredBroker>, Refusal> {
        let namesakes = self.state.lock().keys.named(&authorization.api_key);
        let mut signers = Vec::new();
        let mut hashed = 0;
        for api_key in namesakes {
            if authorization.verifies(message, api_key.secret.as_bytes()) {
                let state = self.state.lock();
                signers.extend(state.keys.brokers_of(&api_key.source).take(2).cloned());
            }
            if signers.len() > 1 {
                break;
            }
            hashed += message.len();
            if hashed > BYTES_PER_TURN {
                hashed = 0;
                tokio::task::yield_now().await;
            }
        }
        if !signers.is_empty() && !slot.authenticate() {
            return Err(Refusal::unavailable(
                "too many connections; send the report again",
            ));
        }
        Ok(signers)
    }

    fn only_one(&self, mut signers: Vec<MeteredBroker>) -> Result<MeteredBroker, Refusal> {
        if signers.len() > 1 {
            let cause = "two ServiceBrokers share this API key and its secret; give each broker its own key";
            for broker in &signers {
                self.warnings.publish(broker, cause);
            }
            return Err(Refusal::forbidden(cause));
        }
        match signers.pop() {
            Some(broker) => Ok(broker),
            None if self.state.lock().has_gaps => Err(Refusal::unavailable(
                "the operator cannot read its API keys at the moment; send the report again",
            )),
            // One message for both, so that nobody can find out which keys exist.
            None => Err(Refusal::forbidden(
                "the API key is unknown or the signature is wrong; check the key and its secret, and that no proxy \
                 rewrites the path or the body",
            )),
        }
    }

    async fn wait_for(&self, limit: Duration, is_wanted: fn(Phase) -> bool) -> bool {
        let mut phases = self.phase.subscribe();
        let reached = phases.wait_for(|phase| is_wanted(*phase));
        tokio::time::timeout(limit, reached).await.is_ok()
    }

    /// Has these Secrets read again, if any broker names them.
    fn outdate(&self, state: &mut State, secrets: impl IntoIterator<Item = Key>) {
        for secret in secrets {
            if state.keys.uses(&secret) {
                state.outdated.insert(secret);
            }
        }
        if state.outdated.is_empty() {
            return;
        }
        if *self.phase.borrow() == Phase::Current {
            self.phase.send_replace(Phase::Reading);
        }
        self.has_work.notify_one();
    }

    /// Watches only the metadata of Secrets, and keeps none of it.
    pub async fn watch_secrets(
        self: Arc<Self>,
        api: Api,
        namespace: Option<String>,
        relisting: Relisting,
    ) {
        let selection = Selection {
            namespace: namespace.clone(),
            labels: String::new(),
        };
        let on_change = move |change: Change<PartialObjectMeta<Secret>>| {
            let state = &mut *self.state.lock();
            let changed = match change {
                Change::Applied(secret) => vec![Key::of(&secret.metadata)],
                Change::Deleted(meta) => vec![Key::of(&meta)],
                // A list does not say what has been deleted.
                Change::ListEnds => {
                    let is_in_scope =
                        |key: &&Key| namespace.as_ref().is_none_or(|name| key.namespace == *name);
                    state.keys.secrets().filter(is_in_scope).cloned().collect()
                }
                Change::ListBegins | Change::Forbidden => Vec::new(),
            };
            self.outdate(state, changed);
        };
        cluster::watch(api, selection, relisting, on_change).await;
    }

    /// Reads outdated Secrets for ever. It works in rounds, so that an older read never overtakes a newer one.
    pub async fn read_secrets(self: Arc<Self>, api: Api) {
        let mut failed = Vec::new();
        loop {
            if failed.is_empty() {
                self.has_work.notified().await;
            } else {
                let _ = tokio::time::timeout(RETRY_INTERVAL, self.has_work.notified()).await;
            }
            let (round, has_all_brokers) = {
                let state = &mut *self.state.lock();
                let mut round = std::mem::take(&mut state.outdated);
                round.extend(failed.drain(..).filter(|secret| state.keys.uses(secret)));
                (round, state.unlisted.is_empty())
            };

            let mut has_gaps = false;
            let mut reads = futures::stream::iter(round)
                .map(|secret| self.read_secret(&api, secret))
                .buffer_unordered(CONCURRENT_READS);
            while let Some(read) = reads.next().await {
                if let Err((secret, error)) = read {
                    has_gaps |= matches!(error, ApiError::Unavailable(_));
                    failed.push(secret);
                }
            }

            let state = &mut *self.state.lock();
            state.has_gaps = has_gaps;
            if has_all_brokers {
                let is_current = state.outdated.is_empty();
                self.phase.send_replace(if is_current {
                    Phase::Current
                } else {
                    Phase::Reading
                });
            }
        }
    }

    /// If the Secret cannot be read, its last key stays in force.
    async fn read_secret(&self, api: &Api, secret: Key) -> Result<(), (Key, ApiError)> {
        let api_key = match api.get::<Secret>(&secret).await {
            Ok(Some(found)) => ApiKey::read(&found),
            Ok(None) => Err("does not exist; create it with the keys apiKey and apiSecret".into()),
            Err(error) => {
                tracing::debug!(%secret, %error, "a metering Secret cannot be read; trying again");
                return Err((secret, error));
            }
        };
        let keys = &mut self.state.lock().keys;
        if let Err(cause) = &api_key {
            for broker in keys.brokers_of(&secret) {
                self.warnings
                    .publish(broker, &format!("Secret {secret} {cause}"));
            }
        }
        keys.set_api_key(&secret, api_key.ok());
        Ok(())
    }
}

impl Follower for Directory {
    type Object = ServiceBroker;

    /// A broker that is being deleted still counts: its final reports are yet to come.
    fn set(&self, object: ServiceBroker) -> bool {
        let Some(broker) = MeteredBroker::of(&object) else {
            self.remove(&Key::of(&object.metadata));
            return false;
        };
        let state = &mut *self.state.lock();
        let secret = broker.secret.clone();
        if state.keys.set_broker(broker) {
            self.outdate(state, [secret]);
        }
        true
    }

    fn remove(&self, key: &Key) {
        self.state.lock().keys.remove_broker(key);
    }

    fn listed(&self, namespace: Option<&str>) {
        if self
            .state
            .lock()
            .unlisted
            .remove(&namespace.map(str::to_owned))
        {
            self.has_work.notify_one();
        }
    }
}
