//! Keeps the brokers' API keys in memory and current, so that checking a signature costs no call to the API server.

use std::{collections::HashSet, sync::Arc, time::Duration};

use futures::StreamExt;
use k8s_openapi::api::core::v1::Secret;
use kube::core::PartialObjectMeta;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, watch},
    time::Instant,
};

use super::{
    blind_spots::{BlindSpots, Watched},
    follow::{Follower, Phase},
    keys::{ApiKey, Keys, MeteredBroker},
    refusal::Refusal,
    slots::Slot,
    warnings::Warnings,
};
use crate::{
    api::{Key, ServiceBroker},
    cluster::{self, Api, ApiError, Change, Relisting, Selection},
    operator::flags::Run,
    protocol::exoscale::signature::Authorization,
};

const CONCURRENT_READS: usize = 8;
const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// How long a report waits for Secrets that have just changed, or for a list.
const WAIT_TO_CATCH_UP: Duration = Duration::from_secs(1);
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
    blind_spots: BlindSpots,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    has_started: bool,
    is_listing: bool,
    /// Counts the changes to Secrets. A report waits only for those that came before it, so a tenant that keeps changing
    /// its own Secret does not keep the others waiting.
    changes_seen: u64,
    changes_read: u64,
}

pub struct Directory {
    state: Mutex<State>,
    /// Changed only under the lock on `state`.
    progress: watch::Sender<Progress>,
    is_cluster_wide: bool,
    has_work: Notify,
    warnings: Arc<Warnings>,
}

impl Directory {
    pub fn new(flags: &Run, warnings: Arc<Warnings>) -> Self {
        let scopes = flags.broker_scopes();
        let unlisted = scopes.iter().map(|scope| scope.map(str::to_owned));
        Self {
            state: Mutex::new(State {
                unlisted: unlisted.collect(),
                blind_spots: BlindSpots::new(&flags.namespace),
                ..State::default()
            }),
            progress: watch::Sender::default(),
            is_cluster_wide: scopes.contains(&None),
            has_work: Notify::new(),
            warnings,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.progress.borrow().has_started
    }

    /// The one broker whose API key has signed `message`. Authenticates `slot` as early as it can.
    pub async fn signer(
        &self,
        authorization: &Authorization,
        message: &[u8],
        slot: &Slot,
    ) -> Result<MeteredBroker, Refusal> {
        let progress = *self.progress.borrow();
        let signers = self.signers(authorization, message, slot).await?;
        let needs_lists = signers.is_empty() && progress.is_listing;
        if progress.has_started && progress.changes_read == progress.changes_seen && !needs_lists {
            return self.only_one(signers, true);
        }

        let started = self.wait_for(|progress| progress.has_started);
        if tokio::time::timeout(WAIT_FOR_START, started).await.is_err() {
            return Err(Refusal::unavailable(
                "the operator is still reading its API keys; send the report again",
            ));
        }
        // Even a key that matches may just have been changed, or copied.
        let caught_up = tokio::time::timeout(WAIT_TO_CATCH_UP, self.catch_up(needs_lists));
        let has_caught_up = caught_up.await.is_ok();
        let signers = self.signers(authorization, message, slot).await?;
        self.only_one(signers, has_caught_up)
    }

    async fn catch_up(&self, needs_lists: bool) {
        if needs_lists {
            self.wait_for(|progress| !progress.is_listing).await;
        }
        let changes = self.progress.borrow().changes_seen;
        self.wait_for(|progress| progress.changes_read >= changes)
            .await;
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

    fn only_one(
        &self,
        mut signers: Vec<MeteredBroker>,
        has_caught_up: bool,
    ) -> Result<MeteredBroker, Refusal> {
        if signers.len() > 1 {
            let cause = "two ServiceBrokers share this API key and its secret; give each broker its own key";
            for broker in &signers {
                self.warnings.publish(broker, cause);
            }
            return Err(Refusal::forbidden(cause));
        }
        let is_blind = || self.state.lock().blind_spots.may_hide_a_key(Instant::now());
        match signers.pop() {
            Some(broker) => Ok(broker),
            None if !has_caught_up || is_blind() => Err(Refusal::unavailable(
                "the operator cannot read its API keys at the moment; send the report again",
            )),
            // One message for both, so that nobody can find out which keys exist.
            None => Err(Refusal::forbidden(
                "the API key is unknown or the signature is wrong; check the key and its secret, and that no proxy \
                 rewrites the path or the body",
            )),
        }
    }

    async fn wait_for(&self, is_wanted: impl FnMut(&Progress) -> bool) {
        let _ = self.progress.subscribe().wait_for(is_wanted).await;
    }

    /// Has these Secrets read again, if any broker names them.
    fn outdate(&self, state: &mut State, secrets: impl IntoIterator<Item = Key>) {
        for secret in secrets {
            if state.keys.uses(&secret) && state.outdated.insert(secret) {
                self.progress
                    .send_modify(|progress| progress.changes_seen += 1);
                self.has_work.notify_one();
            }
        }
    }

    fn set_watch(
        &self,
        state: &mut State,
        namespace: Option<&str>,
        watched: Watched,
        phase: Phase,
    ) {
        let spots = &mut state.blind_spots;
        spots.set_watch(namespace, watched, phase, Instant::now());
        self.progress
            .send_modify(|progress| progress.is_listing = spots.is_listing());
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
            skip: None,
        };
        let on_change = move |change: Change<PartialObjectMeta<Secret>>| {
            let state = &mut *self.state.lock();
            let namespace = namespace.as_deref();
            let phase = match change {
                Change::Applied(secret) => return self.outdate(state, [Key::of(&secret.metadata)]),
                Change::Deleted(meta) => return self.outdate(state, [Key::of(&meta)]),
                Change::ListBegins => Phase::Listing,
                // A list does not say what has been deleted.
                Change::ListEnds => {
                    let secrets: Vec<_> = state.keys.secrets_in(namespace).cloned().collect();
                    self.outdate(state, secrets);
                    Phase::Current
                }
                Change::Forbidden => {
                    let secrets = state.keys.secrets_in(namespace);
                    for broker in secrets.flat_map(|secret| state.keys.brokers_of(secret)) {
                        self.warnings
                            .publish_unreadable(broker, "it may not list and watch Secrets");
                    }
                    Phase::Forbidden
                }
            };
            self.set_watch(state, namespace, Watched::Secrets, phase);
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
            let (round, changes, has_all_brokers) = {
                let state = &mut *self.state.lock();
                let mut round = std::mem::take(&mut state.outdated);
                round.extend(failed.drain(..).filter(|secret| state.keys.uses(secret)));
                let changes = self.progress.borrow().changes_seen;
                (round, changes, state.unlisted.is_empty())
            };

            let mut has_failed = false;
            let mut refused = HashSet::new();
            let mut reads = futures::stream::iter(round)
                .map(|secret| self.read_secret(&api, secret))
                .buffer_unordered(CONCURRENT_READS);
            while let Some(read) = reads.next().await {
                if let Err((secret, error)) = read {
                    if error.is_refusal() {
                        refused.insert((!self.is_cluster_wide).then(|| secret.namespace.clone()));
                    } else {
                        has_failed = true;
                    }
                    failed.push(secret);
                }
            }

            let state = &mut *self.state.lock();
            state
                .blind_spots
                .set_reads(refused, has_failed, Instant::now());
            self.progress.send_modify(|progress| {
                progress.has_started |= has_all_brokers;
                progress.changes_read = changes;
            });
        }
    }

    /// If the Secret cannot be read, its last key stays in force.
    async fn read_secret(&self, api: &Api, secret: Key) -> Result<(), (Key, ApiError)> {
        let api_key = match api.get::<Secret>(&secret).await {
            Ok(Some(found)) => ApiKey::read(&found),
            Ok(None) => Err("does not exist; create it with the keys apiKey and apiSecret".into()),
            Err(error) => {
                tracing::debug!(%secret, %error, "a metering Secret cannot be read; trying again");
                if error.is_refusal() {
                    for broker in self.state.lock().keys.brokers_of(&secret) {
                        self.warnings.publish_unreadable(broker, &error.to_string());
                    }
                }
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

    fn reached(&self, namespace: Option<&str>, phase: Phase) {
        let state = &mut *self.state.lock();
        self.set_watch(state, namespace, Watched::Brokers, phase);
        if phase != Phase::Listing && state.unlisted.remove(&namespace.map(str::to_owned)) {
            self.has_work.notify_one();
        }
    }
}
