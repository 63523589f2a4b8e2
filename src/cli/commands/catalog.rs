//! `catalog`: what a namespace can order.

use anyhow::{Result, bail};

use crate::{
    api::{Key, ServicePlanSpec},
    catalog::Plan,
    cli::{
        catalogs::Catalogs,
        flags::Global,
        invocation,
        json::list_of,
        session::Session,
        terminal::{self, Table},
    },
    util::text,
};

/// The options of `catalog`.
#[derive(clap::Args)]
pub struct Options {
    /// Show only the plans whose name, description or tags contain this word
    word: Option<String>,
    /// Show the plans of all brokers, including those that this namespace cannot order
    #[arg(short = 'A', long)]
    all_namespaces: bool,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = Session::open(global).await?;
    let catalogs = Catalogs::load(&session, &session.namespace, &[""]).await?;
    let word = options.word.unwrap_or_default().to_lowercase();
    let mut plans = catalogs.orderable(options.all_namespaces);
    if let Some(advice) = catalogs.missing_rights.first()
        && plans.is_empty()
    {
        bail!("{advice}");
    }
    plans.retain(|(_, plan)| mentions(plan, &word));
    if let Some(advice) = catalogs.missing_rights.first() {
        terminal::tell(&format!("note: plans may be missing, since {advice}"));
    }
    if let Some(format) = global.structured() {
        let objects: Vec<_> = plans.iter().map(|(_, plan)| &*plan.object).collect();
        return terminal::show(format, &list_of(objects));
    }
    if plans.is_empty() {
        let (advice, command) = if word.is_empty() {
            let namespace = &session.namespace;
            (
                format!("No plans are available in namespace {namespace}. To check the brokers"),
                "tree",
            )
        } else {
            (
                format!("No plan matches {word:?}. To list all plans"),
                "catalog",
            )
        };
        let scope = if options.all_namespaces { " -A" } else { "" };
        let command = invocation::command_in_namespace(&format!("kubectl osb {command}{scope}"));
        terminal::tell(&format!("{advice}, run: {command}"));
        return Ok(());
    }
    print_table(&plans, global.is_wide());
    if let Some((far, _)) = plans
        .iter()
        .find(|(broker, _)| !options.all_namespaces && !catalogs.is_near(broker))
    {
        terminal::tell(&format!(
            "note: to order from a broker in another namespace, name it, for example with --broker {far}"
        ));
    }
    Ok(())
}

fn mentions(plan: &ServicePlanSpec, word: &str) -> bool {
    let path = format!("{}/{}", plan.service.name, plan.name);
    let texts = [
        &path,
        &plan.description,
        &plan.service.description,
        &plan.broker,
    ];
    texts
        .into_iter()
        .chain(&plan.service.tags)
        .any(|text| text.to_lowercase().contains(word))
}

fn print_table(plans: &[(Key, &Plan)], is_wide: bool) {
    let headings = [
        "SERVICE",
        "PLAN",
        "COST",
        "BROKER",
        "DESCRIPTION",
        "BINDABLE",
        "TAGS",
        "PLAN ID",
        "SERVICE ID",
        "PROVIDER",
    ];
    let columns = if is_wide { headings.len() } else { 5 };
    let mut table = Table::default();
    table.row(&headings[..columns]);
    let limit = if is_wide { 1000 } else { 60 };
    for (broker, plan) in plans {
        let cells = [
            text::fit(&plan.service.name, 200),
            text::fit(&plan.name, 200),
            text::fit(&plan.pricing().describe(), limit),
            broker.to_string(),
            text::fit(&plan.description, limit),
            plan.bindable.to_string(),
            text::fit(&plan.service.tags.join(","), limit),
            plan.id.clone(),
            plan.service.id.clone(),
            text::fit(&plan.service.provider(), 200),
        ];
        table.row(&cells[..columns]);
    }
    table.print();
}
