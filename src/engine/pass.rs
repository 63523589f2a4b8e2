//! One reconcile's access to the real cluster.

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Secret};
use kube::core::{ObjectMeta, PartialObjectMeta};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{
    alteration, broker_handle::BrokerHandle, context::Context, reader::Reader, timing::BRIEF,
    write::WriteOutcome,
};
use crate::{
    api::{Condition, Key, Reason, Reporting, Workload, names},
    catalog::{BrokerCatalog, Catalog},
    cluster::{ApiError, Cached, Job, Permits, WatchKey, index},
};

/// How long a broker's answer is held for an API server that is down.
pub(super) const MAX_OUTAGE: Duration = Duration::from_hours(1);

/// Each has its own limit in a namespace, so that status can tell of another write that hangs.
#[derive(Clone, Copy, Hash)]
pub enum WriteTo {
    OwnObject,
    OtherObject,
}

/// One reconcile of one object. Whatever it reads requeues that object when it changes.
pub struct Pass<'a> {
    pub context: &'a Arc<Context>,
    pub job: &'a Job,
    pub(super) permits: Mutex<Permits>,
    pub(super) job_id: WatchKey,
    worker: Mutex<Option<OwnedSemaphorePermit>>,
    workers: Arc<Semaphore>,
    /// No watch reports that a read which failed would pass now.
    has_failed_read: AtomicBool,
}

impl<'a> Pass<'a> {
    pub fn new(context: &'a Arc<Context>, job: &'a Job, worker: OwnedSemaphorePermit) -> Self {
        Self {
            context,
            job,
            permits: Mutex::new(context.limits.take_reserved(job)),
            job_id: job.id(),
            workers: worker.semaphore().clone(),
            worker: Mutex::new(Some(worker)),
            has_failed_read: AtomicBool::new(false),
        }
    }

    /// Gives the worker back before waiting on a broker, so that a slow one delays only its own objects.
    pub fn free_worker(&self) {
        *self.worker.lock() = None;
    }

    /// Waits for a worker again. So passes that have begun go before new ones, and a burst waits in the queue, where it
    /// costs least. The wait is short, since the broker's answer is not stored yet.
    pub(super) async fn take_worker(&self) {
        if let Ok(worker) = tokio::time::timeout(BRIEF, self.workers.clone().acquire_owned()).await
        {
            *self.worker.lock() = worker.ok();
        }
    }

    /// Whether the CRD of `K` is being deleted. Many passes can wait for one slow read, so they give up their workers.
    pub(super) async fn is_crd_deleting<K: Cached>(
        &self,
        max_age: Duration,
    ) -> Result<bool, ApiError> {
        let mut read = Box::pin(self.context.is_crd_deleting::<K>(max_age));
        if let Ok(answer) = tokio::time::timeout(BRIEF, &mut read).await {
            return answer;
        }
        self.free_worker();
        read.await
    }

    /// Lets other objects have the worker and the broker's permits while this one waits for the API server.
    fn step_aside(&self) {
        self.free_worker();
        self.permits.lock().lend();
    }

    /// Has the next change of `key` requeue the object.
    pub fn subscribe(&self, key: WatchKey) {
        self.context.queue.subscribe(self.job_id, key);
    }

    pub(super) fn has_failed_read(&self) -> bool {
        self.has_failed_read.load(Ordering::Relaxed)
    }

    fn note_read<T>(&self, result: Result<T, ApiError>) -> Result<T, ApiError> {
        self.has_failed_read
            .fetch_or(result.is_err(), Ordering::Relaxed);
        result
    }

    /// Every write goes through here, so that one that hangs in admission delays only its own namespace.
    pub async fn write<T>(&self, to: WriteTo, request: impl Future<Output = T>) -> T {
        let group = WatchKey::new((&self.job.key.namespace, to));
        self.context
            .write_limits
            .run(group, request, || self.step_aside())
            .await
    }

    /// Tries again while the API server is down, for requests that keep what a broker has said.
    pub async fn outlast_outage<T, F>(
        &self,
        limit: Duration,
        request: impl Fn() -> F,
    ) -> Result<T, ApiError>
    where
        F: Future<Output = Result<T, ApiError>>,
    {
        let started = Instant::now();
        loop {
            match request().await {
                Err(ApiError::Unavailable(_))
                    if started.elapsed() < limit
                        && !self.context.settings.lease_lost.is_cancelled() =>
                {
                    self.step_aside();
                    tokio::time::sleep(Duration::from_millis(500)).await;
                }
                result => return result,
            }
        }
    }

    /// Creates or updates a Secret.
    pub async fn put_secret(&self, secret: &Secret) -> Result<WriteOutcome, ApiError> {
        let caches = &self.context.caches;
        let result = self
            .write(WriteTo::OtherObject, self.context.api.put(secret))
            .await;
        caches.other_secrets.evict(&Key::of(&secret.metadata));
        let stored = Arc::new(result?);
        // Without the label, the watch that fills this cache would never tell of the Secret again.
        if stored
            .metadata
            .labels
            .as_ref()
            .is_some_and(|labels| labels.contains_key(names::ROLE))
        {
            caches.own_secrets.learn(stored.clone());
        } else {
            caches.own_secrets.forget(&secret.metadata);
        }
        Ok(alteration::outcome(&stored, secret))
    }

    pub async fn delete_secret(&self, meta: &ObjectMeta) -> Result<WriteOutcome, ApiError> {
        let result = self
            .write(
                WriteTo::OtherObject,
                self.context.api.delete::<Secret>(meta),
            )
            .await;
        self.context.caches.other_secrets.evict(&Key::of(meta));
        result?;
        self.context.caches.own_secrets.forget(meta);
        Ok(WriteOutcome::Done)
    }

    /// Writes status if it has changed, and publishes `condition` as an Event if the headline has.
    pub async fn save_status<K: Cached + Reporting>(
        &self,
        object: &mut Arc<K>,
        status: &K::Status,
        condition: &Condition,
    ) -> Result<(), ApiError> {
        if object.status() == status {
            return Ok(());
        }
        let put = || {
            self.write(
                WriteTo::OwnObject,
                self.context.api.put_status::<K>(object.meta(), status),
            )
        };
        let written = Arc::new(self.outlast_outage(MAX_OUTAGE, put).await?);
        if written.meta().resource_version == object.meta().resource_version {
            // Admission has undone it all. Telling the cache would requeue the object, to write the same again.
            return Ok(());
        }
        K::store(&self.context.caches).learn(written.clone());
        if headline(&**object) != headline(&*written) {
            self.context.events.publish(&*written, condition);
        }
        *object = written;
        Ok(())
    }
}

fn headline(object: &impl Reporting) -> Option<(&str, &str)> {
    let first = object.progress().headline()?;
    Some((&first.reason, &first.message))
}

impl Reader for Pass<'_> {
    fn cluster_id(&self) -> &str {
        &self.context.settings.cluster_id
    }

    fn operator_namespace(&self) -> &str {
        &self.context.settings.namespace
    }

    fn unserved_namespaces(&self) -> Vec<String> {
        self.context
            .caches
            .coverage
            .unserved_for(self.job)
            .into_iter()
            .collect()
    }

    fn get<K: Cached>(&self, key: &Key) -> Option<Arc<K>> {
        self.subscribe(WatchKey::object::<K>(key));
        K::store(&self.context.caches).get(key)
    }

    fn find<K: Cached>(
        &self,
        index: WatchKey,
        limit: usize,
        wanted: impl Fn(&K) -> bool,
    ) -> Vec<Arc<K>> {
        self.subscribe(index);
        K::store(&self.context.caches).find(index, limit, wanted)
    }

    fn find_any<K: Cached>(&self, index: WatchKey, wanted: impl Fn(&K) -> bool) -> Option<Arc<K>> {
        self.subscribe(index.occupancy());
        K::store(&self.context.caches).find(index, 1, wanted).pop()
    }

    fn count_others<K: Cached>(&self, indexes: &[WatchKey], own: &Key) -> usize {
        let store = K::store(&self.context.caches);
        let mut others = HashSet::new();
        for &index in indexes {
            // A quota can match thousands of plans, and nothing can leave the empty ones.
            if !store.members(index, 1).is_empty() {
                self.subscribe(index.departures());
                others.extend(store.members(index, usize::MAX));
            }
        }
        others.remove(&WatchKey::object::<K>(own));
        others.len()
    }

    fn catalog(&self, broker: &Key) -> Arc<Catalog> {
        self.subscribe(index::plans_of(broker));
        self.context.catalog(broker)
    }

    async fn secret(&self, key: &Key) -> Result<Option<Arc<Secret>>, ApiError> {
        match self.get::<Secret>(key) {
            Some(secret) => Ok(Some(secret)),
            None => self.note_read(
                self.context
                    .caches
                    .other_secrets
                    .get(&self.context.api, key)
                    .await,
            ),
        }
    }

    async fn config_map(&self, key: &Key) -> Result<Option<Arc<ConfigMap>>, ApiError> {
        self.subscribe(WatchKey::object::<ConfigMap>(key));
        self.note_read(
            self.context
                .caches
                .config_maps
                .get(&self.context.api, key)
                .await,
        )
    }

    async fn namespace(&self, name: &str) -> Result<ObjectMeta, ApiError> {
        let key = Key::new("", name);
        if let Some(namespace) = self.get::<PartialObjectMeta<Namespace>>(&key) {
            return Ok(namespace.metadata.clone());
        }
        let Some(metadata) = self.context.api.metadata::<Namespace>(&key).await? else {
            return Err(ApiError::NotFound(format!("namespace {name} is gone")));
        };
        self.context
            .caches
            .namespaces
            .learn(Arc::new(PartialObjectMeta {
                metadata: metadata.clone(),
                ..Default::default()
            }));
        Ok(metadata)
    }

    async fn workload(
        &self,
        namespace: &str,
        workload: &Workload,
    ) -> Result<Option<Value>, ApiError> {
        self.context.api.get_at(&workload.path(namespace)).await
    }

    fn cached_namespace(&self, name: &str) -> Option<ObjectMeta> {
        let namespace = self.context.caches.namespaces.get(&Key::new("", name))?;
        Some(namespace.metadata.clone())
    }

    async fn connect(&self, broker: BrokerCatalog) -> BrokerHandle {
        let object = broker.broker.clone();
        let mut handle = BrokerHandle::unconnected(broker);
        let mut secrets = Vec::new();
        for name in object.spec.connection_secret_names() {
            let key = handle.key().sibling(name);
            let fault = match self.secret(&key).await {
                Ok(Some(secret)) => {
                    secrets.push(secret);
                    continue;
                }
                Ok(None) => {
                    Condition::waiting(Reason::SecretNotFound, format!("waiting for Secret {key}"))
                }
                Err(error) => Condition::failing(
                    Reason::KubernetesError,
                    format!("Secret {key} cannot be read, and {error}"),
                ),
            };
            handle.fault = Some(fault);
            return handle;
        }
        match self
            .context
            .connections
            .get(&object, &secrets, &self.context.settings.leader_check)
        {
            Ok(connection) => handle.connection = Some(connection),
            Err(cause) => {
                handle.fault = Some(Condition::stalled(Reason::InvalidConfiguration, cause));
            }
        }
        handle
    }
}
