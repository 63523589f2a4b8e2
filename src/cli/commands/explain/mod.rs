//! `explain`: a plan with its parameters and defaults, or a service with its plans.

mod outline;

use anyhow::Result;
use serde_json::{Value, json};

use crate::{
    api::{Key, Reason, Reference, ServiceInstanceSpec},
    catalog::{Plan, Purpose, cost::Certainty},
    cli::{
        catalogs::Catalogs,
        cost,
        flags::{self, Global},
        json::{list_at, list_of},
        limits::Offering,
        session::Session,
        terminal::{self, Table},
    },
    util::{crd::Json, text},
};

/// The options of `explain`.
#[derive(clap::Args)]
pub struct Options {
    /// The service and plan, as `kubectl osb catalog` lists them. Without a plan, shows the service's plans
    #[arg(value_name = "SERVICE[/PLAN]")]
    plan: String,
    /// The broker. Needed if several brokers offer the service
    #[arg(long, value_name = "[NAMESPACE/]NAME", value_parser = flags::reference)]
    broker: Option<Reference>,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = Session::open(global).await?;
    let elsewhere = options
        .broker
        .as_ref()
        .and_then(|broker| broker.namespace.as_deref());
    let catalogs = Catalogs::load(&session, &session.namespace, elsewhere.as_slice()).await?;
    let wanted = catalogs.spec(&options.plan, options.broker);
    if let Some(plans) = several_plans(&catalogs, &wanted) {
        return explain_service(global, &catalogs, &plans);
    }
    let plan = catalogs.choose_for_command(&wanted)?;
    if let Some(format) = global.structured() {
        return terminal::show(format, &json!(*plan.object));
    }
    say_all(&summary(plan));
    say_all(&defaults(plan));
    say_all(&parameters(plan));
    Ok(())
}

fn say_all(lines: &[String]) {
    for line in lines {
        terminal::say(line);
    }
}

/// The plans of the service, if `wanted` names one service and leaves a choice of plans.
fn several_plans<'a>(
    catalogs: &'a Catalogs,
    wanted: &ServiceInstanceSpec,
) -> Option<Vec<&'a Plan>> {
    if catalogs.choose(wanted).err()?.reason != Reason::PlanRequired {
        return None;
    }
    let named = wanted.broker_ref.as_ref();
    let is_meant = |broker: &Key| match named {
        Some(named) => {
            let namespace = named
                .namespace
                .as_ref()
                .or(catalogs.namespace.name.as_ref());
            named.name == broker.name && namespace == Some(&broker.namespace)
        }
        None => catalogs.is_near(broker),
    };
    let mut plans = Vec::new();
    for (broker, plan) in catalogs.orderable(false) {
        if is_meant(&broker) && [&plan.service.name, &plan.service.id].contains(&&wanted.service) {
            plans.push(plan);
        }
    }
    Some(plans)
}

fn explain_service(global: &Global, catalogs: &Catalogs, plans: &[&Plan]) -> Result<()> {
    if let Some(format) = global.structured() {
        let objects: Vec<_> = plans.iter().map(|plan| &*plan.object).collect();
        return terminal::show(format, &list_of(objects));
    }
    let Some(first) = plans.first() else {
        return Ok(());
    };
    let service = &first.service;
    terminal::say(&field(
        "Service:",
        &titled(&service.name, &service.description),
    ));
    terminal::say(&field("Broker:", &broker_of(first)));
    terminal::say("");
    let limit = if global.is_wide() { 1000 } else { 80 };
    let mut table = Table::default();
    table.row(["PLAN", "COST", "DEFAULTS", "DESCRIPTION"]);
    for plan in plans {
        let defaults = plan.defaults.as_ref().map_or("-", |json| json.text());
        let cost = plan.pricing().describe();
        let cells = [plan.name.as_str(), &cost, defaults, &plan.description];
        table.row(cells.map(|cell| text::fit(cell, limit)));
    }
    table.print();
    if plans.iter().all(|plan| plan.schemas == first.schemas) {
        say_all(&parameters(first));
    }
    terminal::say("");
    let example = catalogs.explain_command(first);
    terminal::say(&format!(
        "To see one plan in full, name it, for example: {example}"
    ));
    Ok(())
}

/// The values that a new instance gets from the broker's spec.
fn defaults(plan: &Plan) -> Vec<String> {
    let Some(Ok(Value::Object(defaults))) = plan.defaults.as_ref().map(Json::parse) else {
        return Vec::new();
    };
    let mut lines = vec![
        String::new(),
        "Defaults for a new instance (your own parameters override them):".into(),
    ];
    for (key, value) in defaults {
        lines.push(format!("  {key}: {value}"));
    }
    lines
}

/// What the plan's schemas allow.
fn parameters(plan: &Plan) -> Vec<String> {
    let mut lines = Vec::new();
    let mut add_section = |heading: &str, body: Vec<String>| {
        lines.push(String::new());
        lines.push(heading.into());
        lines.extend(body);
    };
    if plan.schema(Purpose::Create).is_none() {
        add_section(
            "The broker has no usable schema for the parameters of a new instance, so they are not checked.",
            Vec::new(),
        );
    }
    for (purpose, verb) in [
        (Purpose::Create, "provision"),
        (Purpose::Update, "update"),
        (Purpose::Bind, "bind"),
    ] {
        if let Some(schema) = plan.schema(purpose)
            && let Ok(schema) = schema.parse()
        {
            add_section(
                &format!("Parameters to {verb}:"),
                outline::parameters(&schema),
            );
        }
    }
    if let Some(offering) = Offering::by(plan) {
        let limits = offering.describe();
        if !limits.is_empty() {
            add_section("Limits (--limit, or spec.waldur.limits):", limits);
        }
        if let Some(options) = offering.options["properties"].as_object()
            && !options.is_empty()
        {
            add_section(
                "Options (spec.waldur.options):",
                outline::parameters(&offering.options),
            );
        }
    }
    lines
}

fn field(name: &str, value: &str) -> String {
    format!("{name:14}{value}")
}

fn titled(name: &str, description: &str) -> String {
    match description {
        "" => name.to_owned(),
        _ => format!("{name} ({description})"),
    }
}

fn broker_of(plan: &Plan) -> String {
    let broker = Key::of(&plan.object.metadata).sibling(&plan.broker);
    broker.to_string()
}

/// A line for each thing that the catalog says of the plan.
fn summary(plan: &Plan) -> Vec<String> {
    let mut lines = Vec::new();
    let mut add = |name: &str, value: &str| {
        if !value.is_empty() {
            lines.push(field(name, value));
        }
    };
    let yes_or_no = |flag| if flag { "yes" } else { "no" };
    let service = &plan.service;
    let metadata = plan.metadata();
    let bullets: Vec<_> = list_at(&metadata, "/bullets")
        .iter()
        .filter_map(Value::as_str)
        .collect();
    add("Service:", &titled(&service.name, &service.description));
    add("Plan:", &titled(&plan.name, &plan.description));
    add("Broker:", &broker_of(plan));
    add("Cost:", &plan.pricing().describe());
    let estimate = plan.pricing().estimate(None);
    if matches!(estimate.certainty, Certainty::Complete | Certainty::Partial) {
        add("Per month:", &cost::monthly(&estimate));
    }
    add("Features:", &bullets.join("; "));
    add("Bindable:", yes_or_no(plan.bindable));
    add("Plan changes:", yes_or_no(plan.updatable));
    if let Some(version) = &plan.maintenance_version {
        add("Maintenance:", version);
    }
    if let Err(condition) = plan.check_orderable() {
        add("Warning:", &condition.message);
    }
    add("Warning:", &plan.warnings.join("; "));
    lines
}
