//! Follows what an object waits for, from a binding to its instance and on to the broker.

use std::collections::BTreeSet;

use anyhow::Result;
use serde::Serialize;

use super::{
    case::{Surroundings, broker_of},
    remedies::{self, Advice},
};
use crate::{
    api::{Key, Reason, markers},
    cli::{
        catalogs::Catalogs,
        failure::permitted,
        health::{Health, State},
        json::list_at,
        kind::Kind,
        object::Object,
        session::Session,
    },
};

/// One object on the way to the root cause.
#[derive(Serialize)]
pub struct Step {
    pub kind: String,
    #[serde(flatten)]
    pub key: Key,
    #[serde(flatten)]
    pub health: Health,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl Step {
    fn new(kind: Kind, key: &Key, health: Health) -> Self {
        Self {
            kind: kind.name(),
            key: key.clone(),
            health,
            warnings: Vec::new(),
        }
    }

    fn of(object: &Object) -> Self {
        let mut step = Self::new(object.kind, &object.key, object.health());
        step.warnings = markers::mistakes(&object.meta);
        let reported = list_at(&object.value, "/status/warnings").iter();
        step.warnings
            .extend(reported.filter_map(|warning| Some(warning.as_str()?.to_owned())));
        step
    }
}

/// An object that another's trouble may come from.
#[derive(Debug, PartialEq)]
struct Suspect {
    kind: Kind,
    key: Key,
    /// The operator says that it does.
    is_certain: bool,
}

/// The objects from `object` down to the root cause, and the advice for that one.
pub async fn follow(session: &Session, mut object: Object) -> Result<(Vec<Step>, Advice)> {
    let mut chain = Vec::new();
    loop {
        let health = object.health();
        chain.push(Step::of(&object));
        let around = surroundings(session, &object, &health).await?;
        let own_advice = remedies::of(&object, &around);
        if let Some(stuck) = around.dependents.into_iter().find(Object::is_deleting)
            && !chain.iter().any(|step| step.kind == stuck.kind.name())
        {
            object = stuck;
            continue;
        }
        let Some(Suspect {
            kind,
            key,
            is_certain,
        }) = suspect(&object, &health)
        else {
            return Ok((chain, own_advice));
        };
        if chain
            .iter()
            .any(|step| step.kind == kind.name() && step.key == key)
        {
            return Ok((chain, own_advice));
        }
        let is_reported_missing = matches!(
            health.reported(),
            Some(Reason::BrokerNotFound | Reason::InstanceNotFound)
        );
        let found = match permitted(session.object(kind, &key).await)? {
            Err(_) if is_reported_missing => Ok(None),
            found => found,
        };
        match found {
            Ok(Some(cause)) if cause.health().state != State::Ready => object = cause,
            Ok(None) => {
                let mut missing = Health::missing();
                if session.lacks_namespace(&key.namespace).await? {
                    missing.message = format!("namespace {} does not exist", key.namespace);
                }
                chain.push(Step::new(kind, &key, missing));
                return Ok((chain, own_advice));
            }
            Err(_) if is_certain => {
                chain.push(Step::new(kind, &key, Health::hidden("you may not read it")));
                return Ok((chain, remedies::of_hidden(kind, &key)));
            }
            _ => return Ok((chain, own_advice)),
        }
    }
}

fn suspect(object: &Object, health: &Health) -> Option<Suspect> {
    if object.kind == Kind::Broker || health.state.is_at_rest() {
        return None;
    }
    match health.reported()? {
        Reason::InstanceNotFound
        | Reason::InstanceNotReady
        | Reason::InstanceSuspended
        | Reason::InstanceLost
            if object.kind != Kind::Instance =>
        {
            Some(Suspect {
                kind: Kind::Instance,
                key: object.instance()?,
                is_certain: true,
            })
        }
        Reason::BrokerNotFound | Reason::BrokerNotReady | Reason::BrokerDeleting => Some(Suspect {
            kind: Kind::Broker,
            key: broker_of(object)?,
            is_certain: true,
        }),
        reason if remedies::is_about_the_connection(reason) => Some(Suspect {
            kind: Kind::Broker,
            key: object.broker()?,
            is_certain: false,
        }),
        _ => None,
    }
}

/// Reads what the advice for this reason needs to know.
async fn surroundings(session: &Session, object: &Object, health: &Health) -> Result<Surroundings> {
    let namespace = &object.key.namespace;
    let mut around = Surroundings {
        operator_namespace: session.operator_namespace.clone(),
        dependents: dependents(session, object, health).await?,
        ..Default::default()
    };
    match health.reported() {
        Some(Reason::BrokerNotFound | Reason::ServiceNotFound | Reason::AmbiguousBroker) => {
            let named = object.broker().unwrap_or_default().namespace;
            let catalogs = Catalogs::load(session, namespace, &[&named]).await?;
            for (broker, plan) in catalogs.orderable(false) {
                around.offers.insert((broker, plan.service.name.clone()));
            }
        }
        Some(Reason::InstanceNotFound) => {
            let named = object.instance().unwrap_or_default().namespace;
            for scope in BTreeSet::from([namespace, &named]) {
                let instances =
                    permitted(session.objects(Kind::Instance, scope).await)?.unwrap_or_default();
                around
                    .instances
                    .extend(instances.into_iter().map(|instance| instance.key));
            }
        }
        _ => {}
    }
    Ok(around)
}

/// What holds up the object's deletion.
async fn dependents(session: &Session, object: &Object, health: &Health) -> Result<Vec<Object>> {
    match health.reported() {
        Some(Reason::HasBindings) => session.bindings_of(&object.key).await,
        Some(Reason::HasInstances) => {
            let mut instances = match permitted(session.objects(Kind::Instance, "").await)? {
                Ok(all) => all,
                Err(_) => permitted(session.objects(Kind::Instance, &object.key.namespace).await)?
                    .unwrap_or_default(),
            };
            instances.retain(|instance| instance.broker().as_ref() == Some(&object.key));
            Ok(instances)
        }
        _ => Ok(Vec::new()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::object::tests::showing;

    #[test]
    fn a_broker_that_is_not_chosen_yet_is_found_by_its_mention() {
        let message = "waiting for the catalog of ServiceBroker osb-system/db.eu: no answer";
        let instance = showing(Kind::Instance, "Reconciling", "BrokerNotReady", message);
        assert_eq!(
            suspect(&instance, &instance.health()),
            Some(Suspect {
                kind: Kind::Broker,
                key: Key::new("osb-system", "db.eu"),
                is_certain: true
            })
        );
    }
}
