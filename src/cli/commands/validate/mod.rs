//! `validate`: checks manifests before they are applied.

mod defaults;
mod doubts;
mod files;
mod force;
mod kubectl_yaml;
mod manifest;
mod metadata;
mod offline;
mod price;
mod report;
mod rules;
mod server;
mod sources;
mod stable_keys;

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::Result;

use self::{defaults::DeclaredBrokers, price::Bill, report::Finding, rules::Checker};
use crate::cli::{checks::shape, flags::Global, session::Session};

/// The options of `validate`.
#[derive(clap::Args)]
pub struct Options {
    /// A file, a directory (read recursively), or - for standard input
    #[arg(short = 'f', long = "filename", value_name = "FILE|DIR", required = true, num_args = 1..)]
    paths: Vec<PathBuf>,
    /// Check against this catalog file instead of the cluster's plans. Needs no cluster
    #[arg(long, value_name = "FILE")]
    catalog: Vec<PathBuf>,
    /// Also send each object to the API server as a dry run. You need permission to write the objects
    #[arg(long, conflicts_with = "catalog")]
    server: bool,
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let (manifests, mut findings) = files::read(&options.paths)?;
    let ours: Vec<_> = manifests
        .iter()
        .filter(|manifest| shape::is_ours(manifest.value()))
        .collect();
    let session = if options.catalog.is_empty() {
        Some(Session::open(global).await?)
    } else {
        None
    };
    let default_namespace = session
        .as_ref()
        .map(|session| &session.namespace)
        .or(global.namespace.as_ref());
    let mut checker = Checker {
        manifests: &manifests,
        default_namespace: default_namespace.map_or("default", String::as_str),
        catalogs: BTreeMap::new(),
        instances: BTreeMap::new(),
        declared: DeclaredBrokers::default(),
        offline: None,
    };
    for manifest in &ours {
        if manifest.kind() == "ServiceBroker" {
            let broker = rules::typed(manifest, checker.default_namespace);
            checker.declared.brokers.extend(broker);
        }
    }
    match &session {
        Some(session) => sources::ask_cluster(session, &ours, &mut checker).await?,
        None => sources::read_catalogs(global, &options.catalog, &ours, &mut checker)?,
    }
    for manifest in &ours {
        let mut faults = checker.check(manifest);
        if let Some(session) = &session
            && options.server
            && shape::faults(manifest.value()).is_empty()
        {
            faults.extend(server::check(session, manifest).await?);
        }
        findings.extend(faults.iter().map(|fault| Finding::new(manifest, fault)));
    }
    findings.extend(doubts::check(&manifests, &ours, checker.default_namespace));
    findings.extend(stable_keys::check(&ours, checker.default_namespace));
    for manifest in &manifests {
        let mut warnings = force::warnings(manifest.value());
        warnings.extend(metadata::warnings(manifest.value()));
        for warning in warnings {
            findings.push(Finding::new(manifest, &warning));
        }
    }
    report::print(global, findings, ours.len(), &Bill::new(&ours, &checker))
}
