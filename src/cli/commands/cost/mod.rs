//! `cost`: what instances cost in a month, and what they have used.

mod print;
mod report;
mod spreadsheet;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::Result;
use serde::de::DeserializeOwned;

use self::report::{Report, Row};
use crate::{
    api::{Billing, Key, ServiceInstance, ServicePlan, ServiceUsage},
    catalog::Catalog,
    cli::{
        catalogs,
        failure::Failure,
        flags::{Format, Global},
        kind::Kind,
        resource::{API_VERSION, PLANS, Resource},
        session::Session,
        terminal,
    },
    util::duration,
};

const USAGES: Resource = Resource(API_VERSION, "serviceusages");

/// The options of `cost`.
#[derive(clap::Args)]
pub struct Options {
    /// Show the instances of all namespaces
    #[arg(short = 'A', long)]
    all_namespaces: bool,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = Session::open(global).await?;
    let scope = if options.all_namespaces {
        ""
    } else {
        &session.namespace
    };
    let instances: Vec<ServiceInstance> = session.list(Kind::Instance.resource(), scope).await?;
    let billings: Vec<_> = instances.iter().map(Billing::of).collect();
    let brokers: BTreeSet<_> = billings.iter().flat_map(|each| &each.broker).collect();
    let mut homes: BTreeSet<_> = brokers.iter().map(|key| key.namespace.as_str()).collect();
    homes.insert(scope);

    let (plans, plans_hidden_in) = list_readable(&session, PLANS, &homes).await?;
    let catalogs = by_broker(plans);
    let mut rows = Vec::new();
    for (instance, billing) in instances.iter().zip(&billings) {
        rows.push(Row::new(instance, billing, &catalogs, &plans_hidden_in));
    }

    let period = duration::now().strftime("%Y-%m").to_string();
    let (mut usages, usage_hidden_in) =
        list_readable::<ServiceUsage>(&session, USAGES, &homes).await?;
    usages.retain(|usage| !usage.is_from_deleted_namespace());
    usages.retain(|usage| {
        let broker = report::broker_of(usage);
        let is_in_scope = scope.is_empty() || broker.namespace == scope;
        usage.spec.period == period && (is_in_scope || brokers.contains(&broker))
    });

    let report = Report {
        period,
        rows,
        usages,
        usage_hidden_in,
    };
    match global.structured() {
        Some(Format::Csv) => terminal::write_trusted(&spreadsheet::write(&report)?),
        Some(format) => terminal::show(format, &report.as_json())?,
        None => print::tables(&report, scope, global.is_wide()),
    }
    Ok(())
}

/// The objects in `namespaces`, and the namespaces that the user may not list. An empty name stands for all.
async fn list_readable<T: DeserializeOwned>(
    session: &Session,
    resource: Resource,
    namespaces: &BTreeSet<&str>,
) -> Result<(Vec<T>, Vec<String>)> {
    let mut objects = Vec::new();
    let mut hidden = Vec::new();
    // The empty name sorts first.
    for namespace in namespaces {
        match session.list(resource, namespace).await {
            Ok(all) if namespace.is_empty() => return Ok((all, hidden)),
            Ok(some) => objects.extend(some),
            Err(Failure::MissingRight(_)) if namespace.is_empty() => {}
            Err(Failure::MissingRight(_)) => hidden.push((*namespace).to_owned()),
            // The cluster has the CRDs of a release without ServiceUsage.
            Err(Failure::MissingKind(_)) => break,
            Err(failure) => return Err(failure.into()),
        }
    }
    Ok((objects, hidden))
}

fn by_broker(plans: Vec<ServicePlan>) -> BTreeMap<Key, Catalog> {
    let catalog = |plans: Vec<_>| Catalog::new(plans.into_iter().map(Arc::new).collect());
    catalogs::by_broker(plans)
        .into_iter()
        .map(|(broker, plans)| (broker, catalog(plans)))
        .collect()
}
