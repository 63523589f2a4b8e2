//! `migrate`: takes over from Kubernetes Service Catalog, and changes nothing at any broker.

mod adopted_plans;
mod adoption;
mod advice;
mod apply;
mod duplicates;
mod files;
mod inventory;
mod legacy;
mod legacy_controller;
mod manifests;
mod migration;
mod obstacles;
mod plan;
mod report;
mod restart;
mod successor;
mod transforms;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};

use self::{apply::Applier, files::Files, inventory::Inventory, migration::Migration};
use crate::{
    cli::{flags::Global, json::list_of, session::Session, terminal},
    util::duration::Period,
};

/// The options of `migrate`.
#[derive(clap::Args)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
pub struct Options {
    /// Move the objects. Without this flag, migrate only shows what it would do
    #[arg(long)]
    apply: bool,
    /// Do not ask for confirmation
    #[arg(short, long)]
    yes: bool,
    /// Only show what would happen, even with --apply
    #[arg(long)]
    dry_run: bool,
    /// Migrate all namespaces. This is the default unless you pass -n
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    /// Where to save the old objects and their Secrets. The file must not exist. The webhook configurations and the new manifests are saved next to it [default: service-catalog-TIME.json]
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
    /// The cluster ID that Service Catalog has sent to brokers [default: read from its ConfigMap cluster-info]
    #[arg(long, value_name = "ID", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    cluster_id: Option<String>,
    /// Confirm that you have stopped Service Catalog's controller. Needed only if it does not run as a Deployment
    #[arg(long)]
    controller_stopped: bool,
    /// Copy the Secret values that addKeysFrom adds into the new binding's spec, where anyone who can read the binding can see them
    #[arg(long)]
    inline_added_keys: bool,
    /// How long to wait for each new object to become ready
    #[arg(long, value_name = "DURATION", default_value = "2m")]
    timeout: Period,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = Session::open(global).await?;
    let only = global.namespace.clone().filter(|_| !options.all_namespaces);
    let inventory = Inventory::gather(&session, only, options.cluster_id.clone()).await?;
    let plan = plan::plan(&inventory, options.inline_added_keys);
    let has_work = !plan.is_done() || !plan::secret_patches(&inventory, &plan).is_empty();
    let applies = has_work && options.apply && !options.dry_run;
    show_plan(global, &inventory, &plan, applies)?;
    if !has_work {
        terminal::tell(&format!(
            "There is nothing to move. To print the manifests of the objects that have moved, run: {}",
            advice::manifests_command(&inventory, options.cluster_id.as_deref())
        ));
        return Ok(());
    }
    advice::tell_about_guids(&inventory, &plan);
    advice::warn_of_owners(&inventory, &plan);
    let stopped =
        legacy_controller::check_stopped(&inventory.controllers, options.controller_stopped);
    if !applies {
        terminal::tell("Nothing was changed. To move the objects, add --apply.");
        for check in [inventory.check_operator(), stopped] {
            if let Err(obstacle) = check {
                terminal::tell(&format!("Before that: {obstacle}"));
            }
        }
        return Ok(());
    }
    inventory.check_operator()?;
    stopped?;
    if !options.yes {
        terminal::confirm(
            "Move these objects, then remove the old ones and Service Catalog's webhook configurations?",
        )?;
        // The answer may have taken a while.
        legacy_controller::check_stopped(
            &inventory::controllers(&session).await?,
            options.controller_stopped,
        )?;
    }
    carry_out(global, &session, &inventory, &plan, options).await
}

/// With `-o`, a run that `applies` the plan prints the manifests afterwards, as it has created them.
fn show_plan(
    global: &Global,
    inventory: &Inventory,
    plan: &Migration<'_>,
    applies: bool,
) -> Result<()> {
    let moved = match global.structured() {
        Some(_) => manifests::moved(inventory),
        None => Vec::new(),
    };
    ensure!(
        inventory.has_service_catalog || !moved.is_empty(),
        "this cluster has no Service Catalog ({}), so there is nothing to migrate; check --context",
        legacy::GROUP
    );
    let Some(format) = global.structured() else {
        report::print(plan);
        return Ok(());
    };
    if !applies {
        terminal::show(format, &list_of(manifests::with_planned(plan, &moved)))?;
        advice::warn_of_unmoved(plan, &moved);
        advice::tell_about_kept_brokers(inventory, &moved);
    }
    for line in report::remarks(plan) {
        terminal::tell(&line);
    }
    Ok(())
}

async fn carry_out(
    global: &Global,
    session: &Session,
    inventory: &Inventory,
    plan: &Migration<'_>,
    options: Options,
) -> Result<()> {
    let files = Files::new(options.backup);
    files.back_up(inventory)?;
    advice::tell_about_backup(inventory, &files);

    let applier = Applier {
        session,
        timeout: options.timeout,
    };
    let failures = applier.run(inventory, plan).await?;
    for failure in &failures {
        terminal::tell(&format!("failed: {}", report::describe(failure)));
    }
    let afterwards = inventory.gather_again(session).await?;
    let manifests = manifests::moved(&afterwards);
    if let Some(format) = global.structured() {
        terminal::show(format, &list_of(&manifests))?;
    }
    let command = advice::manifests_command(inventory, options.cluster_id.as_deref());
    match files.save_manifests(&afterwards, &manifests) {
        Ok(()) => advice::tell_about_manifests(&files, &command),
        Err(error) => terminal::tell(&format!(
            "warning: {error:#}. To get the new manifests, run: {command}"
        )),
    }
    advice::tell_about_kept_brokers(&afterwards, &manifests);
    let dangers = restart::dangers(&afterwards);
    if !dangers.is_empty() {
        advice::warn_against_restart(&dangers);
    } else if !failures.is_empty() || !plan.left.is_empty() || inventory.only.is_some() {
        advice::tell_about_restart(inventory, &files);
    }
    if !failures.is_empty() {
        bail!(
            "{} of the objects did not move. Fix the causes above, and run this command again. Until then, keep both the \
             old objects and the new ones: they stand for the same instances, so deleting either can destroy data",
            failures.len()
        );
    }
    terminal::tell(match (plan.left.is_empty(), &inventory.only) {
        (true, None) => {
            "Everything has moved. Once Git and your Helm releases have the new manifests, you can uninstall Service \
             Catalog and its CRDs."
        }
        (true, Some(_)) => {
            "This namespace has moved. Keep Service Catalog installed until the others have moved too."
        }
        (false, _) => {
            "The objects marked \"stays\" have not moved. Keep Service Catalog installed until they have."
        }
    });
    Ok(())
}
