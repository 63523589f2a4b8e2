//! A broker together with its plans, and the choice among several.

use std::sync::Arc;

use kube::core::ObjectMeta;
use serde_json::{Map, Value};

use super::{
    plan::{Plan, Purpose},
    plans::Catalog,
};
use crate::{
    api::{
        Condition, Key, Reason, Reporting, ServiceBroker, ServiceInstanceSpec, Severity, Validation,
    },
    util::text,
};

/// A ServiceBroker with the plans that it offers.
#[derive(Clone)]
pub struct BrokerCatalog {
    pub broker: Arc<ServiceBroker>,
    pub catalog: Arc<Catalog>,
}

impl BrokerCatalog {
    /// The broker's namespace and name.
    pub fn key(&self) -> Key {
        Key::of(&self.broker.metadata)
    }

    /// Waits until all plans are written, since half a catalog may make a wrong plan look like the only one.
    pub fn check_loaded(&self) -> Result<(), Condition> {
        let offered = self.catalog.plans.partition_point(|plan| !plan.removed);
        if let Some(announced) = self.broker.status().plans
            && offered >= announced as usize
        {
            return Ok(());
        }
        let mut message = format!("waiting for the catalog of ServiceBroker {}", self.key());
        let progress = self.broker.progress();
        if !progress.is_ready()
            && let Some(why) = progress.headline()
        {
            message = format!("{message}: {}", why.message);
        }
        Err(Condition::waiting(Reason::BrokerNotReady, message))
    }

    /// Checks parameters as they will be sent. Under `validation: Warn` a fault is only the warning that this returns.
    pub fn check_parameters(
        &self,
        plan: &Plan,
        purpose: Purpose,
        parameters: Option<&Value>,
        added: Map<String, Value>,
    ) -> Result<Option<Condition>, Condition> {
        let faults = plan.faults_as_sent(purpose, parameters, added);
        if faults.is_empty() {
            return Ok(None);
        }
        let describe = |(pointer, cause): &(String, String)| {
            format!("parameters{}: {cause}", pointer.replace('/', "."))
        };
        let faults: Vec<_> = faults.iter().map(describe).collect();
        let faults = text::fit(&faults.join("; "), 600);
        let name = text::fit(&plan.name, 80);
        if self.broker.spec.parameters.validation == Some(Validation::Warn) {
            let message = format!(
                "the parameters do not match the schema of plan {name}, but the operator sends them anyway: {faults}"
            );
            return Ok(Some(Condition::new(
                Severity::Warning,
                Reason::InvalidParameters,
                message,
            )));
        }
        let remedy = match purpose {
            Purpose::Update => "Correct them, or undo the changes that the plan does not allow",
            Purpose::Create | Purpose::Bind => "Correct them",
        };
        Err(Condition::stalled(
            Reason::InvalidParameters,
            format!(
                "the parameters are invalid for plan {name}: {faults}. {remedy}; if the schema is wrong, the broker's \
                 owner can set its spec.parameters.validation: Warn"
            ),
        ))
    }

    /// Stalls unless the broker is open to the namespace.
    pub fn check_access(&self, namespace: &ObjectMeta) -> Result<(), Condition> {
        if self.broker.admits(namespace) {
            return Ok(());
        }
        let namespace = namespace.name.as_deref().unwrap_or_default();
        Err(Condition::stalled(
            Reason::NotAllowed,
            format!(
                "ServiceBroker {} does not allow namespace {namespace}; its owner can add the namespace to \
                 spec.allowedNamespaces",
                self.key()
            ),
        ))
    }

    /// Whether the service that `spec` names has the plan that it names on offer.
    fn offers_plan(&self, spec: &ServiceInstanceSpec) -> bool {
        let Some(wanted) = &spec.plan else {
            return false;
        };
        for service in self.catalog.services_named(&spec.service) {
            for plan in self.catalog.plans_of(&service.id) {
                if !plan.removed && (plan.id == *wanted || plan.name == *wanted) {
                    return true;
                }
            }
        }
        false
    }
}

/// The one broker that offers an instance's service to its namespace.
///
/// `candidates` is the broker that brokerRef names, or else all in the instance's namespace and in the operator's.
pub fn choose_broker<'a>(
    spec: &ServiceInstanceSpec,
    namespace: &ObjectMeta,
    candidates: &'a [BrokerCatalog],
) -> Result<&'a BrokerCatalog, Condition> {
    let open = open_to(namespace, candidates)?;
    // A broker that has only just arrived may offer the service too.
    for candidate in &open {
        if candidate.broker.progress().conditions.is_empty() {
            candidate.check_loaded()?;
        }
    }
    let mut matches = open.clone();
    matches.retain(|candidate| candidate.catalog.has_service(&spec.service));
    if matches.len() > 1 && matches.iter().any(|candidate| candidate.offers_plan(spec)) {
        matches.retain(|candidate| candidate.offers_plan(spec));
    }
    match matches.as_slice() {
        [only] => {
            only.check_loaded()?;
            Ok(only)
        }
        [] => {
            for candidate in &open {
                candidate.check_loaded()?;
            }
            Err(service_not_found(&spec.service, &open))
        }
        several => Err(ambiguous_broker(several)),
    }
}

/// The brokers that admit the namespace. Fails if none does.
fn open_to<'a>(
    namespace: &ObjectMeta,
    candidates: &'a [BrokerCatalog],
) -> Result<Vec<&'a BrokerCatalog>, Condition> {
    let open: Vec<_> = candidates
        .iter()
        .filter(|candidate| candidate.broker.admits(namespace))
        .collect();
    if !open.is_empty() {
        return Ok(open);
    }
    for candidate in candidates {
        candidate.check_access(namespace)?;
    }
    Err(Condition::waiting(
        Reason::BrokerNotFound,
        "there is no ServiceBroker in this namespace or the operator's; create one, or name one in brokerRef",
    ))
}

fn service_not_found(service: &str, brokers: &[&BrokerCatalog]) -> Condition {
    let offered = brokers
        .iter()
        .flat_map(|broker| broker.catalog.first_plans())
        .filter(|plan| !plan.removed)
        .map(|plan| plan.service.name.as_str());
    let names = text::nearest(service, offered);
    let instead = if names.is_empty() {
        "no services are available".into()
    } else {
        format!("available services: {names}")
    };
    let message = format!("no broker offers the service {service:?}; {instead}");
    Condition::waiting(Reason::ServiceNotFound, message)
}

fn ambiguous_broker(brokers: &[&BrokerCatalog]) -> Condition {
    let mut names: Vec<_> = brokers
        .iter()
        .map(|broker| broker.key().to_string())
        .collect();
    names.sort();
    let message = format!(
        "the brokers {} all offer this service; set spec.brokerRef to one of them",
        text::list(&names)
    );
    Condition::stalled(Reason::AmbiguousBroker, message)
}
