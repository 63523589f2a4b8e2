//! The controller's process: start-up, leadership, probes, shutdown.

mod election;
mod etcd_restore;
mod flags;
mod housekeeping;
mod leadership;
mod lease;
mod metering;
mod process;
mod server;
mod telemetry;
mod watches;

use std::{io::Write, path::Path, process::ExitCode, sync::Arc};

use anyhow::{Context as _, Result};
use clap::Parser;
use tokio::runtime::Builder;

use self::{
    flags::{Command, Run},
    process::Process,
};
use crate::{api::crd, util::document};

/// Runs `osb-operator` with the process's arguments.
#[must_use]
pub fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Crds { out_dir } => write_crds(out_dir.as_deref()),
        Command::Run(flags) => start(*flags),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn write_crds(folder: Option<&Path>) -> Result<()> {
    for (plural, crd) in crd::all() {
        let yaml = format!("---\n{}", document::to_yaml(&crd)?);
        match folder {
            Some(folder) => {
                let path = folder.join(format!("{plural}.yaml"));
                std::fs::create_dir_all(folder)
                    .and_then(|()| std::fs::write(&path, yaml))
                    .with_context(|| format!("cannot write {}", path.display()))?;
            }
            None => std::io::stdout()
                .write_all(yaml.as_bytes())
                .context("cannot print the CRDs")?,
        }
    }
    Ok(())
}

/// The controllers have one thread, since handing tasks between threads costs more than their work. The Lease, the probes
/// and metering have another, so that a busy controller delays none of them.
fn start(flags: Run) -> Result<()> {
    let _telemetry = telemetry::start(&flags)?;
    let one_thread = || {
        Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
    };
    let (controllers, services) = (one_thread()?, one_thread()?);
    let run = || {
        let Some(process) = services.block_on(Process::start(Arc::new(flags)))? else {
            return Ok(());
        };
        let leading = controllers.spawn(async { (process.lead().await, process) });
        let (result, process) = controllers.block_on(leading)?;
        services.block_on(process.finish());
        result
    };
    let result = run();
    controllers.shutdown_background();
    services.shutdown_background();
    result
}
