//! `suspend`: sets an instance's `spec.state` to `Suspended`.

use anyhow::{Result, bail};
use serde_json::json;

use crate::{
    api::DesiredState,
    cli::{
        failure::permitted,
        flags::Global,
        gitops::{self, Mutation},
        kind::Kind,
        object::Object,
        session::Session,
        terminal,
        wait::Goal,
        write::{
            change::{self, Target},
            conclude,
        },
    },
};

pub async fn run(global: &Global, Target { object, writing }: Target, yes: bool) -> Result<()> {
    let (session, object) = change::find(global, Some(Kind::Instance), &object).await?;
    check_protocol(&session, &object).await?;
    gitops::warn(&object, Mutation::Spec);
    if !yes && writing.is_real() {
        terminal::confirm(&format!(
            "Suspend instance {}? It cannot be used until you resume it.",
            object.key
        ))?;
    }
    let patch = json!({"spec": {"state": DesiredState::Suspended}});
    let object = change::patch(&session, &writing, object, &patch).await?;
    conclude::conclude(
        global,
        Some(&session),
        &writing,
        object,
        "suspension requested",
        Goal::Settled,
    )
    .await?;
    Ok(())
}

/// Where the user may not read the broker, the operator decides.
async fn check_protocol(session: &Session, instance: &Object) -> Result<()> {
    let key = instance.broker().unwrap_or_default();
    if let Ok(Some(broker)) = permitted(session.object(Kind::Broker, &key).await)?
        && broker.text("/spec/protocol") == "OSB"
    {
        bail!(
            "ServiceBroker {key} uses plain OSB, which has no suspension; to lower the cost, move the instance to a smaller plan"
        );
    }
    Ok(())
}
