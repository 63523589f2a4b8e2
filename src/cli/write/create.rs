//! Creates an object from a spec.

use anyhow::{Result, anyhow, bail};
use serde_json::Value;

use super::conclude;
use crate::{
    api::Key,
    cli::{
        checks::shape,
        failure::Failure,
        flags::{DryRun, Global, WriteFlags},
        kind::Kind,
        object::Object,
        remedy::{Obstacle, Remedy},
        session::Session,
        wait::Goal,
    },
};

/// As kubectl does, it names a namespace only if the user did.
pub fn manifest(global: &Global, kind: Kind, name: &str, spec: Value) -> Result<Value> {
    let manifest = kind.manifest(
        &Key::new(global.namespace.as_deref().unwrap_or_default(), name),
        spec,
    );
    check_shape(&manifest)?;
    Ok(manifest)
}

/// Fails if the CRD's schema refuses the manifest.
pub fn check_shape(manifest: &Value) -> Result<()> {
    let faults: Vec<_> = shape::faults(manifest)
        .iter()
        .map(ToString::to_string)
        .collect();
    if faults.is_empty() {
        Ok(())
    } else {
        Err(anyhow!(faults.join("; ")))
    }
}

/// Creates the object as far as `--dry-run` allows, and returns it as it was last seen.
pub async fn create(
    global: &Global,
    session: Option<&Session>,
    writing: &WriteFlags,
    mut object: Object,
) -> Result<Object> {
    if let Some(session) = session
        && writing.dry_run != DryRun::Client
    {
        let kind = object.kind;
        let key = session.key(&object.key.name);
        match session
            .create(kind.resource(), &key, &object.value, !writing.is_real())
            .await
        {
            Err(Failure::Conflict(_)) => bail!(name_taken(session, kind, &key).await),
            Ok(created) if writing.is_real() => object = Object::new(kind, created),
            Ok(_) => {}
            Err(failure) => return Err(failure.into()),
        }
    }
    conclude::conclude(global, session, writing, object, "created", Goal::Settled).await
}

async fn name_taken(session: &Session, kind: Kind, key: &Key) -> Obstacle {
    let problem = format!("{} {key} exists already; choose another name", kind.name());
    let remedy = match kind {
        Kind::Action => Remedy::plugin("Or see how the existing one went", "why", kind, key),
        _ => Remedy::kubectl("Or change the existing one", "edit", kind, key),
    };
    Obstacle::new(session, problem, vec![remedy]).await
}
