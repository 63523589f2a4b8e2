//! What `provision`, `bind` and `update` have in common.

use anyhow::{Result, bail};
use serde_json::{Value, json};

use super::parameters::ParameterFlags;
use crate::{
    catalog::{Plan, Purpose},
    cli::{
        catalogs::Catalogs,
        checks::{
            against_plan::parameter_faults,
            fault::{Fault, Severity},
        },
        flags::{self, DryRun, Global, WriteFlags},
        session::Session,
        terminal,
    },
};

/// The flags that say where parameters come from.
#[derive(clap::Args)]
pub struct SourceFlags {
    #[command(flatten)]
    parameters: ParameterFlags,
    /// Take more parameters from this key of a Secret, which holds a JSON or YAML object
    #[arg(long, value_name = "NAME/KEY", value_parser = flags::pair::<'/'>)]
    params_secret: Vec<(String, String)>,
}

impl SourceFlags {
    pub fn parameters(&self, schema: &Value) -> Result<Value> {
        self.parameters.read(schema)
    }

    /// The entries for `parametersFrom`.
    pub fn secret_references(&self) -> Vec<Value> {
        self.params_secret
            .iter()
            .map(|(name, key)| json!({"secretKeyRef": {"name": name, "key": key}}))
            .collect()
    }
}

/// The flags that `provision` and `bind` share.
#[derive(clap::Args)]
pub struct OrderFlags {
    #[command(flatten)]
    sources: SourceFlags,
    /// Set deletionPolicy: Retain, so that deleting the object deletes nothing at the broker
    #[arg(long)]
    retain: bool,
    /// Check against the catalog first. With --validate=false, --dry-run needs no cluster
    #[arg(
        long,
        value_name = "BOOL",
        default_value = "true",
        default_missing_value = "true"
    )]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, require_equals = true)]
    pub validate: bool,
    #[command(flatten)]
    pub writing: WriteFlags,
}

impl OrderFlags {
    pub async fn session(&self, global: &Global) -> Result<Option<Session>> {
        match self.writing.dry_run {
            DryRun::Client if !self.validate => Ok(None),
            // The namespace may be created in the same commit as the manifest.
            DryRun::Client => Session::open(global).await.map(Some),
            _ => Session::open_in_namespace(global).await.map(Some),
        }
    }

    /// Adds the parameters and the deletion policy to `spec`, after checking them against `plan`.
    pub fn fill(
        &self,
        spec: &mut Value,
        plan: Option<&Plan>,
        catalogs: Option<&Catalogs>,
        purpose: Purpose,
    ) -> Result<()> {
        let schema = plan
            .and_then(|plan| plan.schema(purpose)?.parse().ok())
            .unwrap_or_default();
        let parameters = self.sources.parameters(&schema)?;
        let secrets = self.sources.secret_references();
        if let (Some(plan), Some(catalogs)) = (plan, catalogs) {
            let broker = catalogs.broker_of(plan);
            let faults =
                parameter_faults(broker, plan, purpose, Some(&parameters), secrets.is_empty());
            report(&faults, plan, catalogs)?;
        }
        if parameters != json!({}) {
            spec["parameters"] = parameters;
        }
        spec["parametersFrom"] = secrets.into();
        if self.retain {
            spec["deletionPolicy"] = json!("Retain");
        }
        Ok(())
    }
}

/// Prints warnings, and fails on errors.
pub fn report(faults: &[Fault], plan: &Plan, catalogs: &Catalogs) -> Result<()> {
    let mut errors = Vec::new();
    for fault in faults {
        match fault.severity {
            Severity::Warning => terminal::tell(&format!("warning: {fault}")),
            Severity::Error => errors.push(fault.to_string()),
        }
    }
    if errors.is_empty() {
        return Ok(());
    }
    let explain = catalogs.explain_command(plan);
    bail!(
        "{}. If the catalog is wrong, pass --validate=false; for parameters, the broker's owner must also set spec.parameters.validation: Warn. To see what the plan accepts, run: {explain}",
        errors.join("; ")
    )
}
