//! The model's answers to the controllers' reads, so that the simulation runs the real observing code.

use std::{any::Any, sync::Arc};

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::core::ObjectMeta;

use serde_json::Value;

use super::{
    model_admission::Obstacle,
    world::{CLUSTER_ID, World},
};
use crate::{
    api::{Key, Workload},
    catalog::{BrokerCatalog, Catalog},
    cluster::{ApiError, Cached, WatchKey},
    engine::{BrokerHandle, Reader},
};

type AnyObject = Arc<dyn Any + Send + Sync>;

impl World {
    fn objects<K: Cached>(&self) -> impl Iterator<Item = Arc<K>> {
        let mut all: Vec<AnyObject> = Vec::new();
        if !self.has(Obstacle::BrokerIsMissing) {
            all.push(self.offers.broker.clone());
        }
        all.extend(
            self.instance
                .current()
                .map(|instance| instance as AnyObject),
        );
        all.extend(
            self.platform
                .neighbour
                .clone()
                .map(|neighbour| neighbour as AnyObject),
        );
        all.extend(self.binding.current().map(|binding| binding as AnyObject));
        all.extend(
            self.secrets
                .values()
                .map(|secret| secret.clone() as AnyObject),
        );
        all.into_iter().filter_map(|object| object.downcast().ok())
    }
}

impl Reader for World {
    fn cluster_id(&self) -> &'static str {
        CLUSTER_ID
    }

    fn operator_namespace(&self) -> &'static str {
        "osb-system"
    }

    fn get<K: Cached>(&self, key: &Key) -> Option<Arc<K>> {
        self.objects::<K>()
            .find(|object| object.meta().name.as_ref() == Some(&key.name))
    }

    fn find<K: Cached>(
        &self,
        index: WatchKey,
        limit: usize,
        wanted: impl Fn(&K) -> bool,
    ) -> Vec<Arc<K>> {
        self.objects::<K>()
            .filter(|object| wanted(object) && object.indexes().contains(&index))
            .take(limit)
            .collect()
    }

    fn count_others<K: Cached>(&self, indexes: &[WatchKey], own: &Key) -> usize {
        self.objects::<K>()
            .filter(|object| Key::of(object.meta()) != *own)
            .filter(|object| object.indexes().iter().any(|index| indexes.contains(index)))
            .count()
    }

    fn catalog(&self, _: &Key) -> Arc<Catalog> {
        if self.has(Obstacle::PlansAreGone) {
            return Arc::default();
        }
        self.offers.catalog.clone()
    }

    async fn secret(&self, key: &Key) -> Result<Option<Arc<Secret>>, ApiError> {
        Ok(self.secrets.get(&key.name).cloned())
    }

    async fn config_map(&self, _: &Key) -> Result<Option<Arc<ConfigMap>>, ApiError> {
        Ok(None)
    }

    async fn namespace(&self, name: &str) -> Result<ObjectMeta, ApiError> {
        Ok(ObjectMeta {
            name: Some(name.into()),
            ..Default::default()
        })
    }

    async fn workload(&self, _: &str, _: &Workload) -> Result<Option<Value>, ApiError> {
        Ok(None)
    }

    fn cached_namespace(&self, name: &str) -> Option<ObjectMeta> {
        Some(ObjectMeta {
            name: Some(name.into()),
            ..Default::default()
        })
    }

    async fn connect(&self, broker: BrokerCatalog) -> BrokerHandle {
        BrokerHandle::unconnected(broker)
    }
}
