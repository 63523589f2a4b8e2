//! `provision`: creates a ServiceInstance.

use anyhow::{Result, anyhow, bail};
use serde_json::{Number, json};

use crate::{
    api::{Reference, ServiceInstanceSpec},
    catalog::{Plan, Purpose},
    cli::{
        catalogs::Catalogs,
        checks::against_plan::limit_faults,
        cost,
        flags::{self, Global},
        kind::Kind,
        object::Object,
        terminal,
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
    /// The service and plan, as `kubectl osb catalog` lists them. Leave out the plan if the service has only one
    #[arg(value_name = "SERVICE[/PLAN]")]
    plan: String,
    /// The broker to order from. Needed if several brokers offer the service, or the broker is in another namespace
    #[arg(long, value_name = "[NAMESPACE/]NAME", value_parser = flags::reference)]
    broker: Option<Reference>,
    /// For a Waldur broker: how much of a component to order
    #[arg(long, value_name = "COMPONENT=AMOUNT", value_parser = flags::limit)]
    limit: Vec<(String, Number)>,
    /// Derive the instance's ID from this key, so that the same manifest reconnects to the instance in a rebuilt cluster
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
    let mut catalogs = Catalogs::new("", "", Vec::new());
    if let Some(session) = &session {
        match Catalogs::load(session, &session.namespace, elsewhere.as_slice()).await {
            Ok(loaded) => catalogs = loaded,
            Err(failure) if common.validate => return Err(failure.into()),
            // Without the checks, a catalog that cannot be read must not stop the order.
            Err(_) => {}
        }
    }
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
    if let Some(plan) = plan.or_else(|| catalogs.choose(&wanted).ok()) {
        say_price(global, plan, &wanted);
    }
    create::create(global, session.as_ref(), &common.writing, object).await?;
    Ok(())
}

fn say_price(global: &Global, plan: &Plan, wanted: &ServiceInstanceSpec) {
    let estimate = plan.pricing().estimate(wanted.limits().as_ref());
    let line = format!(
        "estimated monthly cost of {}/{}: {}",
        plan.service.name,
        plan.name,
        cost::describe(&estimate)
    );
    if global.structured().is_some() {
        terminal::tell(&line);
    } else {
        terminal::say(&line);
    }
}

/// The plan that the operator would choose, if it can be ordered with these limits.
fn checked_plan<'a>(catalogs: &'a Catalogs, wanted: &ServiceInstanceSpec) -> Result<&'a Plan> {
    let plan = catalogs
        .choose_for_command(wanted)
        .map_err(|error| anyhow!("{error}. To order without this check, pass --validate=false"))?;
    if let Err(condition) = plan.check_orderable() {
        bail!(condition.message);
    }
    order::report(&limit_faults(plan, wanted), plan, catalogs)?;
    Ok(plan)
}
