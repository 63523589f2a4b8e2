//! The reads that observing rests on. The live operator and the simulation each implement them.

use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::core::ObjectMeta;

use serde_json::Value;

use super::broker_handle::BrokerHandle;
use crate::{
    api::{Condition, Key, ParameterSource, Reason, ServiceBroker, Workload},
    catalog::{
        BrokerCatalog, Catalog,
        parameters::{Content, Parameters},
    },
    cluster::{ApiError, Cached, WatchKey},
    util::crd::Json,
};

/// A view of the cluster. Whatever is read through it requeues the object when it changes.
pub trait Reader: Sync {
    fn cluster_id(&self) -> &str;

    /// The operator's own namespace.
    fn operator_namespace(&self) -> &str;

    /// The watched namespaces that cannot be read. They must not be taken for empty.
    fn unserved_namespaces(&self) -> Vec<String> {
        Vec::new()
    }

    /// One object from the caches.
    fn get<K: Cached>(&self, key: &Key) -> Option<Arc<K>>;

    /// The first `limit` objects in an index of the caches that are `wanted`.
    fn find<K: Cached>(
        &self,
        index: WatchKey,
        limit: usize,
        wanted: impl Fn(&K) -> bool,
    ) -> Vec<Arc<K>>;

    /// One such object. The reader is requeued only when the index gets its first member or loses its last.
    fn find_any<K: Cached>(&self, index: WatchKey, wanted: impl Fn(&K) -> bool) -> Option<Arc<K>> {
        self.find(index, 1, wanted).pop()
    }

    /// How many objects other than `own` are in any of the indexes. The reader is requeued when one leaves.
    fn count_others<K: Cached>(&self, indexes: &[WatchKey], own: &Key) -> usize;

    /// The plans of one broker.
    fn catalog(&self, broker: &Key) -> Arc<Catalog>;

    /// Any Secret. The caches have only those that the operator wrote.
    fn secret(
        &self,
        key: &Key,
    ) -> impl Future<Output = Result<Option<Arc<Secret>>, ApiError>> + Send;

    fn config_map(
        &self,
        key: &Key,
    ) -> impl Future<Output = Result<Option<Arc<ConfigMap>>, ApiError>> + Send;

    fn namespace(&self, name: &str) -> impl Future<Output = Result<ObjectMeta, ApiError>> + Send;

    /// A workload as it is right now. No change to it requeues anything.
    fn workload(
        &self,
        namespace: &str,
        workload: &Workload,
    ) -> impl Future<Output = Result<Option<Value>, ApiError>> + Send;

    /// A namespace, if it is in the caches. A change to it requeues nothing.
    fn cached_namespace(&self, name: &str) -> Option<ObjectMeta>;

    /// Reads the broker's Secrets, and gives a handle that has either a connection or a fault.
    fn connect(&self, broker: BrokerCatalog) -> impl Future<Output = BrokerHandle> + Send;

    /// A broker with its plans.
    fn broker(&self, key: &Key) -> Result<BrokerCatalog, Condition> {
        match self.get::<ServiceBroker>(key) {
            Some(broker) => Ok(BrokerCatalog {
                broker,
                catalog: self.catalog(key),
            }),
            None => Err(Condition::waiting(
                Reason::BrokerNotFound,
                format!("waiting for ServiceBroker {key}"),
            )),
        }
    }

    /// Connects to the broker if one was found, and otherwise passes on why none was.
    fn connect_if_found(
        &self,
        broker: Result<BrokerCatalog, Condition>,
    ) -> impl Future<Output = Result<BrokerHandle, Condition>> + Send {
        async { Ok(self.connect(broker?).await) }
    }

    /// An object's parameters, merged with its sources in `namespace`. The error says why they cannot be.
    fn parameters(
        &self,
        namespace: &str,
        inline: Option<&Json>,
        sources: &[ParameterSource],
    ) -> impl Future<Output = Result<Parameters, Condition>> + Send {
        async move {
            let mut contents = Vec::new();
            for source in sources {
                let content = read_source(self, namespace, source)
                    .await
                    .map_err(|error| {
                        Condition::failing(
                            Reason::KubernetesError,
                            format!("the operator cannot read a source in parametersFrom: {error}"),
                        )
                    })?;
                contents.push(content);
            }
            Parameters::merge(inline, sources.iter().zip(contents))
        }
    }
}

async fn read_source(
    reader: &(impl Reader + ?Sized),
    namespace: &str,
    source: &ParameterSource,
) -> Result<Content, ApiError> {
    let bytes = if let Some(reference) = &source.secret_key_ref {
        let Some(secret) = reader.secret(&Key::new(namespace, &reference.name)).await? else {
            return Ok(Content::NoObject);
        };
        secret
            .data
            .as_ref()
            .and_then(|data| data.get(&reference.key))
            .map(|bytes| bytes.0.clone())
    } else if let Some(reference) = &source.config_map_key_ref {
        let Some(map) = reader
            .config_map(&Key::new(namespace, &reference.name))
            .await?
        else {
            return Ok(Content::NoObject);
        };
        let text = map.data.as_ref().and_then(|data| data.get(&reference.key));
        let binary = map
            .binary_data
            .as_ref()
            .and_then(|data| data.get(&reference.key));
        text.map(|text| text.clone().into_bytes())
            .or_else(|| binary.map(|bytes| bytes.0.clone()))
    } else {
        return Ok(Content::NoObject);
    };
    Ok(bytes.map_or(Content::NoKey, Content::Bytes))
}
