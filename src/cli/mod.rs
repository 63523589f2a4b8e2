//! `kubectl osb`. It speaks only to the Kubernetes API, with the user's own rights.
//!
//! `arguments` lists the verbs, and `commands` has a file or a folder for each. The other modules are what they share.

mod arguments;
mod catalogs;
mod checks;
mod client;
mod commands;
mod connection;
mod cost;
mod examples;
mod failure;
mod flags;
mod gitops;
mod health;
mod input;
mod invocation;
mod json;
mod kind;
mod limits;
mod naming;
mod object;
mod remedy;
mod resource;
mod rights;
mod session;
mod shell;
mod terminal;
mod wait;
mod write;

use std::process::ExitCode;

use anyhow::Result;

use self::{
    arguments::{Arguments, Command},
    commands::{
        action, bind, catalog, completion, deprovision, explain, migrate, provision, resume, retry,
        rotate, suspend, tree, unbind, update, validate, version, why,
    },
    naming::Usage,
    remedy::{Obstacle, Remedy},
};

/// Runs the plugin with the process's arguments.
#[must_use]
pub fn main() -> ExitCode {
    match run_to_the_end() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => report(&error),
    }
}

fn report(error: &anyhow::Error) -> ExitCode {
    terminal::tell(&format!("error: {error:#}"));
    if let Some(obstacle) = error.downcast_ref::<Obstacle>() {
        for line in obstacle.remedies.iter().flat_map(Remedy::lines) {
            terminal::tell(&line);
        }
    }
    ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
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
        completion::answer(Arguments::definition(), typed).await;
        return Ok(());
    }
    let Arguments { global, command } = Arguments::from_process();
    anyhow::ensure!(
        global.output != Some(flags::Format::Csv) || matches!(command, Command::Cost(_)),
        "only `kubectl osb cost` has -o csv; use -o json, -o yaml or -o wide"
    );
    match command {
        Command::Catalog(options) => catalog::run(&global, options).await,
        Command::Explain(options) => explain::run(&global, options).await,
        Command::Provision(options) => provision::run(&global, options).await,
        Command::Update(options) => update::run(&global, options).await,
        Command::Bind(options) => bind::run(&global, options).await,
        Command::Action(options) => action::run(&global, options).await,
        Command::Unbind(options) => unbind::run(&global, options).await,
        Command::Deprovision(options) => deprovision::run(&global, options).await,
        Command::Rotate(options) => rotate::run(&global, options).await,
        Command::Suspend { target, yes } => suspend::run(&global, target, yes).await,
        Command::Resume(target) => resume::run(&global, target).await,
        Command::Retry(target) => retry::run(&global, target).await,
        Command::Tree(options) => tree::run(&global, options).await,
        Command::Why(object) => why::run(&global, object).await,
        Command::Cost(options) => commands::cost::run(&global, options).await,
        Command::Validate(options) => validate::run(&global, options).await,
        Command::Migrate(options) => migrate::run(&global, options).await,
        Command::Version(options) => version::run(&global, options).await,
        Command::Completion { shell } => {
            completion::print_script(shell, Arguments::definition());
            Ok(())
        }
    }
}
