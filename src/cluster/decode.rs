//! Reads what the API server sends, without its `managedFields`.
//!
//! The operator never needs those. They are a third of an object and most of the work of parsing it, and whoever may
//! write an object can nest them deeper than the parser goes.

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::value::RawValue;

#[derive(Deserialize)]
struct Object<'a> {
    #[serde(borrow)]
    metadata: Metadata<'a>,
}

#[derive(Deserialize)]
struct Metadata<'a> {
    #[serde(borrow, rename = "managedFields")]
    managed_fields: &'a RawValue,
}

/// `None` if it has none.
fn without_managed_fields(json: &[u8]) -> Option<Vec<u8>> {
    let object: Object = serde_json::from_slice(json).ok()?;
    let fields = object.metadata.managed_fields.get();
    let start = fields.as_ptr().addr().checked_sub(json.as_ptr().addr())?;
    Some(
        [
            json.get(..start)?,
            b"null",
            json.get(start + fields.len()..)?,
        ]
        .concat(),
    )
}

pub fn decode<T: DeserializeOwned>(json: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(without_managed_fields(json).as_deref().unwrap_or(json))
}
