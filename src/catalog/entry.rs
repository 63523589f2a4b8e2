//! Reads the fields of a catalog, a service or a plan, within bounds.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use crate::util::{crd::Json, document, text};

const MAX_ID_BYTES: usize = 1024;
pub const MAX_DESCRIPTION_BYTES: usize = 4096;
/// For each schema, and for a plan's or a service's metadata.
const MAX_PART_BYTES: usize = 64 << 10;

/// An entry's fields, each parsed only when asked for, so that a large catalog is never one tree in memory.
#[derive(Deserialize)]
pub struct Entry<'a>(#[serde(borrow)] BTreeMap<String, &'a RawValue>);

impl<'a> Entry<'a> {
    /// A field, which is null if it is missing. The error follows the field's name.
    pub fn value(&self, key: &str) -> Result<Value, String> {
        let Some(raw) = self.0.get(key) else {
            return Ok(Value::Null);
        };
        if raw.get().len() > 8 * MAX_PART_BYTES {
            return Err("is too large".into());
        }
        document::json(raw.get().as_bytes())
    }

    /// A field, which is null if it is missing or cannot be read.
    pub fn get(&self, key: &str) -> Value {
        self.value(key).unwrap_or_default()
    }

    /// An ID or a name, without which the entry is of no use.
    pub fn identifier(&self, key: &str) -> Result<String, String> {
        match self.get(key) {
            Value::String(text) if (1..=MAX_ID_BYTES).contains(&text.len()) => Ok(text),
            _ => Err(format!(
                "its {key} must be a string of 1 to {MAX_ID_BYTES} bytes"
            )),
        }
    }

    pub fn description(&self) -> String {
        text::fit(
            self.get("description").as_str().unwrap_or_default(),
            MAX_DESCRIPTION_BYTES,
        )
    }

    /// The first strings of a list, such as the tags.
    pub fn words(&self, key: &str) -> Vec<String> {
        let Value::Array(items) = self.get(key) else {
            return Vec::new();
        };
        let words = items.iter().filter_map(Value::as_str);
        words.take(64).map(|word| text::fit(word, 256)).collect()
    }

    /// The items of a list, unparsed.
    pub fn list(&self, key: &str) -> Option<Vec<&'a RawValue>> {
        serde_json::from_str(self.0.get(key)?.get()).ok()
    }

    /// The metadata, or a warning if it cannot be stored.
    pub fn metadata(&self, warnings: &mut Vec<String>) -> Option<Json> {
        match self.value("metadata").and_then(|value| storable(&value)) {
            Ok(metadata) => metadata,
            Err(cause) => {
                warnings.push(format!("the metadata {cause}"));
                None
            }
        }
    }

    /// A plan's `maximum_polling_duration`, in seconds.
    pub fn polling_duration(&self) -> Option<u32> {
        let seconds = self.get("maximum_polling_duration").as_u64()?;
        if seconds == 0 {
            return None;
        }
        seconds.try_into().ok()
    }
}

/// A schema or metadata as a ServicePlan keeps it. `None` for null.
pub fn storable(value: &Value) -> Result<Option<Json>, String> {
    let json = Json::new(value);
    match value {
        Value::Null => Ok(None),
        Value::Object(_) if json.text().len() > MAX_PART_BYTES => {
            Err(format!("is larger than {} KiB", MAX_PART_BYTES >> 10))
        }
        Value::Object(_) if document::is_storable(value) => Ok(Some(json)),
        _ => Err("is not a plain JSON object".into()),
    }
}
