//! `retry`: has the operator repeat a failed request now.

use anyhow::{Result, ensure};
use serde_json::json;

use crate::{
    api::names,
    cli::{
        flags::Global,
        gitops::{self, Mutation},
        kind::Kind,
        terminal,
        wait::Goal,
        write::{
            change::{self, Target},
            conclude,
        },
    },
};

pub async fn run(global: &Global, Target { object, writing }: Target) -> Result<()> {
    ensure!(
        object.read(None)?.kind != Kind::Secret,
        "a Secret cannot be retried; retry the binding that writes it"
    );
    let (session, object) = change::find(global, None, &object).await?;
    gitops::warn(&object, Mutation::Request);
    if let Some(effect) = object.effect_of_reordering() {
        terminal::tell(&format!("note: on a retry, {effect}"));
    }
    let request = change::new_request();
    let patch = json!({"metadata": {"annotations": {names::RECONCILE: request}}});
    let goal = if object.is_deleting() {
        Goal::Gone {
            uid: object.meta.uid.clone(),
            request: Some(request),
        }
    } else {
        Goal::Handled(request)
    };
    let object = change::patch(&session, &writing, object, &patch).await?;
    conclude::conclude(
        global,
        Some(&session),
        &writing,
        object,
        "retry requested",
        goal,
    )
    .await?;
    Ok(())
}
