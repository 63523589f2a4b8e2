//! Gives the checker its plans and live instances, from the cluster or from catalog files.

use std::{collections::BTreeSet, path::PathBuf};

use anyhow::{Result, bail};

use super::{
    files,
    manifest::Manifest,
    offline::Offline,
    rules::{self, Checker},
};
use crate::{
    api::{FromNamespaces, Key},
    cli::{
        catalogs::{self, Catalogs},
        failure::permitted,
        flags::{DEFAULT_OPERATOR_NAMESPACE, Global},
        json::reference_at,
        kind::Kind,
        session::Session,
        terminal,
    },
};

/// The namespaces of the instances that the manifests are, or refer to.
fn namespaces(ours: &[&Manifest], default_namespace: &str) -> BTreeSet<String> {
    let mut namespaces = BTreeSet::new();
    for manifest in ours {
        if !["ServiceInstance", "ServiceBinding"].contains(&manifest.kind()) {
            continue;
        }
        let instance = match reference_at(manifest.value(), "/spec/instanceRef") {
            Some(referred) if !referred.namespace.is_empty() => referred,
            _ => manifest.key(default_namespace),
        };
        namespaces.insert(instance.namespace);
    }
    namespaces
}

pub fn read_catalogs(
    global: &Global,
    paths: &[PathBuf],
    ours: &[&Manifest],
    checker: &mut Checker,
) -> Result<()> {
    let home = &global.operator_namespace;
    let mut all = Vec::new();
    let mut stand_ins = Vec::new();
    for path in paths {
        let stand_in = catalogs::open_broker(&Key::new(home, &path.to_string_lossy()));
        let plans = files::catalog(path, &stand_in)?;
        for (key, plans) in catalogs::by_broker(plans) {
            let entry = catalogs::broker_catalog(catalogs::open_broker(&key), plans);
            if key == Key::of(&stand_in.metadata) {
                stand_ins.push(entry);
            } else {
                all.push(entry);
            }
        }
    }
    let unplaced = |kind: &str| {
        let mut keys = BTreeSet::new();
        for manifest in ours.iter().filter(|manifest| manifest.kind() == kind) {
            if global.namespace.is_none() && manifest.key("").namespace.is_empty() {
                keys.insert(manifest.key(checker.default_namespace));
            }
        }
        keys
    };
    let offline = Offline {
        stand_ins: Catalogs::new(home, home, stand_ins),
        unplaced_instances: unplaced("ServiceInstance"),
        unplaced_brokers: unplaced("ServiceBroker"),
        knows_operator_namespace: home != DEFAULT_OPERATOR_NAMESPACE
            || all.iter().any(|entry| entry.key().namespace == *home),
    };
    for broker in &checker.declared.brokers {
        // The namespaces that it allows cannot be checked without a cluster.
        let mut open = broker.clone();
        open.spec.allowed_namespaces.from = Some(FromNamespaces::All);
        if let Some(Ok(own)) = rules::static_catalog(&open) {
            all.retain(|saved| !offline.is_same_broker(&own.key(), &saved.key()));
            all.push(own);
        }
    }
    for namespace in namespaces(ours, checker.default_namespace) {
        checker.catalogs.insert(
            namespace.clone(),
            Catalogs::new(&namespace, home, all.clone()),
        );
    }
    checker.offline = Some(offline);
    Ok(())
}

pub async fn ask_cluster(
    session: &Session,
    ours: &[&Manifest],
    checker: &mut Checker<'_>,
) -> Result<()> {
    let mut named = Vec::new();
    // Brokers in the files that carry their own catalog, and so replace the cluster's.
    let mut declared = Vec::new();
    for manifest in ours {
        if let Some(namespace) = manifest.value()["spec"]["brokerRef"]["namespace"].as_str() {
            named.push(namespace);
        }
    }
    for broker in &checker.declared.brokers {
        if let Some(Ok(catalog)) = rules::static_catalog(broker) {
            declared.push(catalog);
        }
    }
    for namespace in namespaces(ours, checker.default_namespace) {
        let mut catalogs = Catalogs::load(session, &namespace, &named).await?;
        match catalogs.missing_rights.first() {
            Some(advice) if catalogs.all.is_empty() => bail!("{advice}, or pass --catalog FILE"),
            Some(advice) => terminal::tell(&format!(
                "note: some plans may be missing, because {advice}"
            )),
            None => {}
        }
        catalogs
            .all
            .retain(|live| !declared.iter().any(|entry| entry.key() == live.key()));
        catalogs.all.extend(declared.iter().cloned());
        let instances =
            permitted(session.objects(Kind::Instance, &namespace).await)?.unwrap_or_default();
        for instance in instances {
            checker.instances.insert(instance.key.clone(), instance);
        }
        checker.catalogs.insert(namespace, catalogs);
    }
    Ok(())
}
