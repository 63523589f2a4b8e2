//! `kubectl osb`. It speaks only to the Kubernetes API, with the user's own rights.
//!
//! `arguments` lists the verbs, and `commands` has a file or a folder for each. The other modules are what they share.

mod arguments;
mod catalogs;
mod checks;
mod client;
mod commands;
mod cost;
mod failure;
mod flags;
mod gitops;
mod health;
mod input;
mod json;
mod kind;
mod limits;
mod object;
mod resource;
mod session;
mod shell;
mod terminal;
mod wait;
mod write;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};

use self::{
    arguments::{Arguments, Command},
    commands::{
        action, bind, catalog, completion, deprovision, explain, migrate, provision, resume, retry,
        rotate, suspend, tree, unbind, validate, why,
    },
};

/// Runs the plugin with the process's arguments.
#[must_use]
pub fn main() -> ExitCode {
    match run_to_the_end() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::tell(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn run_to_the_end() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(run());
    // A name lookup that hangs must not keep the process.
    runtime.shutdown_background();
    result?;
    terminal::check_written()
}

async fn run() -> Result<()> {
    let words: Vec<_> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    if let Some((verb, typed)) = words.split_first()
        && verb == completion::VERB
    {
        completion::answer(Arguments::command(), typed).await;
        return Ok(());
    }
    let Arguments { global, command } = Arguments::parse();
    anyhow::ensure!(
        global.output != Some(flags::Format::Csv) || matches!(command, Command::Cost(_)),
        "only `kubectl osb cost` has -o csv; use -o json, -o yaml or -o wide"
    );
    match command {
        Command::Catalog(options) => catalog::run(&global, options).await,
        Command::Explain(options) => explain::run(&global, options).await,
        Command::Provision(options) => provision::run(&global, options).await,
        Command::Bind(options) => bind::run(&global, options).await,
        Command::Action(options) => action::run(&global, options).await,
        Command::Unbind(options) => unbind::run(&global, options).await,
        Command::Deprovision(options) => deprovision::run(&global, options).await,
        Command::Rotate(options) => rotate::run(&global, options).await,
        Command::Suspend { target, yes } => suspend::run(&global, target, yes).await,
        Command::Resume(target) => resume::run(&global, target).await,
        Command::Retry { object, writing } => retry::run(&global, object, writing).await,
        Command::Tree(options) => tree::run(&global, options).await,
        Command::Why { object } => why::run(&global, object).await,
        Command::Cost(options) => commands::cost::run(&global, options).await,
        Command::Validate(options) => validate::run(&global, options).await,
        Command::Migrate(options) => migrate::run(&global, options).await,
        Command::Completion { shell } => {
            completion::print_script(shell, Arguments::command());
            Ok(())
        }
    }
}
