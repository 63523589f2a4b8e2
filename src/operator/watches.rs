//! Starts the watches that fill the caches.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Secret};
use kube::core::{ObjectMeta, PartialObjectMeta};
use tokio::task::JoinSet;

use super::{etcd_restore, flags::Run, housekeeping};
use crate::{
    api::{Key, ServiceAction, ServiceBinding, ServiceBroker, ServiceInstance, ServicePlan, names},
    cluster::{
        ApiError, Cached, Caches, Change, Kind, Relisting, Selection, Skip, Sources, WatchState,
        watch,
    },
    controllers,
    engine::Context,
};

const NAMESPACE_INTERVAL: Duration = Duration::from_secs(5);

struct Watches<'a> {
    context: &'a Arc<Context>,
    tasks: &'a mut JoinSet<()>,
    relisting: Relisting,
}

/// Returns once every cache is full, apart from namespaces that we may not read.
pub async fn start(context: &Arc<Context>, flags: &Arc<Run>, tasks: &mut JoinSet<()>) {
    let relisting = Relisting {
        interval: flags.relist_interval.0,
        now: Arc::default(),
    };
    let mut watches = Watches {
        context,
        tasks,
        relisting,
    };
    if flags.watch_namespaces.is_empty() {
        watches.cache::<PartialObjectMeta<Namespace>>(None, "", |_, _| {});
        watches.brokers(None);
        watches.tenants(None);
    } else {
        let tenants: BTreeSet<_> = flags.watch_namespaces.iter().collect();
        for namespace in flags.broker_scopes() {
            watches.brokers(namespace);
        }
        for namespace in tenants {
            watches.tenants(Some(namespace));
        }
        read_namespaces(context, flags).await;
        watches
            .tasks
            .spawn(poll_namespaces(context.clone(), flags.clone()));
    }
    housekeeping::read_callers(context, flags).await;
    watches
        .tasks
        .spawn(housekeeping::run(context.clone(), flags.clone()));
    watches.tasks.spawn(etcd_restore::relist_after_each(
        context.api.clone(),
        flags.namespace.clone(),
        watches.relisting,
    ));
    context.caches.coverage.until_started().await;
    housekeeping::warn_of_unserved_namespaces(context);
}

impl Watches<'_> {
    fn brokers(&mut self, namespace: Option<&str>) {
        self.cache::<ServiceBroker>(namespace, "", |_, _| {});
        self.cache::<ServicePlan>(namespace, "", |_, _| {});
        self.cache::<Secret>(namespace, names::ROLE, |context, change| match change {
            Change::Applied(secret) => controllers::notice_secret(context, &secret.metadata),
            Change::Deleted(meta) => context.caches.other_secrets.evict(&Key::of(meta)),
            _ => {}
        });
        let not_ours = format!("!{}", names::ROLE);
        self.sources::<Secret>(
            namespace,
            &not_ours,
            |caches| &caches.other_secrets,
            controllers::notice_secret,
        );
    }

    fn tenants(&mut self, namespace: Option<&str>) {
        self.cache::<ServiceInstance>(namespace, "", |_, _| {});
        self.cache::<ServiceBinding>(namespace, "", |_, _| {});
        self.cache::<ServiceAction>(namespace, "", |_, _| {});
        self.sources::<ConfigMap>(namespace, "", |caches| &caches.config_maps, |_, _| {});
    }

    fn spawn<K: Kind>(
        &mut self,
        namespace: Option<&str>,
        labels: &str,
        skip: Option<Skip>,
        on_change: impl FnMut(Change<K>) + Send + 'static,
    ) {
        let selection = Selection {
            namespace: namespace.map(str::to_owned),
            labels: labels.to_owned(),
            skip,
        };
        self.tasks.spawn(watch(
            self.context.api.clone(),
            selection,
            self.relisting.clone(),
            on_change,
        ));
    }

    /// Keeps whole objects. `before_change` sees each change first.
    fn cache<K: Cached>(
        &mut self,
        namespace: Option<&str>,
        labels: &str,
        before_change: fn(&Context, &Change<K>),
    ) {
        let context = self.context.clone();
        let scope = namespace.map(str::to_owned);
        let number = context.caches.coverage.add_watch(scope.clone());
        let shared = context.clone();
        let skip: Skip =
            Box::new(move |key, version| K::store(&shared.caches).skip_if_known(key, version));
        self.spawn(namespace, labels, Some(skip), move |change| {
            let state = match change {
                Change::ListEnds => Some(WatchState::Current),
                Change::Forbidden => Some(WatchState::Forbidden),
                _ => None,
            };
            before_change(&context, &change);
            for gone in K::store(&context.caches).apply(scope.as_deref(), change) {
                context
                    .departures
                    .report_if_unexpected(&*gone, &context.metrics);
            }
            if let Some(state) = state {
                context.caches.coverage.set(number, state);
            }
        });
    }

    /// Watches metadata and keeps none of it: a change only tells the readers of that object.
    fn sources<K: Kind>(
        &mut self,
        namespace: Option<&str>,
        labels: &str,
        sources: fn(&Caches) -> &Sources<K>,
        on_seen: fn(&Context, &ObjectMeta),
    ) {
        let context = self.context.clone();
        let scope = namespace.map(str::to_owned);
        let mut is_listing = true;
        self.spawn(
            namespace,
            labels,
            None,
            move |change: Change<PartialObjectMeta<K>>| {
                let sources = sources(&context.caches);
                match change {
                    Change::ListBegins => is_listing = true,
                    Change::Applied(object) => {
                        if !is_listing {
                            sources.changed(&Key::of(&object.metadata));
                        }
                        on_seen(&context, &object.metadata);
                    }
                    Change::Forbidden => {}
                    Change::Deleted(meta) => sources.changed(&Key::of(&meta)),
                    Change::ListEnds => {
                        is_listing = false;
                        sources.all_changed(scope.as_deref());
                    }
                }
            },
        );
    }
}

/// A Role can grant reading its own namespace, but not watching it.
async fn poll_namespaces(context: Arc<Context>, flags: Arc<Run>) {
    loop {
        tokio::time::sleep(NAMESPACE_INTERVAL).await;
        read_namespaces(&context, &flags).await;
    }
}

async fn read_namespaces(context: &Context, flags: &Run) {
    let store = &context.caches.namespaces;
    let applied = |metadata: ObjectMeta| {
        Change::Applied(PartialObjectMeta {
            metadata,
            ..Default::default()
        })
    };
    store.apply(None, Change::ListBegins);
    for name in &flags.watch_namespaces {
        match context.api.metadata::<Namespace>(&Key::new("", name)).await {
            Ok(Some(metadata)) => {
                store.apply(None, applied(metadata));
            }
            // The next round begins the list anew.
            Err(ApiError::Unavailable(_)) => return,
            Ok(None) | Err(_) => {}
        }
    }
    store.apply(None, Change::ListEnds);
}
