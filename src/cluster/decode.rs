//! Reads what the API server sends, without its `managedFields`.
//!
//! The operator never needs those. They are a third of an object and most of the work of parsing it, and whoever may
//! write an object can nest them deeper than the parser goes.

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::api::Key;

/// An object's JSON, of which only enough is read to tell whether the rest is worth reading.
pub struct Unparsed<'a> {
    json: &'a [u8],
    metadata: Metadata<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Metadata<'a> {
    namespace: String,
    name: String,
    resource_version: String,
    #[serde(borrow)]
    managed_fields: Option<&'a RawValue>,
}

impl<'a> Unparsed<'a> {
    pub fn new(json: &'a [u8]) -> Self {
        #[derive(Default, Deserialize)]
        struct Object<'a> {
            #[serde(borrow)]
            metadata: Metadata<'a>,
        }
        let Object { metadata } = serde_json::from_slice(json).unwrap_or_default();
        Self { json, metadata }
    }

    pub fn key(&self) -> Key {
        Key::new(&self.metadata.namespace, &self.metadata.name)
    }

    pub fn version(&self) -> &str {
        &self.metadata.resource_version
    }

    pub fn parse<T: DeserializeOwned>(&self) -> serde_json::Result<T> {
        serde_json::from_slice(
            self.without_managed_fields()
                .as_deref()
                .unwrap_or(self.json),
        )
    }

    /// `None` if it has none.
    fn without_managed_fields(&self) -> Option<Vec<u8>> {
        let fields = self.metadata.managed_fields?.get();
        let start = fields
            .as_ptr()
            .addr()
            .checked_sub(self.json.as_ptr().addr())?;
        Some(
            [
                self.json.get(..start)?,
                b"null",
                self.json.get(start + fields.len()..)?,
            ]
            .concat(),
        )
    }
}

pub fn decode<T: DeserializeOwned>(json: &[u8]) -> serde_json::Result<T> {
    Unparsed::new(json).parse()
}
