//! One period of leadership. Each starts with empty caches, so it sees all that the last leader wrote.

use std::{collections::HashMap, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures::FutureExt;
use tokio::{sync::Semaphore, task::JoinSet};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    flags::Run,
    lease::{Lease, LeaseView, Leases},
    server::Shared,
    watches,
};
use crate::{
    api::Key,
    cluster::{Api, Job, JobKind, index},
    controllers::{Controllers, Sharding},
    engine::{Context, Events, Settings},
};

/// Passes at once, not counting those that wait on a broker.
const WORKERS: usize = 24;
const WAIT_AFTER_PANIC: Duration = Duration::from_mins(1);

/// What the process brings to each period.
pub struct Leadership<'a> {
    pub flags: Arc<Run>,
    pub api: Api,
    pub shared: Arc<Shared>,
    pub cluster_id: String,
    pub leases: &'a Leases,
    /// `None` without an election, where one period never ends.
    pub lease: Option<&'a Lease>,
    pub stop: CancellationToken,
}

impl Leadership<'_> {
    /// Waits for the Lease, works until it is lost or the process is to stop, and lets the work in flight finish.
    pub async fn serve(&self) {
        let Some(period) = self.stop.run_until_cancelled(self.until_leading()).await else {
            return;
        };
        let catalog_leases = self.contend_for_catalogs();
        let (events, event_writer) =
            Events::new(Api::new(self.api.client()), &self.leases.identity);
        let event_writer = tokio::spawn(event_writer);
        let context = Arc::new(Context::new(
            self.settings(period),
            self.api.clone(),
            self.shared.metrics.clone(),
            events,
        ));
        *self.shared.leading.lock() = Arc::downgrade(&context);

        let mut background = JoinSet::new();
        for (namespace, lease) in &catalog_leases {
            background.spawn(requeue_brokers_on_change(
                context.clone(),
                namespace.clone(),
                lease.view(),
            ));
        }
        let passes = TaskTracker::new();
        let work = async {
            watches::start(&context, &self.flags, &mut background).await;
            tracing::info!("serving");
            let controllers = Arc::new(Controllers::new(self.sharding(&catalog_leases)));
            dispatch(&context, &controllers, &passes).await;
        };
        tokio::select! {
            () = work => {}
            () = self.stop.cancelled() => {}
            () = self.until_lost(period) => context.settings.lease_lost.cancel(),
        }

        self.finish_passes(&passes).await;
        background.shutdown().await;
        drop(context);
        futures::future::join_all(catalog_leases.into_values().map(Lease::resign)).await;
        let _ = tokio::time::timeout(Duration::from_millis(500), event_writer).await;
    }

    /// Gives the number of the period that has begun.
    async fn until_leading(&self) -> Option<u64> {
        self.lease?.view().until_other_than(None).await
    }

    async fn until_lost(&self, period: Option<u64>) {
        let Some(lease) = self.lease else {
            return std::future::pending().await;
        };
        lease.view().until_other_than(period).await;
    }

    async fn finish_passes(&self, passes: &TaskTracker) {
        passes.close();
        if tokio::time::timeout(self.flags.shutdown_grace.0, passes.wait())
            .await
            .is_err()
        {
            tracing::warn!(
                passes = passes.len(),
                "giving up on work in flight; the next leader resumes it"
            );
        }
    }

    /// Releases that share a namespace's brokers elect the one that writes their status and plans.
    fn contend_for_catalogs(&self) -> HashMap<String, Lease> {
        let mut leases = HashMap::new();
        if self.flags.shard.is_none() {
            return leases;
        }
        for namespace in self.flags.shared_namespaces() {
            leases
                .entry(namespace.clone())
                .or_insert_with(|| self.leases.contend(Key::new(namespace, "osb-catalog")));
        }
        leases
    }

    fn settings(&self, period: Option<u64>) -> Settings {
        let lease = self.lease.map(Lease::view);
        Settings {
            namespace: self.flags.namespace.clone(),
            cluster_id: self.cluster_id.clone(),
            cluster_id_is_default: self.flags.cluster_id.is_none(),
            leader_check: Arc::new(move || {
                lease
                    .as_ref()
                    .is_none_or(|lease| lease.is_safely_in(period))
            }),
            stop: self.stop.clone(),
            lease_lost: CancellationToken::new(),
        }
    }

    fn sharding(&self, catalog_leases: &HashMap<String, Lease>) -> Sharding {
        let leases: HashMap<_, _> = catalog_leases
            .iter()
            .map(|(namespace, lease)| (namespace.clone(), lease.view()))
            .collect();
        Sharding {
            name: self.flags.shard.clone(),
            writes_catalogs: Box::new(move |namespace| {
                leases
                    .get(namespace)
                    .is_none_or(|lease| lease.period().is_some())
            }),
        }
    }
}

async fn requeue_brokers_on_change(context: Arc<Context>, namespace: String, mut lease: LeaseView) {
    let mut period = None;
    loop {
        period = lease.until_other_than(period).await;
        for broker in context.caches.brokers.all(index::brokers_in(&namespace)) {
            let job = Job {
                kind: JobKind::Broker,
                key: Key::of(&broker.metadata),
            };
            context.queue.push(job, true);
        }
    }
}

/// Runs a pass for each job that is due.
async fn dispatch(context: &Arc<Context>, controllers: &Arc<Controllers>, passes: &TaskTracker) {
    let workers = Arc::new(Semaphore::new(WORKERS));
    while let Ok(worker) = workers.clone().acquire_owned().await {
        let job = context.queue.next().await;
        context.settings.still_leads().await;
        let context = context.clone();
        let controllers = controllers.clone();
        passes.spawn(async move {
            let pass = AssertUnwindSafe(controllers.run(&context, &job, worker));
            // A bug that one object sets off must not take that object out of service for good.
            let again_in = pass.catch_unwind().await.unwrap_or(Some(WAIT_AFTER_PANIC));
            context.queue.finish(&job, again_in);
        });
    }
}
