//! What all passes share while this process is the leader.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use kube::core::ObjectMeta;
use parking_lot::{Mutex, RwLock};
use serde_json::{Map, Value};
use tokio_util::sync::CancellationToken;

use super::{
    connections::Connections, crd_reads::CrdReads, events::Events, metrics::Metrics,
    vanished::Departures,
};
use crate::{
    api::{Key, names},
    catalog::Catalog,
    cluster::{
        Api, ApiError, Caches, ConcurrencyLimits, Job, JobKind, Kind, Queue, WriteLimits, index,
    },
    protocol::LeaderCheck,
    util::duration,
};

/// What the engine needs to know of the process.
pub struct Settings {
    /// The operator's own namespace.
    pub namespace: String,
    pub cluster_id: String,
    /// Nobody has chosen the cluster ID, so a rebuilt cluster would have another.
    pub cluster_id_is_default: bool,
    /// Whether this process may call brokers right now.
    pub leader_check: LeaderCheck,
    /// Cancelled when the process is to end.
    pub stop: CancellationToken,
    /// Cancelled when another process has taken the Lease.
    pub lease_lost: CancellationToken,
}

impl Settings {
    /// Waits while the Lease has run out and nobody has been seen to take it: the API server may just be down.
    pub async fn still_leads(&self) -> bool {
        while !(self.leader_check)() && !self.lease_lost.is_cancelled() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        (self.leader_check)()
    }
}

/// Who requests to brokers are made for.
#[derive(Default)]
pub struct Callers {
    /// The operator's own user info.
    pub operator: Option<Arc<Value>>,
    /// The UIDs of the admission policy and its binding, while both exist.
    pub policy_uids: Vec<String>,
}

impl Callers {
    /// Who last changed the spec. Only the policy knows its own UID from the start, so an older stamp is not trusted.
    pub fn author(&self, meta: &ObjectMeta) -> Option<Arc<Value>> {
        let mut stamp: Map<_, _> =
            serde_json::from_str(names::annotation(meta, names::CHANGED_BY)?).ok()?;
        let policy = stamp.remove("policy")?;
        self.policy_uids
            .iter()
            .any(|uid| policy == **uid)
            .then(|| Arc::new(stamp.into()))
    }
}

/// The clients, caches and limits of one period of leadership.
pub struct Context {
    pub settings: Settings,
    pub api: Api,
    pub metrics: Arc<Metrics>,
    pub events: Events,
    pub queue: Arc<Queue>,
    pub caches: Caches,
    pub callers: RwLock<Callers>,
    pub departures: Departures,
    pub(super) leading_since: Timestamp,
    pub(super) write_limits: WriteLimits,
    pub(super) limits: Arc<ConcurrencyLimits>,
    pub(super) connections: Connections,
    /// Each broker's plans, with the plan cache's count of changes when they were collected.
    catalogs: Mutex<HashMap<Key, (u64, Arc<Catalog>)>>,
    /// The brokers that have called our copy of their catalog out of date.
    outdated_catalogs: Mutex<HashSet<Key>>,
    crds: CrdReads,
}

impl Context {
    pub fn new(settings: Settings, api: Api, metrics: Arc<Metrics>, events: Events) -> Self {
        let queue = Arc::new(Queue::default());
        Self {
            settings,
            api,
            metrics,
            events,
            caches: Caches::new(&queue),
            callers: RwLock::default(),
            departures: Departures::default(),
            leading_since: duration::now(),
            write_limits: WriteLimits::default(),
            limits: ConcurrencyLimits::new(queue.clone()),
            connections: Connections::default(),
            catalogs: Mutex::default(),
            outdated_catalogs: Mutex::default(),
            crds: CrdReads::default(),
            queue,
        }
    }

    pub(super) fn catalog(&self, broker: &Key) -> Arc<Catalog> {
        let changes = self.caches.plans.changes();
        let mut catalogs = self.catalogs.lock();
        if let Some((collected_at, catalog)) = catalogs.get(broker)
            && *collected_at == changes
        {
            return catalog.clone();
        }
        let catalog = Arc::new(Catalog::new(self.caches.plans.all(index::plans_of(broker))));
        catalogs.insert(broker.clone(), (changes, catalog.clone()));
        catalog
    }

    pub(super) fn mark_catalog_outdated(&self, broker: &Key) {
        self.outdated_catalogs.lock().insert(broker.clone());
        self.queue.push(
            Job {
                kind: JobKind::Broker,
                key: broker.clone(),
            },
            true,
        );
    }

    /// Whether the broker has called its catalog out of date since this was last asked.
    pub fn take_catalog_outdated(&self, broker: &Key) -> bool {
        self.outdated_catalogs.lock().remove(broker)
    }

    /// Drops all that is kept for a broker that is gone.
    pub fn forget_broker(&self, broker: &Key) {
        self.connections.forget(broker);
        self.catalogs.lock().remove(broker);
        self.outdated_catalogs.lock().remove(broker);
        self.metrics.forget_broker(&broker.to_string());
    }

    /// An answer that is younger than `max_age` will do.
    pub async fn is_crd_deleting<K: Kind>(&self, max_age: Duration) -> Result<bool, ApiError> {
        self.crds
            .is_deleting(&self.api, &K::plural(&()), max_age)
            .await
    }
}
