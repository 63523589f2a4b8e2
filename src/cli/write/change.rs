//! Finds an object that exists, and patches it.

use anyhow::Result;
use serde_json::Value;

use crate::cli::{
    flags::{DryRun, Global, WriteFlags},
    kind::Kind,
    naming::ObjectWords,
    object::Object,
    session::Session,
};

/// The object that a verb changes, and how it writes.
#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub object: ObjectWords,
    #[command(flatten)]
    pub writing: WriteFlags,
}

/// `expected` is the verb's kind, if it has only one.
pub async fn find(
    global: &Global,
    expected: Option<Kind>,
    words: &ObjectWords,
) -> Result<(Session, Object)> {
    let named = words.read(expected)?;
    let session = Session::open_in_namespace(&named.scope(global)?).await?;
    let object = session.existing(named.kind, &named.name).await?;
    Ok((session, object))
}

/// Applies a merge patch, as far as `--dry-run` allows.
pub async fn patch(
    session: &Session,
    writing: &WriteFlags,
    mut object: Object,
    patch: &Value,
) -> Result<Object> {
    if writing.dry_run == DryRun::Client {
        merge(&mut object.value, patch);
        return Ok(object);
    }
    let value = session
        .patch(
            object.kind.resource(),
            &object.key,
            patch,
            !writing.is_real(),
        )
        .await?;
    Ok(Object::new(object.kind, value))
}

/// Objects merge key by key. Anything else replaces, null included.
pub fn merge(base: &mut Value, patch: &Value) {
    match (base.as_object_mut(), patch.as_object()) {
        (Some(base), Some(patch)) => {
            for (key, new) in patch {
                merge(base.entry(key).or_insert(Value::Null), new);
            }
        }
        _ => *base = patch.clone(),
    }
}

/// A fresh value for an annotation that asks the operator for something.
pub fn new_request() -> String {
    jiff::Timestamp::now().to_string()
}
