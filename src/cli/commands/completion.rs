//! `completion`: scripts for shells, and answers for kubectl's own completion. `root` is the whole command line's definition.

use std::time::Duration;

use clap::{FromArgMatches, ValueEnum};

use crate::cli::{
    catalogs::Catalogs, checks::shape, flags::Global, kind::Kind, session::Session, shell, terminal,
};

pub const VERB: &str = "__complete";
const TIMEOUT: Duration = Duration::from_secs(3);

/// Whom a completion script is for.
#[derive(Clone, Copy, ValueEnum)]
pub enum Shell {
    /// For `kubectl osb` in any shell; save it on the PATH as kubectl_complete-osb
    Kubectl,
    Bash,
    Zsh,
    Fish,
    Powershell,
}

pub fn print_script(shell: Shell, mut root: clap::Command) {
    let shell = match shell {
        Shell::Kubectl => {
            return terminal::write_trusted(&format!(
                "#!/bin/sh\nexec kubectl-osb {VERB} \"$@\"\n"
            ));
        }
        Shell::Bash => clap_complete::Shell::Bash,
        Shell::Zsh => clap_complete::Shell::Zsh,
        Shell::Fish => clap_complete::Shell::Fish,
        Shell::Powershell => clap_complete::Shell::PowerShell,
    };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut root, "kubectl-osb", &mut script);
    terminal::write_trusted(&String::from_utf8_lossy(&script));
}

/// What can stand at the cursor.
#[derive(Debug, PartialEq)]
pub enum Wanted {
    Words(Vec<String>),
    Files,
    Plans,
    /// The plans of this instance's service.
    PlansOf(String),
    Names(Kind),
    Labels,
}

pub fn wanted(mut root: clap::Command, before: &[String], partial: &str) -> Wanted {
    root.build();
    let mut command = &root;
    let mut positionals = Vec::new();
    // A flag whose value is the next word.
    let mut open_flag = None;
    for word in before {
        if open_flag.take().is_some() {
            continue;
        }
        if word.starts_with('-') {
            let is_named = |flag: &&clap::Arg| spellings(flag).contains(word);
            let takes_next = |flag: &&clap::Arg| {
                flag.get_action().takes_values() && !flag.is_require_equals_set()
            };
            open_flag = command.get_arguments().find(is_named).filter(takes_next);
        } else if let Some(verb) = command.find_subcommand(word) {
            command = verb;
        } else {
            positionals.push(word.as_str());
        }
    }
    let values = |argument: &clap::Arg| match argument.get_value_hint() {
        clap::ValueHint::AnyPath => Wanted::Files,
        _ => Wanted::Words(
            argument
                .get_possible_values()
                .iter()
                .map(|value| value.get_name().into())
                .collect(),
        ),
    };
    let verb = command.get_name();
    // In KIND NAME, the name takes the place of the first argument.
    let mut kind = None;
    if own_kind(verb).is_some() || ["why", "retry"].contains(&verb) {
        kind = positionals.first().and_then(|word| Kind::parse(word));
    }
    let positionals = &positionals[usize::from(kind.is_some())..];
    match (open_flag, verb, positionals.len()) {
        (Some(flag), "update", 1) if flag.get_id() == "plan" => {
            Wanted::PlansOf(positionals[0].rsplit('/').next().unwrap_or_default().into())
        }
        (Some(flag), ..) => values(flag),
        _ if partial.starts_with('-') => {
            Wanted::Words(command.get_arguments().flat_map(spellings).collect())
        }
        _ if command.has_subcommands() => Wanted::Words(
            command
                .get_subcommands()
                .map(|verb| verb.get_name().into())
                .collect(),
        ),
        (_, "explain", 0) | (_, "provision", 1) => Wanted::Plans,
        (_, _, 0) if let Some(kind) = kind => Wanted::Names(kind),
        (_, "why" | "retry", 0) => Wanted::Labels,
        (_, _, 0) if let Some(kind) = own_kind(verb) => {
            if partial.contains('/') {
                Wanted::Labels
            } else {
                Wanted::Names(kind)
            }
        }
        (_, "action", 1) => Wanted::Words(
            shape::action_fields()
                .map(|(field, _)| field.clone())
                .collect(),
        ),
        _ => command
            .get_positionals()
            .nth(positionals.len())
            .map_or(Wanted::Words(Vec::new()), values),
    }
}

/// The kind of a verb's first argument, if that is always the same.
fn own_kind(verb: &str) -> Option<Kind> {
    match verb {
        "bind" | "update" | "deprovision" | "suspend" | "resume" | "action" => Some(Kind::Instance),
        "unbind" | "rotate" => Some(Kind::Binding),
        _ => None,
    }
}

fn spellings(flag: &clap::Arg) -> Vec<String> {
    let mut spellings = Vec::new();
    if let Some(long) = flag.get_long() {
        spellings.push(format!("--{long}"));
    }
    if let Some(short) = flag.get_short() {
        spellings.push(format!("-{short}"));
    }
    spellings
}

async fn look_up(
    root: clap::Command,
    before: &[String],
    wanted: &Wanted,
) -> anyhow::Result<Vec<String>> {
    let line = std::iter::once("kubectl-osb").chain(before.iter().map(String::as_str));
    let global = Global::from_arg_matches(&root.ignore_errors(true).try_get_matches_from(line)?)?;
    let session = Session::connect(&global).await?;
    let mut found = Vec::new();
    if *wanted == Wanted::Plans {
        let catalogs = Catalogs::load(&session, &session.namespace, &[]).await?;
        for (_, plan) in catalogs.orderable(false) {
            found.push(format!("{}/{}", plan.service.name, plan.name));
        }
    }
    if let Wanted::PlansOf(name) = wanted {
        let instance = session.existing(Kind::Instance, name).await?;
        let broker = instance.broker().unwrap_or_default();
        let catalogs = Catalogs::load(&session, &session.namespace, &[&broker.namespace]).await?;
        for (key, plan) in catalogs.orderable(true) {
            if key == broker && plan.service.id == instance.text("/status/serviceID") {
                found.push(plan.name.clone());
            }
        }
    }
    for kind in [Kind::Broker, Kind::Instance, Kind::Binding, Kind::Action] {
        if [Wanted::Labels, Wanted::Names(kind)].contains(wanted) {
            let objects = session.objects(kind, &session.namespace).await;
            for object in objects.unwrap_or_default() {
                if *wanted == Wanted::Labels {
                    found.push(object.label());
                } else {
                    found.push(object.key.name);
                }
            }
        }
    }
    // Completion scripts hand these words to the shell.
    found.retain(|word| shell::quote(word) == *word);
    Ok(found)
}

/// Prints a candidate a line, then `:0` to let the shell offer files, or `:4` not to.
pub async fn answer(root: clap::Command, typed: &[String]) {
    let (partial, before) = typed
        .split_last()
        .map_or(("", typed), |(last, before)| (last, before));
    let candidates = match wanted(root.clone(), before, partial) {
        Wanted::Files => return terminal::say(":0"),
        Wanted::Words(words) => words,
        wanted => match tokio::time::timeout(TIMEOUT, look_up(root, before, &wanted)).await {
            Ok(Ok(words)) => words,
            // An error would land in the middle of the line that is being typed.
            _ => Vec::new(),
        },
    };
    for word in candidates {
        if word.starts_with(partial) {
            terminal::say(&word);
        }
    }
    terminal::say(":4");
}
