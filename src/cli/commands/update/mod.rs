//! `update`: changes an instance's plan, parameters or limits.

mod checks;
mod edit;

use anyhow::{Result, bail, ensure};
use serde_json::{Number, Value, json};

use self::edit::Edit;
use crate::cli::{
    catalogs::Catalogs,
    failure::Failure,
    flags::{self, DryRun, Global, WriteFlags},
    gitops::{self, Mutation},
    kind::Kind,
    naming::Usage,
    object::Object,
    session::Session,
    terminal,
    wait::Goal,
    write::{
        change::{self, Target},
        conclude,
        order::SourceFlags,
    },
};

/// The operator's own writes to status cause conflicts too.
const MAX_ATTEMPTS: usize = 20;

/// The options of `update`.
#[derive(clap::Args)]
pub struct Options {
    /// The plan to move to, by name or ID
    #[arg(long, value_name = "PLAN", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    plan: Option<String>,
    #[command(flatten)]
    sources: SourceFlags,
    /// Remove a parameter from the spec; a.b names a nested one. The broker may keep its last value
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
    /// For a Waldur broker: the new amount of a component
    #[arg(long, value_name = "COMPONENT=AMOUNT", value_parser = flags::limit)]
    limit: Vec<(String, Number)>,
    /// Check the change against the catalog first
    #[arg(
        long,
        value_name = "BOOL",
        default_value = "true",
        default_missing_value = "true"
    )]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, require_equals = true)]
    validate: bool,
    #[command(flatten)]
    target: Target,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let Target { object, writing } = &options.target;
    let (session, instance) = change::find(global, Some(Kind::Instance), object).await?;
    let catalogs = if options.validate {
        let broker = instance.broker().unwrap_or_else(|| instance.key.clone());
        Some(Catalogs::load(&session, &session.namespace, &[&broker.namespace]).await?)
    } else {
        None
    };
    let edit = read_edit(&options, &instance, catalogs.as_ref())?;
    gitops::warn(&instance, Mutation::Spec);
    let effect = instance.effect_of_reordering();
    let (instance, has_changed) =
        save(&session, writing, instance, &edit, catalogs.as_ref()).await?;
    if let Some(effect) = effect.filter(|_| has_changed) {
        terminal::tell(&format!("note: with this change, {effect}"));
    }
    let goal = Goal::Applied {
        uid: instance.meta.uid.clone(),
        generation: instance.meta.generation,
    };
    let done = if has_changed {
        "update requested"
    } else {
        "unchanged"
    };
    conclude::conclude(global, Some(&session), writing, instance, done, goal).await?;
    Ok(())
}

fn read_edit(options: &Options, instance: &Object, catalogs: Option<&Catalogs>) -> Result<Edit> {
    let plan_name = options
        .plan
        .as_deref()
        .map(|plan| checks::without_service(plan, instance, catalogs));
    let plan = match catalogs {
        Some(catalogs) => checks::plan(catalogs, instance, plan_name)?,
        None => None,
    };
    let edit = Edit {
        plan: plan_name.map(Into::into),
        parameters: options
            .sources
            .parameters(&checks::schema_for_values(plan, instance))?,
        unset: options.unset.clone(),
        sources: options.sources.secret_references(),
        limits: options.limit.iter().cloned().collect(),
    };
    if edit.is_empty() {
        bail!(Usage(
            "there is nothing to change; give --plan, -p, --params-file, --params-secret, --unset or --limit".into()
        ));
    }
    Ok(edit)
}

/// Applies the edit to the newest version of the spec. Also tells whether that changed anything.
async fn save(
    session: &Session,
    writing: &WriteFlags,
    mut instance: Object,
    edit: &Edit,
    catalogs: Option<&Catalogs>,
) -> Result<(Object, bool)> {
    let label = instance.label();
    let mut checked = Value::Null;
    for _ in 0..MAX_ATTEMPTS {
        ensure!(
            !instance.is_deleting(),
            "{label} is being deleted, so it cannot be updated"
        );
        let spec = edit.apply(&instance.value)?;
        if spec == instance.value["spec"] {
            return Ok((instance, false));
        }
        // Checking the same spec twice would repeat its warnings.
        if spec != checked {
            checks::check(catalogs, &instance, edit, &spec)?;
            checked = spec.clone();
        }
        if writing.dry_run == DryRun::Client {
            instance.value["spec"] = spec;
            return Ok((instance, true));
        }
        // A merge patch cannot set a parameter to null.
        let operations = json!([
            {"op": "replace", "path": "/metadata/resourceVersion", "value": instance.meta.resource_version},
            {"op": "replace", "path": "/spec", "value": spec},
        ]);
        let resource = Kind::Instance.resource();
        match session
            .json_patch(resource, &instance.key, &operations, !writing.is_real())
            .await
        {
            Ok(saved) => return Ok((Object::new(Kind::Instance, saved), true)),
            Err(Failure::Conflict(_)) => {}
            Err(failure) => return Err(failure.into()),
        }
        instance = match session.object(Kind::Instance, &instance.key).await? {
            Some(newer) if newer.meta.uid == instance.meta.uid => newer,
            _ => bail!("somebody deleted {label} during the update; nothing was changed"),
        };
    }
    bail!("{label} keeps changing, so the update was not saved; run the command again")
}
