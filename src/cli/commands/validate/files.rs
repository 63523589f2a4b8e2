//! Finds the manifests in files and folders, and the plans in a catalog file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::Value;

use super::{
    kubectl_yaml,
    manifest::{self, Manifest},
    report::Finding,
};
use crate::{
    api::{ServiceBroker, ServicePlan},
    catalog::parse,
    cli::{checks::fault::Severity, input},
    util::document,
};

/// Hidden entries and links to folders are passed over, so that no walk can loop.
fn walk(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = folder
        .read_dir()
        .and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries
        .iter()
        .filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'))
    {
        let path = entry.path();
        let is_manifest = |ending| {
            path.extension()
                .is_some_and(|own| own.eq_ignore_ascii_case(ending))
        };
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            walk(&path, files)?;
        } else if ["yaml", "yml", "json"].into_iter().any(is_manifest) && path.is_file() {
            files.push(path);
        }
    }
    Ok(())
}

pub fn parse(file: &str, bytes: &[u8]) -> Result<Vec<Manifest>, Finding> {
    let documents = document::decode(bytes)
        .and_then(|text| document::documents(kubectl_yaml::normalize(&text).as_bytes()));
    let documents = documents.map_err(|cause| {
        let digits = cause
            .split_once("line ")
            .and_then(|(_, rest)| rest.split(|c: char| !c.is_ascii_digit()).next());
        let line = digits.and_then(|digits| digits.parse().ok()).unwrap_or(1);
        Finding {
            file: file.into(),
            line,
            severity: Severity::Error,
            message: format!("the file {cause}"),
        }
    })?;
    let mut manifests = Vec::new();
    for document in documents {
        manifest::unpack(Manifest::new(file, document), &mut manifests);
    }
    Ok(manifests)
}

/// The manifests of every kind, and a finding for each file that cannot be parsed.
pub fn read(paths: &[PathBuf]) -> Result<(Vec<Manifest>, Vec<Finding>)> {
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        if path.is_dir() {
            walk(path, &mut files)?;
        } else {
            files.push(path.clone());
        }
        ensure!(
            files.len() > before,
            "{} has no .yaml, .yml or .json file; check the path",
            path.display()
        );
    }
    let mut manifests = Vec::new();
    let mut findings = Vec::new();
    for file in files {
        match parse(&file.to_string_lossy(), &input::read(&file)?) {
            Ok(found) => manifests.extend(found),
            Err(finding) => findings.push(finding),
        }
    }
    // A pipeline whose earlier step has failed must not pass.
    ensure!(
        !(manifests.is_empty() && findings.is_empty()),
        "the input is empty; check the command or file that it came from"
    );
    Ok((manifests, findings))
}

/// The plans that a broker with that OSB catalog would have. The error completes "the catalog ...".
pub fn plans_of(broker: &ServiceBroker, catalog: &str) -> Result<Vec<ServicePlan>, String> {
    let (specs, _) = parse::plans(catalog.as_bytes(), broker)?;
    let object = |spec| {
        let mut plan = ServicePlan::new(&parse::object_name(&spec), spec);
        plan.metadata
            .namespace
            .clone_from(&broker.metadata.namespace);
        plan
    };
    Ok(specs.into_iter().map(object).collect())
}

/// Takes a broker's answer to `GET /v2/catalog`, or what `kubectl osb catalog -o json` prints.
pub fn catalog(path: &Path, broker: &ServiceBroker) -> Result<Vec<ServicePlan>> {
    let wrong = |cause: String| {
        let remedy = "pass a file with a broker's response to GET /v2/catalog, or the output of kubectl osb catalog -o json";
        anyhow!("the catalog {} {cause}; {remedy}", path.display())
    };
    let (mut fields, _) = document::object_with_doubt(&input::read(path)?).map_err(wrong)?;
    match fields.remove("items") {
        Some(items) => serde_json::from_value(items)
            .map_err(|_| wrong("has items that are not ServicePlans".into())),
        None => plans_of(broker, &Value::Object(fields).to_string()).map_err(wrong),
    }
}
