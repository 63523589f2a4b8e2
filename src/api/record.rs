//! The record annotation: what a restore needs, and status would lose. It is a storage format.

use kube::core::ObjectMeta;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    condition::Condition,
    names,
    reason::Reason,
    service_binding::BoundInstance,
    service_instance::{Applied, Presence},
    shared::Key,
};

use crate::util::crd::{Json, is_default};

const VERSION: u32 = 1;

/// The record of a ServiceInstance.
#[serde_with::skip_serializing_none]
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InstanceRecord {
    pub broker: Key,
    #[serde(rename = "serviceID")]
    pub service_id: String,
    pub counter: u32,
    pub id_format: Option<String>,
    pub applied: Applied,
    /// Set where a restore must not expect the instance: a purged one, one whose adoption had not passed, one with a
    /// stable key that had not been found or ordered, and one whose order had failed.
    pub presence: Option<Presence>,
    pub defaults: Option<Json>,
    /// Its provision has failed, and `onFailure: Hold` keeps that at the broker.
    #[serde(default, skip_serializing_if = "is_default")]
    pub held: bool,
}

/// The record of a ServiceBinding.
#[derive(Serialize, Deserialize)]
pub struct BindingRecord {
    pub instance: BoundInstance,
    pub counter: u32,
    pub live: Vec<LiveCredentials>,
}

/// One set of credentials that may exist at the broker.
#[serde_with::skip_serializing_none]
#[derive(Serialize, Deserialize)]
pub struct LiveCredentials {
    pub counter: u32,
    pub parameters: Option<String>,
    pub rotate: Option<String>,
    pub handle: Option<String>,
}

/// The record of a ServiceAction.
#[derive(Serialize, Deserialize)]
pub struct ActionRecord {
    pub succeeded: bool,
}

/// The origin and the record that an object's annotations carry. Its owner can write both, so they prove no right.
pub struct Annotated<R> {
    pub origin: String,
    pub record: R,
}

#[derive(Serialize)]
struct Versioned<R> {
    v: u32,
    #[serde(flatten)]
    record: R,
}

/// The annotation's value.
pub fn write(record: impl Serialize) -> String {
    serde_json::to_string(&Versioned { v: VERSION, record }).unwrap_or_default()
}

/// `None` if it is damaged, or from a newer version.
pub fn parse<R: DeserializeOwned>(text: &str) -> Option<R> {
    // Read apart from the record, since a flattened struct cannot hold raw JSON.
    #[derive(Deserialize)]
    struct Version {
        v: u32,
    }
    let version: Version = serde_json::from_str(text).ok()?;
    if version.v != VERSION {
        return None;
    }
    serde_json::from_str(text).ok()
}

/// `None` if the object has no origin annotation.
pub fn read<R: DeserializeOwned>(meta: &ObjectMeta) -> Result<Option<Annotated<R>>, Condition> {
    let Some(origin) = names::annotation(meta, names::ORIGIN) else {
        return Ok(None);
    };
    let text = names::annotation(meta, names::RECORD).unwrap_or_default();
    if let Some(record) = parse(text) {
        return Ok(Some(Annotated {
            origin: origin.to_owned(),
            record,
        }));
    }
    let message = format!(
        "the annotation {} is missing, damaged or from a newer version; restore it from the same backup as {}, or run \
         the operator version that wrote it. To leave the old resource at the broker and order a new and empty one, \
         set deletionPolicy: Retain, delete this object, and create it again without either annotation",
        names::RECORD,
        names::ORIGIN
    );
    Err(Condition::stalled(Reason::InvalidRecord, message))
}
