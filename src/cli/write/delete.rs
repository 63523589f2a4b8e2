//! Deletes an instance or a binding, once it is safe and the user has agreed.

use anyhow::{Result, bail};
use serde_json::json;

use super::{
    change::{self, Target},
    conclude,
};
use crate::{
    api::markers,
    cli::{
        flags::{DryRun, Global},
        gitops::{self, Mutation},
        kind::Kind,
        object::Object,
        remedy::{Obstacle, Remedy},
        session::Session,
        terminal,
        wait::Goal,
    },
};

/// The options of `unbind` and `deprovision`.
#[derive(clap::Args)]
pub struct Removal {
    #[command(flatten)]
    target: Target,
    /// Do not ask for confirmation
    #[arg(short, long)]
    yes: bool,
}

/// The object to delete, unless it is protected.
pub async fn find(global: &Global, kind: Kind, removal: &Removal) -> Result<(Session, Object)> {
    let (session, object) = change::find(global, Some(kind), &removal.target.object).await?;
    // Before the refusal below, whose advice a sync would undo too.
    gitops::warn(&object, Mutation::Deletion);
    if markers::is_protected(&object.meta) {
        let consequence = if object.is_deleting() && !object.is_retained() {
            ". Its deletion has begun, so the operator then DESTROYS it at the broker, unless you first set spec.deletionPolicy: Retain"
        } else {
            " to allow the deletion"
        };
        let problem = format!("{} is protected from deletion", object.label());
        bail!(Obstacle::new(&session, problem, Remedy::unprotect(&object, consequence)).await);
    }
    for mistake in markers::mistakes(&object.meta) {
        terminal::tell(&format!("warning: {mistake}"));
    }
    Ok((session, object))
}

/// Asks `question` unless `--yes` was given, then deletes the very object that was read.
pub async fn delete(
    global: &Global,
    session: &Session,
    removal: &Removal,
    object: Object,
    question: &str,
) -> Result<()> {
    let writing = &removal.target.writing;
    if !removal.yes && writing.is_real() {
        terminal::confirm(question)?;
    }
    if writing.dry_run != DryRun::Client {
        let dry_run = if writing.is_real() {
            json!([])
        } else {
            json!(["All"])
        };
        let options = json!({"preconditions": {"uid": object.meta.uid}, "dryRun": dry_run});
        session
            .delete(object.kind.resource(), &object.key, &options)
            .await?;
    }
    let goal = Goal::Gone {
        uid: object.meta.uid.clone(),
        request: None,
    };
    conclude::conclude(
        global,
        Some(session),
        writing,
        object,
        "deletion requested",
        goal,
    )
    .await?;
    Ok(())
}
