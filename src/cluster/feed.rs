//! The requests behind a watch: a list, and then the changes after it. Objects are passed on as text, one at a time.
//!
//! kube's watcher keeps a whole page of a list in memory, twice, and anybody can make the objects in it large.

use std::time::Duration;

use futures::{AsyncBufRead, AsyncBufReadExt};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{decode::Unparsed, list_items::ListItems};
use crate::util::text;

const PAGE_SIZE: usize = 500;
/// The API server ends a watch after this long, and we start the next.
const WATCH_SECONDS: u64 = 290;
/// A connection that is silent for longer has died unnoticed.
const MAX_SILENCE: Duration = Duration::from_secs(WATCH_SECONDS + 5);
const KEPT_BUFFER_BYTES: usize = 16 << 10;

/// Why a list or a watch has ended early.
#[derive(Debug, thiserror::Error)]
pub enum FeedError {
    #[error("{message}")]
    Status { code: u16, message: String },
    /// No answer has begun.
    #[error("{0}")]
    Unreachable(String),
    /// An answer has been cut off.
    #[error("{0}")]
    Broken(String),
}

impl From<kube::Error> for FeedError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Status {
                code: status.code,
                message: status.message,
            },
            other => Self::Unreachable(text::with_causes(&other)),
        }
    }
}

/// What has happened to the object in a watch event.
#[derive(Clone, Copy, PartialEq)]
pub enum Verb {
    Applied,
    Deleted,
}

/// The objects of one kind that match a selector.
pub struct Feed {
    pub client: kube::Client,
    /// The collection's path.
    pub path: String,
    pub labels: String,
    pub is_metadata_only: bool,
}

#[derive(Deserialize)]
struct List {
    metadata: ListMetadata,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct ListMetadata {
    resource_version: String,
    #[serde(rename = "continue")]
    next_page: String,
}

fn parse<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Result<T, FeedError> {
    // The parser's own message may quote a Secret.
    serde_json::from_slice(json).map_err(|error| {
        FeedError::Broken(format!(
            "the answer cannot be read (column {})",
            error.column()
        ))
    })
}

async fn unless_silent<T>(read: impl Future<Output = std::io::Result<T>>) -> Result<T, FeedError> {
    match tokio::time::timeout(MAX_SILENCE, read).await {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(error)) => Err(FeedError::Broken(text::with_causes(&error))),
        Err(_) => Err(FeedError::Broken("the connection is silent".into())),
    }
}

impl Feed {
    async fn open(
        &self,
        query: &str,
        partial_kind: &str,
    ) -> Result<impl AsyncBufRead + use<>, FeedError> {
        let mut uri = format!("{}?{query}", self.path);
        if !self.labels.is_empty() {
            uri = format!("{uri}&labelSelector={}", text::percent_encode(&self.labels));
        }
        let accept = if self.is_metadata_only {
            format!("application/json;as={partial_kind};g=meta.k8s.io;v=v1")
        } else {
            "application/json".into()
        };
        let request = http::Request::get(uri)
            .header(http::header::ACCEPT, accept)
            .body(Vec::new())
            .map_err(kube::Error::HttpError)?;
        match tokio::time::timeout(MAX_SILENCE, self.client.request_stream(request)).await {
            Ok(body) => Ok(body?),
            Err(_) => Err(FeedError::Unreachable(
                "the API server does not answer".into(),
            )),
        }
    }

    /// Passes on every object, and gives the resource version to watch from.
    pub async fn list(
        &self,
        on_object: &mut (dyn FnMut(&[u8]) + Send),
    ) -> Result<String, FeedError> {
        let mut query = format!("limit={PAGE_SIZE}");
        loop {
            let mut body = Box::pin(self.open(&query, "PartialObjectMetadataList").await?);
            let mut items = ListItems::default();
            loop {
                let bytes = unless_silent(body.fill_buf()).await?;
                if bytes.is_empty() {
                    break;
                }
                items.push(bytes, &mut *on_object);
                let length = bytes.len();
                body.consume_unpin(length);
            }
            let List { metadata } = parse(items.envelope())?;
            if metadata.next_page.is_empty() {
                return Ok(metadata.resource_version);
            }
            query = format!(
                "limit={PAGE_SIZE}&continue={}",
                text::percent_encode(&metadata.next_page)
            );
        }
    }

    /// Passes on the changes after `version`, and moves that on, until the API server ends the watch.
    pub async fn watch(
        &self,
        version: &mut String,
        on_change: &mut (dyn FnMut(Verb, &Unparsed) + Send),
    ) -> Result<(), FeedError> {
        #[derive(Deserialize)]
        struct Event<'a> {
            #[serde(rename = "type")]
            kind: &'a str,
            #[serde(borrow)]
            object: &'a RawValue,
        }
        let query = format!(
            "watch=true&allowWatchBookmarks=true&timeoutSeconds={WATCH_SECONDS}&resourceVersion={}",
            text::percent_encode(version)
        );
        let mut body = Box::pin(self.open(&query, "PartialObjectMetadata").await?);
        let mut line = Vec::new();
        while unless_silent(body.read_until(b'\n', &mut line)).await? > 0 {
            let event: Event = parse(&line)?;
            let json = event.object.get().as_bytes();
            let object = Unparsed::new(json);
            match event.kind {
                "ADDED" | "MODIFIED" => on_change(Verb::Applied, &object),
                "DELETED" => on_change(Verb::Deleted, &object),
                "ERROR" => return Err(kube::Error::Api(parse(json)?).into()),
                _ => {}
            }
            if !object.version().is_empty() {
                object.version().clone_into(version);
            }
            line.clear();
            line.shrink_to(KEPT_BUFFER_BYTES);
        }
        Ok(())
    }
}
