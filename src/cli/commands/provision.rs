//! `provision`: creates a ServiceInstance.

use anyhow::{Result, anyhow, bail};
use serde_json::{Number, json};

use crate::{
    api::{Reference, ServiceInstanceSpec},
    catalog::{Plan, Purpose},
    cli::{
        catalogs::Catalogs,
        checks::against_plan::limit_faults,
        flags::{self, Global},
        kind::Kind,
        object::Object,
        write::{
            create,
            order::{self, OrderFlags},
        },
    },
};

/// The options of `provision`.
#[derive(clap::Args)]
pub struct Options {
    /// The name of the new ServiceInstance
    name: String,
    /// As catalog lists them; a service with one plan needs no more
    #[arg(value_name = "SERVICE[/PLAN]")]
    plan: String,
    /// The broker, where several offer the service or it is in another namespace
    #[arg(long, value_name = "[NAMESPACE/]NAME", value_parser = flags::reference)]
    broker: Option<Reference>,
    /// For a Waldur broker: how much of a component to order
    #[arg(long, value_name = "COMPONENT=AMOUNT", value_parser = flags::limit)]
    limit: Vec<(String, Number)>,
    /// Derive the ID from this key, so that the same manifest finds the instance again in a rebuilt cluster
    #[arg(long, value_name = "KEY")]
    stable_key: Option<String>,
    #[command(flatten)]
    common: OrderFlags,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let Options {
        name,
        plan,
        broker,
        limit,
        stable_key,
        common,
    } = options;
    let session = common.session(global).await?;
    let elsewhere = broker
        .as_ref()
        .and_then(|broker| broker.namespace.as_deref());
    let catalogs = match &session {
        Some(session) if common.validate => {
            Catalogs::load(session, &session.namespace, elsewhere.as_slice()).await?
        }
        _ => Catalogs::new("", "", Vec::new()),
    };
    let mut wanted = catalogs.spec(&plan, broker);
    if !limit.is_empty() {
        wanted.waldur.get_or_insert_default().limits = Some(limit.into_iter().collect());
    }
    let mut plan = None;
    if common.validate {
        let chosen = checked_plan(&catalogs, &wanted)?;
        // The manifest must still be valid when the service gains a second plan.
        wanted.plan.get_or_insert_with(|| chosen.name.clone());
        plan = Some(chosen);
    }
    let mut spec = json!(wanted);
    if let Some(key) = stable_key {
        spec["stableKey"] = json!(key);
    }
    common.fill(&mut spec, plan, Some(&catalogs), Purpose::Create)?;
    let manifest = create::manifest(global, Kind::Instance, &name, spec)?;
    let object = Object::new(Kind::Instance, manifest);
    create::create(global, session.as_ref(), &common.writing, object).await?;
    Ok(())
}

/// The plan that the operator would choose, if it can be ordered with these limits.
fn checked_plan<'a>(catalogs: &'a Catalogs, wanted: &ServiceInstanceSpec) -> Result<&'a Plan> {
    let plan = catalogs
        .choose_for_command(wanted)
        .map_err(|error| anyhow!("{error}; --validate=false orders without this check"))?;
    if let Err(condition) = plan.check_orderable() {
        bail!(condition.message);
    }
    order::report(&limit_faults(plan, wanted), plan)?;
    Ok(plan)
}
