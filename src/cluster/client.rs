//! Requests to the API server, each with a deadline, and errors sorted by what to do next.

use std::{pin::pin, sync::Arc, time::Duration};

use http::{Method, header};
use kube::{Resource, core::ObjectMeta};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, value::RawValue};
use tokio::sync::Semaphore;

use super::decode::decode;
use crate::{api::Key, util::text};

const DEADLINE: Duration = Duration::from_secs(30);
/// Each request in flight holds a connection.
const MAX_IN_FLIGHT: usize = 16;
/// A write that takes this long probably hangs in an admission webhook, which should delay no other request.
pub(super) const SLOW_WRITE: Duration = Duration::from_secs(1);
const JSON: &str = "application/json";
const METADATA_ONLY: &str = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1";

/// A kind of Kubernetes object that can be read and written.
pub trait Kind:
    Resource<DynamicType = ()>
    + Clone
    + std::fmt::Debug
    + Serialize
    + DeserializeOwned
    + Send
    + Sync
    + 'static
{
}

impl<
    K: Resource<DynamicType = ()>
        + Clone
        + std::fmt::Debug
        + Serialize
        + DeserializeOwned
        + Send
        + Sync
        + 'static,
> Kind for K
{
}

/// Why a request to the API server failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ApiError {
    #[error("{0}")]
    NotFound(String),
    /// What we decided on is out of date. Reading it again is all that it takes.
    #[error("the object has changed")]
    Conflict,
    #[error("the API server refused it: {0}")]
    Invalid(String),
    #[error("the API server refused it: {0}")]
    Refused(String),
    #[error("the API server is not available: {0}")]
    Unavailable(String),
}

impl ApiError {
    /// Whether the API server has said no.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Invalid(_) | Self::Refused(_))
    }

    /// Whether we only acted on an old view, which is no fault.
    pub fn is_out_of_date(&self) -> bool {
        matches!(self, Self::Conflict | Self::NotFound(_))
    }
}

impl From<kube::Error> for ApiError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => match status.code {
                404 => Self::NotFound(status.message),
                409 => Self::Conflict,
                413 | 422 => Self::Invalid(status.message),
                // The API server itself is fine, so waiting for it would be no use.
                500.. if status.message.contains("failed calling webhook") => {
                    Self::Refused(status.message)
                }
                429 | 500.. => Self::Unavailable(status.message),
                _ => Self::Refused(status.message),
            },
            other => Self::Unavailable(text::with_causes(&other)),
        }
    }
}

/// A client for the API server, with a limit on its requests in flight.
#[derive(Clone)]
pub struct Api {
    client: kube::Client,
    in_flight: Arc<Semaphore>,
}

fn collection<K: Kind>(namespace: &str) -> String {
    K::url_path(
        &(),
        Some(namespace).filter(|namespace| !namespace.is_empty()),
    )
}

fn path<K: Kind>(key: &Key) -> String {
    format!(
        "{}/{}",
        collection::<K>(&key.namespace),
        text::percent_encode(&key.name)
    )
}

fn found<T>(result: Result<T, ApiError>) -> Result<Option<T>, ApiError> {
    match result {
        Err(ApiError::NotFound(_)) => Ok(None),
        other => other.map(Some),
    }
}

impl Api {
    /// Each `Api` has its own allowance of requests, so that the Lease never queues behind work.
    pub fn new(client: kube::Client) -> Self {
        Self {
            client,
            in_flight: Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
        }
    }

    pub fn client(&self) -> kube::Client {
        self.client.clone()
    }

    /// `media` is the type of the body, or without a body the type to accept.
    pub async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        media: &str,
        body: Option<&(impl Serialize + Sync)>,
    ) -> Result<T, ApiError> {
        let body = body
            .map(serde_json::to_vec)
            .transpose()
            .map_err(|error| ApiError::Invalid(error.to_string()))?;
        let answer = Box::pin(self.exchange(method, path, media, body)).await?;
        // The parser's own message may quote a Secret.
        decode(answer.as_bytes()).map_err(|error| {
            ApiError::Refused(format!(
                "its answer to {path} cannot be read (column {})",
                error.column()
            ))
        })
    }

    /// The part of [`Api::send`] that knows no type, and so is compiled only once.
    async fn exchange(
        &self,
        method: Method,
        path: &str,
        media: &str,
        body: Option<Vec<u8>>,
    ) -> Result<String, ApiError> {
        let is_write = method != Method::GET;
        let media_header = if body.is_some() {
            header::CONTENT_TYPE
        } else {
            header::ACCEPT
        };
        let request = http::Request::builder()
            .method(method)
            .uri(path)
            .header(media_header, media)
            .body(body.unwrap_or_default())
            .map_err(|error| ApiError::Invalid(error.to_string()))?;
        let slot = self.in_flight.acquire().await;
        let mut pending = pin!(tokio::time::timeout(
            DEADLINE,
            self.client.request_text(request)
        ));
        let answer = tokio::select! {
            answer = &mut pending => answer,
            () = tokio::time::sleep(SLOW_WRITE), if is_write => {
                drop(slot);
                pending.await
            }
        };
        match answer {
            Ok(answer) => Ok(answer?),
            Err(_) => Err(ApiError::Unavailable(format!(
                "no answer within {} s",
                DEADLINE.as_secs()
            ))),
        }
    }

    pub async fn get<K: Kind>(&self, key: &Key) -> Result<Option<K>, ApiError> {
        self.get_at(&path::<K>(key)).await
    }

    pub async fn get_at<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>, ApiError> {
        found(self.send(Method::GET, path, JSON, None::<&()>).await)
    }

    pub async fn metadata_at(&self, path: &str) -> Result<Option<ObjectMeta>, ApiError> {
        #[derive(Deserialize)]
        struct Partial {
            metadata: ObjectMeta,
        }
        let answer = self
            .send::<Partial>(Method::GET, path, METADATA_ONLY, None::<&()>)
            .await;
        Ok(found(answer)?.map(|partial| partial.metadata))
    }

    pub async fn metadata<K: Kind>(&self, key: &Key) -> Result<Option<ObjectMeta>, ApiError> {
        self.metadata_at(&path::<K>(key)).await
    }

    /// All objects of a namespace, as they are right now.
    pub async fn list<K: Kind>(&self, namespace: &str) -> Result<Vec<K>, ApiError> {
        #[derive(Deserialize)]
        struct List {
            items: Vec<Box<RawValue>>,
        }
        let list: List = self
            .send(Method::GET, &collection::<K>(namespace), JSON, None::<&()>)
            .await?;
        let unreadable =
            |_| ApiError::Refused(format!("a {} in {namespace} cannot be read", K::kind(&())));
        list.items
            .iter()
            .map(|item| decode(item.get().as_bytes()).map_err(unreadable))
            .collect()
    }

    /// The newest resource version of the whole store. It goes back only when etcd is restored.
    pub async fn newest_version<K: Kind>(&self, namespace: &str) -> Result<Option<u64>, ApiError> {
        let path = format!(
            "{}?limit=1&labelSelector=osb-operator.dev/none",
            collection::<K>(namespace)
        );
        let list: Value = self.send(Method::GET, &path, JSON, None::<&()>).await?;
        Ok(list["metadata"]["resourceVersion"]
            .as_str()
            .and_then(|version| version.parse().ok()))
    }

    /// Asks whether the object could be created.
    pub async fn dry_run<K: Kind>(&self, object: &K) -> Result<K, ApiError> {
        let path = format!(
            "{}?dryRun=All",
            collection::<K>(&Key::of(object.meta()).namespace)
        );
        self.send(Method::POST, &path, JSON, Some(object)).await
    }

    /// Replaces the object if it has a resource version, and else creates it.
    pub async fn put<K: Kind>(&self, object: &K) -> Result<K, ApiError> {
        let key = Key::of(object.meta());
        if object.meta().resource_version.is_some() {
            self.send(Method::PUT, &path::<K>(&key), JSON, Some(object))
                .await
        } else {
            self.send(
                Method::POST,
                &collection::<K>(&key.namespace),
                JSON,
                Some(object),
            )
            .await
        }
    }

    /// Replaces the object's status, provided that the object is still as `meta` says.
    pub async fn put_status<K: Kind>(
        &self,
        meta: &ObjectMeta,
        status: &(impl Serialize + Sync),
    ) -> Result<K, ApiError> {
        #[derive(Serialize)]
        #[serde(rename_all = "camelCase")]
        struct Body<'a, S> {
            api_version: &'a str,
            kind: &'a str,
            metadata: Value,
            status: S,
        }
        let metadata = serde_json::json!({"name": meta.name, "uid": meta.uid, "resourceVersion": meta.resource_version});
        let body = Body {
            api_version: &K::api_version(&()),
            kind: &K::kind(&()),
            metadata,
            status,
        };
        self.send(
            Method::PUT,
            &format!("{}/status", path::<K>(&Key::of(meta))),
            JSON,
            Some(&body),
        )
        .await
    }

    /// Merges `metadata` into the object's, provided that it is still as `meta` says.
    pub async fn patch_metadata<K: Kind>(
        &self,
        meta: &ObjectMeta,
        mut metadata: Value,
    ) -> Result<K, ApiError> {
        metadata["resourceVersion"] = meta.resource_version.clone().into();
        self.patch(
            &path::<K>(&Key::of(meta)),
            &serde_json::json!({"metadata": metadata}),
        )
        .await
    }

    pub async fn patch<T: DeserializeOwned>(
        &self,
        path: &str,
        changes: &Value,
    ) -> Result<T, ApiError> {
        self.send(
            Method::PATCH,
            path,
            "application/merge-patch+json",
            Some(changes),
        )
        .await
    }

    /// Deletes the object, provided that it is still as `meta` says.
    pub async fn delete<K: Kind>(&self, meta: &ObjectMeta) -> Result<(), ApiError> {
        let options = serde_json::json!({"preconditions": {"uid": meta.uid, "resourceVersion": meta.resource_version}});
        let path = path::<K>(&Key::of(meta));
        found(
            self.send::<serde::de::IgnoredAny>(Method::DELETE, &path, JSON, Some(&options))
                .await,
        )?;
        Ok(())
    }
}
