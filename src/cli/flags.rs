//! The flags that several verbs share, and parsers for their values.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde_json::Number;

use crate::{api::Reference, util::duration::Period};

pub const OPERATOR_NAMESPACE_VARIABLE: &str = "OSB_OPERATOR_NAMESPACE";
pub const DEFAULT_OPERATOR_NAMESPACE: &str = "osb-system";

/// The flags that every verb takes.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Global options")]
pub struct Global {
    /// The namespace to work in [default: that of the kubeconfig context]
    #[arg(short, long, global = true)]
    pub namespace: Option<String>,
    /// The kubeconfig context to use
    #[arg(long, global = true)]
    pub context: Option<String>,
    /// The kubeconfig file to use
    #[arg(long, global = true, value_name = "FILE")]
    pub kubeconfig: Option<PathBuf>,
    /// The user or service account to impersonate
    #[arg(long = "as", global = true, value_name = "USER")]
    pub as_user: Option<String>,
    /// A group to impersonate; repeat the flag for several
    #[arg(long, global = true, value_name = "GROUP")]
    pub as_group: Vec<String>,
    /// The UID to impersonate
    #[arg(long, global = true, value_name = "UID")]
    pub as_uid: Option<String>,
    /// The namespace of the operator and of its shared brokers
    #[arg(
        long,
        global = true,
        value_name = "NAMESPACE",
        env = OPERATOR_NAMESPACE_VARIABLE,
        default_value = DEFAULT_OPERATOR_NAMESPACE
    )]
    pub operator_namespace: String,
    /// The output format; csv is only for cost
    #[arg(short, long, global = true, value_name = "FORMAT")]
    pub output: Option<Format>,
}

/// What `-o` asks for.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Format {
    Json,
    Yaml,
    Wide,
    Csv,
}

impl Global {
    /// The format, if it is one for programs.
    pub fn structured(&self) -> Option<Format> {
        self.output.filter(|format| *format != Format::Wide)
    }

    pub fn is_wide(&self) -> bool {
        self.output == Some(Format::Wide)
    }
}

/// How far a write goes: to the cluster, nowhere, or only to the checks of the API server.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum DryRun {
    None,
    Client,
    Server,
}

/// The flags of every verb that creates, changes or deletes an object.
#[derive(Args)]
pub struct WriteFlags {
    /// Do not change anything. With --dry-run=server, the API server checks the request
    #[arg(
        long,
        value_name = "WHERE",
        default_value = "none",
        default_missing_value = "client"
    )]
    #[arg(num_args = 0..=1, require_equals = true)]
    pub dry_run: DryRun,
    /// Wait until the operator has finished, and show its progress
    #[arg(long)]
    pub wait: bool,
    /// How long to wait with --wait
    #[arg(long, value_name = "DURATION", default_value = "30m")]
    pub timeout: Period,
}

impl WriteFlags {
    pub fn is_real(&self) -> bool {
        self.dry_run == DryRun::None
    }

    pub fn waits(&self) -> bool {
        self.wait && self.is_real()
    }
}

/// `NAME` or `NAMESPACE/NAME`.
pub fn reference(text: &str) -> Result<Reference, String> {
    let (namespace, name) = text
        .split_once('/')
        .map_or((None, text), |(namespace, name)| (Some(namespace), name));
    if name.is_empty() || name.contains('/') || namespace == Some("") {
        return Err("write NAME or NAMESPACE/NAME".into());
    }
    Ok(Reference {
        name: name.into(),
        namespace: namespace.map(Into::into),
    })
}

/// Two parts with `SEPARATOR` between, such as `KEY=VALUE`.
pub fn pair<const SEPARATOR: char>(text: &str) -> Result<(String, String), String> {
    match text.split_once(SEPARATOR) {
        Some((first, second)) if !first.is_empty() => Ok((first.into(), second.into())),
        _ => Err(format!("write two parts, separated by {SEPARATOR}")),
    }
}

/// `COMPONENT=AMOUNT`.
pub fn limit(text: &str) -> Result<(String, Number), String> {
    let (component, amount) = pair::<'='>(text)?;
    // A whole amount stays an integer, since older servers take nothing else.
    let whole = amount.parse::<i64>().ok().map(Number::from);
    let amount = whole
        .or_else(|| Number::from_f64(amount.parse().ok()?))
        .ok_or("the amount must be a number")?;
    Ok((component, amount))
}
