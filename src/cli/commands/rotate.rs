//! `rotate`: has the operator replace a binding's credentials.

use anyhow::Result;
use serde_json::json;

use crate::{
    api::names,
    cli::{
        flags::Global,
        gitops::{self, Mutation},
        kind::Kind,
        wait::Goal,
        write::{
            change::{self, Target},
            conclude,
        },
    },
};

pub async fn run(global: &Global, Target { object, writing }: Target) -> Result<()> {
    let (session, object) = change::find(global, Some(Kind::Binding), &object).await?;
    gitops::warn(&object, Mutation::Request);
    let request = change::new_request();
    // The operator reports which reconcile request it has seen, so that tells when it has seen this one.
    let patch =
        json!({"metadata": {"annotations": {names::ROTATE: request, names::RECONCILE: request}}});
    let object = change::patch(&session, &writing, object, &patch).await?;
    let goal = Goal::Rotated {
        request,
        from: object.text("/status/id").into(),
    };
    conclude::conclude(
        global,
        Some(&session),
        &writing,
        object,
        "rotation requested",
        goal,
    )
    .await?;
    Ok(())
}
