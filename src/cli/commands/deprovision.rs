//! `deprovision`: deletes a ServiceInstance.

use anyhow::{Result, bail};

use crate::{
    api::Key,
    cli::{
        flags::Global,
        kind::Kind,
        remedy::{Obstacle, Remedy},
        session::Session,
        write::delete::{self, Removal},
    },
    util::text,
};

const MAX_COMMANDS: usize = 10;

pub async fn run(global: &Global, removal: Removal) -> Result<()> {
    let (session, instance) = delete::find(global, Kind::Instance, &removal).await?;
    let key = &instance.key;
    check_unbound(&session, key).await?;
    let service = instance.text("/spec/service");
    let question = if instance.is_retained() {
        format!(
            "Delete instance {key}? It has deletionPolicy: Retain, so it stays at the broker, where it may still cost money."
        )
    } else {
        format!("Deprovision {key} ({service})? This destroys it and its data.")
    };
    delete::delete(global, &session, &removal, instance, &question).await
}

/// A deletion cannot be taken back, and would strike whenever the last binding goes.
async fn check_unbound(session: &Session, instance: &Key) -> Result<()> {
    let mut staying = session.bindings_of(instance).await?;
    staying.retain(|binding| !binding.is_deleting());
    if staying.is_empty() {
        return Ok(());
    }
    let names: Vec<_> = staying
        .iter()
        .map(|binding| binding.key.to_string())
        .collect();
    let problem = format!(
        "instance/{} is still bound; its bindings must be deleted first: {}",
        instance.name,
        text::list(&names)
    );
    let remedies = staying
        .iter()
        .take(MAX_COMMANDS)
        .flat_map(Remedy::unbind)
        .collect();
    bail!(Obstacle::new(session, problem, remedies).await)
}
