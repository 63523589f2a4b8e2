//! `why`: finds the root cause of a problem, and says what fixes it.

mod case;
mod corrections;
mod missing_sources;
mod remedies;
mod trace;

use anyhow::{Result, bail};
use serde_json::json;

use self::{remedies::Advice, trace::Step};
use crate::{
    api::Reason,
    cli::{
        flags::Global,
        invocation,
        kind::Kind,
        naming::ObjectWords,
        object::Object,
        remedy::{self, Remedy},
        session::Session,
        terminal,
    },
};

pub async fn run(global: &Global, words: ObjectWords) -> Result<()> {
    let named = words.read(None)?;
    let session = Session::open_in_namespace(&named.scope(global)?).await?;
    let object = start(&session, named.kind, &named.name).await?;
    let (chain, Advice { remedies, general }) = trace::follow(&session, object).await?;
    let remedies = remedy::for_user(&session, remedies).await;
    if let Some(format) = global.structured() {
        let mut answer = json!({"chain": chain, "cures": remedies});
        if let Some(reason) = general {
            answer["meaning"] = json!(reason.meaning());
            if let Some(remedy) = reason.remedy() {
                answer["remedy"] = json!(remedy);
            }
        }
        return terminal::show(format, &answer);
    }
    print_chain(&chain);
    print_advice(general, &remedies);
    let is_well = chain
        .iter()
        .all(|step| step.health.state.is_at_rest() && step.warnings.is_empty());
    if is_well && remedies.is_empty() && general.and_then(Reason::remedy).is_none() {
        terminal::say("");
        terminal::say("There is nothing to fix.");
    }
    Ok(())
}

/// A Secret has no conditions, so its binding stands for it.
async fn start(session: &Session, kind: Kind, name: &str) -> Result<Object> {
    if kind != Kind::Secret {
        return session.existing(kind, name).await;
    }
    let namespace = &session.namespace;
    for binding in session.objects(Kind::Binding, namespace).await? {
        if binding.secret_name() == name {
            return Ok(binding);
        }
    }
    let tree = invocation::command_in_namespace("kubectl osb tree");
    bail!(
        "no binding in namespace {namespace} writes Secret {name}; to see the bindings and their Secrets, run: {tree}"
    )
}

fn print_chain(chain: &[Step]) {
    for (
        depth,
        Step {
            kind,
            key,
            health,
            warnings,
        },
    ) in chain.iter().enumerate()
    {
        let lead = if depth == 0 {
            String::new()
        } else {
            format!("{}└─ ", "   ".repeat(depth - 1))
        };
        let headline = format!(
            "{lead}{kind} {key} is {:?} ({})",
            health.state, health.reason
        );
        terminal::say_in(health.state.colour(), &headline);
        let indent = "   ".repeat(depth + 1);
        terminal::say(&format!("{indent}{}", health.message));
        for warning in warnings {
            terminal::say(&format!("{indent}warning: {warning}"));
        }
    }
}

fn print_advice(general: Option<Reason>, remedies: &[Remedy]) {
    let general_remedy = general.and_then(Reason::remedy);
    if let Some(reason) = general {
        terminal::say("");
        terminal::say(&format!("{reason}: {}.", reason.meaning()));
    }
    if let Some(remedy) = general_remedy {
        terminal::say(&format!("{remedy}."));
    }
    for remedy in remedies {
        terminal::say("");
        for line in remedy.lines() {
            terminal::say(&line);
        }
    }
}
