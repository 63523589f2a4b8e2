//! The findings, each with its file and line, and how they are printed.

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::json;

use super::{manifest::Manifest, price::Bill};
use crate::{
    cli::{
        checks::fault::{Fault, Severity},
        flags::Global,
        terminal::{self, Colour},
    },
    util::text,
};

/// A fault, with the file and the line that it is on.
#[derive(Debug, Serialize)]
pub struct Finding {
    pub file: String,
    pub line: usize,
    pub severity: Severity,
    pub message: String,
}

impl Finding {
    pub fn new(manifest: &Manifest, fault: &Fault) -> Self {
        let object = format!("{} {}", manifest.kind(), manifest.key("").name);
        // A kustomization.yaml may have neither a kind nor a name.
        let message = match text::fit(object.trim(), 300).as_str() {
            "" => fault.to_string(),
            object => format!("{object}: {fault}"),
        };
        Self {
            file: manifest.file.clone(),
            line: manifest.line(&fault.pointer),
            severity: fault.severity,
            message,
        }
    }
}

pub fn print(
    global: &Global,
    mut findings: Vec<Finding>,
    objects: usize,
    bill: &Bill,
) -> Result<()> {
    findings.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
    let errors = findings
        .iter()
        .filter(|finding| finding.severity == Severity::Error)
        .count();
    let summary = format!(
        "objects checked: {objects}, errors: {errors}, warnings: {}",
        findings.len() - errors
    );
    if let Some(format) = global.structured() {
        terminal::show(
            format,
            &json!({"objects": objects, "findings": findings, "cost": bill.as_json()}),
        )?;
    } else {
        for Finding {
            file,
            line,
            severity,
            message,
        } in &findings
        {
            let (word, colour) = if *severity == Severity::Error {
                ("error", Colour::Red)
            } else {
                ("warning", Colour::Yellow)
            };
            terminal::say_in(Some(colour), &format!("{file}:{line}: {word}: {message}"));
        }
        // After an error, standard output has only the findings, for tools that read them.
        let print = if errors == 0 {
            terminal::say
        } else {
            terminal::tell
        };
        for line in bill.lines(global.is_wide()) {
            print(&line);
        }
        if errors == 0 {
            terminal::say(&summary);
        }
    }
    ensure!(errors == 0, "the manifests are not valid ({summary})");
    Ok(())
}
