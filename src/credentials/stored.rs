//! The private Secret that keeps a broker's answer untouched. Its name and layout are a storage format.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::core::ObjectMeta;

use super::answer::Credentials;
use crate::{
    api::{Key, MAX_CREDENTIAL_SETS, names},
    util::{digest, text},
};

/// How many sets of credentials one binding may have at the broker.
pub const MAX_GENERATIONS: usize = MAX_CREDENTIAL_SETS as usize;

const BODY: &str = "response.json";
const ISSUED_AT: &str = "osb-operator.dev/issued-at";
/// On a copy of an adopted Secret's data, which stands in for an answer that nobody kept.
const VERBATIM: &str = "osb-operator.dev/verbatim";

/// What a private Secret holds.
#[derive(Clone)]
pub enum Content {
    Answer(Credentials),
    /// The data of an adopted Secret.
    Verbatim(BTreeMap<String, ByteString>),
    /// Nothing that can be read.
    Damaged,
}

/// What is to be kept in a private Secret.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Answer(&'a [u8]),
    AdoptedSecret(&'a Secret),
}

/// A private Secret, and what it holds.
#[derive(Clone)]
pub struct StoredAnswer {
    pub secret: Arc<Secret>,
    pub content: Content,
}

/// Where the answer for one set of a binding's credentials is kept.
pub fn key(binding: &Key, origin: &str, counter: u32) -> Key {
    let suffix = digest::short([origin, &counter.to_string()]);
    binding.sibling(&format!(
        "{}-response-{suffix}",
        text::slug(&binding.name, 200)
    ))
}

impl StoredAnswer {
    /// `None` if the Secret says that it is somebody else's. Its name alone is made of our origin.
    pub fn read(secret: Arc<Secret>, origin: &str) -> Option<Self> {
        if names::annotation(&secret.metadata, names::ORIGIN).is_some_and(|theirs| theirs != origin)
        {
            return None;
        }
        let mut stored = Self {
            secret,
            content: Content::Damaged,
        };
        if names::is_set(&stored.secret.metadata, VERBATIM) {
            stored.content = Content::Verbatim(stored.secret.data.clone().unwrap_or_default());
        } else if let Some(Ok(credentials)) = stored.body().map(Credentials::parse) {
            stored.content = Content::Answer(credentials);
        }
        Some(stored)
    }

    pub fn body(&self) -> Option<&[u8]> {
        Some(&self.secret.data.as_ref()?.get(BODY)?.0)
    }

    pub fn is_intact(&self) -> bool {
        !matches!(self.content, Content::Damaged)
    }

    pub fn credentials(&self) -> Option<&Credentials> {
        match &self.content {
            Content::Answer(credentials) => Some(credentials),
            _ => None,
        }
    }

    pub fn has_credentials(&self) -> bool {
        match &self.content {
            Content::Answer(credentials) => !credentials.values.is_empty(),
            Content::Verbatim(data) => !data.is_empty(),
            Content::Damaged => false,
        }
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.credentials()?.expires_at
    }

    /// Unlike the Secret's own age, this survives a restore.
    pub fn issued_at(&self) -> Option<Timestamp> {
        let meta = &self.secret.metadata;
        let annotated = names::annotation(meta, ISSUED_AT).and_then(|time| time.parse().ok());
        annotated.or(meta.creation_timestamp.as_ref().map(|created| created.0))
    }
}

/// The private Secret that holds `source`. `before` is the one that it replaces.
pub fn secret(
    key: Key,
    origin: &str,
    before: Option<&StoredAnswer>,
    source: Source,
    now: Timestamp,
) -> Secret {
    let mut metadata = match before {
        Some(before) => before.secret.metadata.clone(),
        None => ObjectMeta {
            name: Some(key.name),
            namespace: Some(key.namespace),
            ..Default::default()
        },
    };
    metadata
        .labels
        .get_or_insert_default()
        .insert(names::ROLE.into(), names::ROLE_RESPONSE.into());
    let annotations = metadata.annotations.get_or_insert_default();
    annotations.insert(names::ORIGIN.into(), origin.into());
    annotations
        .entry(ISSUED_AT.into())
        .or_insert_with(|| now.to_string());
    let data = match source {
        Source::Answer(body) => {
            annotations.remove(VERBATIM);
            Some([(BODY.into(), ByteString(body.to_vec()))].into())
        }
        Source::AdoptedSecret(adopted) => {
            annotations.insert(VERBATIM.into(), "true".into());
            adopted.data.clone()
        }
    };
    Secret {
        metadata,
        data,
        type_: Some("Opaque".into()),
        ..Default::default()
    }
}
