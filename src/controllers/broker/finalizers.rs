//! The finalizers that keep a broker and its Secrets for as long as it has instances to delete.
//!
//! Each shard has its own, and an annotation on the broker lists the Secrets that may carry one. The list grows before a
//! Secret gets its finalizer and shrinks after it has lost it, so a crash leaves no finalizer that is not listed.

use std::{collections::BTreeSet, sync::Arc};

use k8s_openapi::api::core::v1::Secret;
use kube::core::ObjectMeta;

use serde_json::json;
use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use super::{finalizer_names::FinalizerNames, observe, state::Related};
use crate::{
    api::{Key, ServiceBroker, markers, names},
    cluster::ApiError,
    engine::{Context, Pass, WriteTo, write::WriteOutcome},
    util::shared_values::SharedValues,
};

/// Which finalizers a broker should have.
#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    on_broker: bool,
    on_secrets: bool,
}

impl Wanted {
    const ALL: Self = Self {
        on_broker: true,
        on_secrets: true,
    };

    pub fn for_broker(
        names: &FinalizerNames,
        broker: &ServiceBroker,
        related: &Related,
        crd_deleting: bool,
    ) -> Self {
        let may_still_be_used = !related.unserved_namespaces.is_empty()
            && names::has_finalizer(&broker.metadata, &names.on_broker());
        let in_use = (!related.instances.is_empty() || may_still_be_used) && !crd_deleting;
        let is_protected = markers::is_protected(&broker.metadata) && !crd_deleting;
        Self {
            on_broker: is_protected || in_use,
            on_secrets: in_use,
        }
    }

    fn secrets(self, broker: &ServiceBroker) -> BTreeSet<&str> {
        if self.on_secrets {
            broker.spec.secret_names().into_iter().collect()
        } else {
            BTreeSet::new()
        }
    }

    /// Whether there is nothing to write. No finalizer can be added to what is being deleted.
    pub fn is_met(self, names: &FinalizerNames, broker: &ServiceBroker, related: &Related) -> bool {
        let is_as_wanted = |meta: &ObjectMeta, finalizer: &str, wanted: bool| {
            names::has_finalizer(meta, finalizer) == wanted
                || (wanted && meta.deletion_timestamp.is_some())
        };
        let on_secret = names.on_secret(broker);
        is_as_wanted(&broker.metadata, &names.on_broker(), self.on_broker)
            && related
                .secrets
                .values()
                .all(|secret| is_as_wanted(secret, &on_secret, self.on_secrets))
            && names.listed_secrets(broker) == self.secrets(broker)
    }
}

/// Writes this shard's finalizers.
pub struct Finalizers {
    pub(super) names: FinalizerNames,
    /// A broker's lock is read while a new instance takes it up, and written while its finalizers change.
    locks: SharedValues<Key, RwLock<()>>,
}

impl Finalizers {
    pub fn new(shard: Option<&str>) -> Self {
        Self {
            names: FinalizerNames::new(shard),
            locks: SharedValues::default(),
        }
    }

    fn lock(&self, broker: &Key) -> Arc<RwLock<()>> {
        self.locks.get_or(broker.clone(), RwLock::default)
    }

    /// Adds them for a new instance. They stay at least until the guard is dropped.
    pub async fn add_for_new_instance(
        &self,
        pass: &Pass<'_>,
        key: &Key,
    ) -> Result<OwnedRwLockReadGuard<()>, ApiError> {
        let current = || {
            let broker = pass.context.caches.brokers.get(key);
            broker
                .filter(|broker| broker.metadata.deletion_timestamp.is_none())
                .ok_or(ApiError::Conflict)
        };
        let add = async {
            let guard = self.lock(key).read_owned().await;
            if self.has_all(pass, &*current()?).await {
                return Ok(guard);
            }
            drop(guard);
            let guard = self.lock(key).write_owned().await;
            let broker = self.write(pass.context, current()?, Wanted::ALL).await?;
            if !self.has_all(pass, &broker).await {
                return Err(ApiError::Refused(format!(
                    "a Secret of ServiceBroker {key} is being deleted, or a policy removes the operator's finalizers, \
                     so the operator would not be able to delete the instance later"
                )));
            }
            Ok(guard.downgrade())
        };
        pass.write(WriteTo::OtherObject, add).await
    }

    async fn has_all(&self, pass: &Pass<'_>, broker: &ServiceBroker) -> bool {
        let secrets = observe::secrets(pass, broker).await;
        let on_secret = self.names.on_secret(broker);
        let are_kept = broker
            .spec
            .connection_secret_names()
            .into_iter()
            .filter_map(|name| secrets.get(name))
            .all(|secret| names::has_finalizer(secret, &on_secret));
        are_kept
            && Wanted::ALL.is_met(
                &self.names,
                broker,
                &Related {
                    secrets,
                    ..Related::default()
                },
            )
    }

    /// Adds or removes them as the instances of the pass's broker need.
    pub(super) async fn reconcile(
        &self,
        pass: &Pass<'_>,
        crd_deleting: bool,
    ) -> Result<WriteOutcome, ApiError> {
        let key = &pass.job.key;
        let reconcile = async {
            // Under the lock no instance is half-way to its identity, so look again.
            let _guard = self.lock(key).write_owned().await;
            let broker = pass
                .context
                .caches
                .brokers
                .get(key)
                .ok_or(ApiError::Conflict)?;
            let wanted = Wanted::for_broker(
                &self.names,
                &broker,
                &observe::related(pass, &broker).await,
                crd_deleting,
            );
            let broker = self.write(pass.context, broker, wanted).await?;
            let is_stored =
                wanted.is_met(&self.names, &broker, &observe::related(pass, &broker).await);
            Ok(WriteOutcome::done_if(is_stored, "the finalizers"))
        };
        pass.write(WriteTo::OtherObject, reconcile).await
    }

    async fn write(
        &self,
        context: &Context,
        before: Arc<ServiceBroker>,
        wanted: Wanted,
    ) -> Result<Arc<ServiceBroker>, ApiError> {
        let key = Key::of(&before.metadata);
        let listed = self.names.listed_secrets(&before);
        let secrets = wanted.secrets(&before);
        let mut broker = before.clone();
        if wanted.on_broker {
            broker = self
                .write_broker(context, broker, true, &(&listed | &secrets))
                .await?;
        }
        // A replace may have dropped the list, so the Secrets in the spec are always looked at.
        let concerned: BTreeSet<_> = listed
            .into_iter()
            .chain(before.spec.secret_names())
            .collect();
        for name in concerned {
            write_secret(
                context,
                &key.sibling(name),
                &self.names.on_secret(&before),
                secrets.contains(name),
            )
            .await?;
        }
        self.write_broker(context, broker, wanted.on_broker, &secrets)
            .await
    }

    async fn write_broker(
        &self,
        context: &Context,
        broker: Arc<ServiceBroker>,
        wanted: bool,
        secrets: &BTreeSet<&str>,
    ) -> Result<Arc<ServiceBroker>, ApiError> {
        let meta = &broker.metadata;
        let has = names::has_finalizer(meta, &self.names.on_broker());
        let wanted = wanted && (has || meta.deletion_timestamp.is_none());
        if has == wanted && self.names.listed_secrets(&broker) == *secrets {
            return Ok(broker);
        }
        let list =
            (!secrets.is_empty()).then(|| secrets.iter().copied().collect::<Vec<_>>().join(","));
        let finalizers = names::with_finalizer(meta, &self.names.on_broker(), wanted);
        let patch =
            json!({"finalizers": finalizers, "annotations": {self.names.list_annotation(): list}});
        let written: ServiceBroker = context.api.patch_metadata(meta, patch).await?;
        context.caches.brokers.learn(written.clone().into());
        Ok(Arc::new(written))
    }
}

async fn write_secret(
    context: &Context,
    key: &Key,
    finalizer: &str,
    wanted: bool,
) -> Result<(), ApiError> {
    if let Some(meta) = context.api.metadata::<Secret>(key).await? {
        let can_be_written = !wanted || meta.deletion_timestamp.is_none();
        if can_be_written && names::has_finalizer(&meta, finalizer) != wanted {
            let patch = json!({"finalizers": names::with_finalizer(&meta, finalizer, wanted)});
            let written: Secret = context.api.patch_metadata(&meta, patch).await?;
            if context.caches.own_secrets.get(key).is_some() {
                context.caches.own_secrets.learn(written.into());
            }
        }
    }
    context.caches.other_secrets.evict(key);
    Ok(())
}
