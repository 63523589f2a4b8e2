//! `resume`: sets an instance's `spec.state` to `Active`.

use anyhow::Result;
use serde_json::json;

use crate::{
    api::DesiredState,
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
    let (session, object) = change::find(global, Some(Kind::Instance), &object).await?;
    gitops::warn(&object, Mutation::Spec);
    let patch = json!({"spec": {"state": DesiredState::Active}});
    let object = change::patch(&session, &writing, object, &patch).await?;
    conclude::conclude(
        global,
        Some(&session),
        &writing,
        object,
        "resume requested",
        Goal::Settled,
    )
    .await?;
    Ok(())
}
