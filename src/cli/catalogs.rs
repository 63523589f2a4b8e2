//! The brokers and plans that the user can see, and the operator's own choice among them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::{Result, anyhow};
use k8s_openapi::api::core::v1::Namespace;
use kube::core::ObjectMeta;

use super::{
    failure::{Failure, permitted},
    invocation,
    kind::Kind,
    object::Object,
    resource::{NAMESPACES, PLANS},
    session::Session,
    shell,
};
use crate::{
    api::{
        BrokerStatus, Condition, FromNamespaces, Key, Reason, Reference, ServiceBroker,
        ServiceBrokerSpec, ServiceInstanceSpec, ServicePlan,
    },
    catalog::{BrokerCatalog, Catalog, Plan, choose_broker},
};

/// The brokers that one namespace can choose from, each with its plans.
#[derive(Clone)]
pub struct Catalogs {
    pub all: Vec<BrokerCatalog>,
    pub namespace: ObjectMeta,
    pub operator_namespace: String,
    /// The rights whose lack may have hidden plans.
    pub missing_rights: Vec<String>,
}

/// Stands for a broker of which only the plans are known.
pub fn open_broker(key: &Key) -> ServiceBroker {
    let mut broker = ServiceBroker::new(&key.name, ServiceBrokerSpec::default());
    broker.metadata.namespace = Some(key.namespace.clone());
    broker.spec.allowed_namespaces.from = Some(FromNamespaces::All);
    broker.status = Some(BrokerStatus {
        plans: Some(0),
        ..Default::default()
    });
    broker
}

pub fn broker_catalog(broker: ServiceBroker, plans: Vec<ServicePlan>) -> BrokerCatalog {
    BrokerCatalog {
        broker: Arc::new(broker),
        catalog: Arc::new(Catalog::new(plans.into_iter().map(Arc::new).collect())),
    }
}

pub fn by_broker(plans: Vec<ServicePlan>) -> BTreeMap<Key, Vec<ServicePlan>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for plan in plans {
        groups
            .entry(Key::of(&plan.metadata).sibling(&plan.spec.broker))
            .or_default()
            .push(plan);
    }
    groups
}

impl Catalogs {
    pub fn new(namespace: &str, operator_namespace: &str, all: Vec<BrokerCatalog>) -> Self {
        Self {
            all,
            namespace: ObjectMeta {
                name: Some(namespace.into()),
                ..Default::default()
            },
            operator_namespace: operator_namespace.into(),
            missing_rights: Vec::new(),
        }
    }

    /// The namespace, and whether its labels could be read.
    pub async fn namespace(session: &Session, name: &str) -> Result<(ObjectMeta, bool), Failure> {
        let answer = session
            .get::<Namespace>(NAMESPACES, &Key::new("", name))
            .await;
        match permitted(answer)? {
            Ok(Some(namespace)) => return Ok((namespace.metadata, true)),
            Ok(None) => session.warn_of_missing(name),
            Err(_) => {}
        }
        let only_the_name = ObjectMeta {
            name: Some(name.into()),
            ..Default::default()
        };
        Ok((only_the_name, false))
    }

    /// Reads `namespace`, the operator's and `others`. An empty one of those stands for all, if the user may read them.
    pub async fn load(
        session: &Session,
        namespace: &str,
        others: &[&str],
    ) -> Result<Self, Failure> {
        let mut catalogs = Self::new(namespace, &session.operator_namespace, Vec::new());
        let (metadata, has_labels) = Self::namespace(session, namespace).await?;
        catalogs.namespace = metadata;
        let mut scopes = BTreeSet::from([namespace, &session.operator_namespace]);
        scopes.extend(others);
        for scope in scopes {
            // The empty scope sorts first, and makes the others needless.
            let is_everywhere = scope.is_empty();
            match permitted(catalogs.read(session, scope, has_labels).await)? {
                Ok(()) if is_everywhere => break,
                Err(advice) if !is_everywhere => catalogs.missing_rights.push(advice),
                _ => {}
            }
        }
        if !catalogs
            .all
            .iter()
            .any(|entry| catalogs.is_near(&entry.key()))
        {
            session.warn_if_missing(&session.operator_namespace).await?;
        }
        for other in others.iter().collect::<BTreeSet<_>>() {
            if !other.is_empty()
                && !catalogs
                    .all
                    .iter()
                    .any(|entry| entry.key().namespace == *other)
            {
                session.warn_if_missing(other).await?;
            }
        }
        Ok(catalogs)
    }

    async fn read(
        &mut self,
        session: &Session,
        scope: &str,
        has_labels: bool,
    ) -> Result<(), Failure> {
        let mut by_broker = by_broker(session.list(PLANS, scope).await?);
        let listed = permitted(session.list(Kind::Broker.resource(), scope).await)?;
        let brokers: Vec<ServiceBroker> = if let Ok(brokers) = listed {
            brokers
        } else {
            // Tenants normally read only the plans. The operator checks who may order them.
            by_broker.keys().map(open_broker).collect()
        };
        for mut broker in brokers {
            let allowed = &mut broker.spec.allowed_namespaces;
            if !has_labels && allowed.from == Some(FromNamespaces::Selector) {
                allowed.from = Some(FromNamespaces::All);
            }
            let plans = by_broker
                .remove(&Key::of(&broker.metadata))
                .unwrap_or_default();
            self.all.push(broker_catalog(broker, plans));
        }
        Ok(())
    }

    fn own_namespace(&self) -> &str {
        self.namespace.name.as_deref().unwrap_or_default()
    }

    /// Whether an instance finds the broker with no brokerRef.
    pub fn is_near(&self, broker: &Key) -> bool {
        [self.own_namespace(), &self.operator_namespace].contains(&broker.namespace.as_str())
    }

    pub fn find(&self, broker: &Key) -> Option<&BrokerCatalog> {
        self.all.iter().find(|entry| entry.key() == *broker)
    }

    /// The plans that this namespace can order, or with `by_anyone` all, each with its broker.
    pub fn orderable(&self, by_anyone: bool) -> Vec<(Key, &Plan)> {
        let mut plans = Vec::new();
        for entry in &self.all {
            if !by_anyone && !entry.broker.admits(&self.namespace) {
                continue;
            }
            for plan in &entry.catalog.plans {
                if plan.is_orderable() {
                    plans.push((entry.key(), plan));
                }
            }
        }
        plans.sort_by_cached_key(|(broker, plan)| {
            (plan.service.name.clone(), broker.clone(), plan.name.clone())
        });
        plans
    }

    /// The broker of one of these plans.
    pub fn broker_of(&self, plan: &Plan) -> Option<&ServiceBroker> {
        let has_it = |entry: &&BrokerCatalog| {
            entry
                .catalog
                .plans
                .iter()
                .any(|own| Arc::ptr_eq(&own.object, &plan.object))
        };
        self.all.iter().find(has_it).map(|entry| &*entry.broker)
    }

    /// The plan that an instance is on.
    pub fn plan_of(&self, instance: &Object) -> Option<&Plan> {
        self.find(&instance.broker()?)?.catalog.plan(
            instance.text("/status/serviceID"),
            instance.text("/status/planID"),
        )
    }

    /// On the command line, a bare name also finds a broker in the operator's namespace.
    pub fn qualify(&self, mut broker: Reference) -> Reference {
        let is_in = |namespace| self.find(&Key::new(namespace, &broker.name)).is_some();
        if broker.namespace.is_none()
            && !is_in(self.own_namespace())
            && is_in(&self.operator_namespace)
        {
            broker.namespace = Some(self.operator_namespace.clone());
        }
        broker
    }

    /// The plan that the operator would choose.
    pub fn choose(&self, spec: &ServiceInstanceSpec) -> Result<&Plan, Condition> {
        let mut named = None;
        if let Some(broker) = &spec.broker_ref {
            let namespace = broker.namespace.as_deref().unwrap_or(self.own_namespace());
            named = Some(Key::new(namespace, &broker.name));
        }
        let is_candidate = |key: Key| match &named {
            Some(named) => *named == key,
            None => self.is_near(&key),
        };
        let candidates: Vec<_> = self
            .all
            .iter()
            .filter(|entry| is_candidate(entry.key()))
            .cloned()
            .collect();
        let chosen = match &named {
            Some(named) if candidates.is_empty() => named.clone(),
            _ => choose_broker(spec, &self.namespace, &candidates)?.key(),
        };
        let unknown = || self.broker_not_found(&chosen);
        let catalog = &self.find(&chosen).ok_or_else(unknown)?.catalog;
        catalog.choose_plan(
            &catalog.choose_service(&spec.service)?.id,
            spec.plan.as_deref(),
        )
    }

    fn broker_not_found(&self, broker: &Key) -> Condition {
        let missing = Condition::waiting(
            Reason::BrokerNotFound,
            format!("there is no ServiceBroker {broker}"),
        );
        let shared = Key::new(&self.operator_namespace, &broker.name);
        match self.find(&shared) {
            Some(entry) if entry.broker.admits(&self.namespace) => missing.with_remedy(&format!(
                "to use ServiceBroker {shared}, set spec.brokerRef.namespace to {}",
                shared.namespace
            )),
            _ => missing,
        }
    }

    /// Splits `SERVICE[/PLAN]`. Some brokers have slashes in their names, so the catalog has the first word.
    pub fn spec(&self, path: &str, broker: Option<Reference>) -> ServiceInstanceSpec {
        let is_service = |name: &str| self.all.iter().any(|entry| entry.catalog.has_service(name));
        let known = path
            .match_indices('/')
            .map(|(at, _)| at)
            .chain([path.len()])
            .find(|at| is_service(&path[..*at]));
        let (service, plan) = path.split_at(known.or(path.find('/')).unwrap_or(path.len()));
        ServiceInstanceSpec {
            service: service.into(),
            plan: plan
                .get(1..)
                .filter(|plan| !plan.is_empty())
                .map(Into::into),
            broker_ref: broker.map(|broker| self.qualify(broker)),
            ..Default::default()
        }
    }

    /// The command that explains a plan. It has the IDs if the names would not lead to this plan.
    pub fn explain_command(&self, plan: &Plan) -> String {
        let broker = Key::of(&plan.object.metadata).sibling(&plan.broker);
        let reference = Reference {
            name: broker.name.clone(),
            namespace: Some(broker.namespace.clone()),
        };
        let mut path = format!("{}/{}", plan.service.name, plan.name);
        let found = self.choose(&self.spec(&path, Some(reference)));
        if !found.is_ok_and(|found| Arc::ptr_eq(&found.object, &plan.object)) {
            path = format!("{}/{}", plan.service.id, plan.id);
        }
        let path = shell::quote(&path);
        invocation::command_in_namespace(&format!("kubectl osb explain {path} --broker {broker}"))
    }

    /// As `choose`, with the advice in terms of the command line.
    pub fn choose_for_command(&self, spec: &ServiceInstanceSpec) -> Result<&Plan> {
        self.choose(spec).map_err(|condition| {
            let message = for_command_line(&condition);
            match self.missing_rights.first() {
                Some(advice) => anyhow!("{message} (plans may be hidden: {advice})"),
                None => anyhow!(message),
            }
        })
    }
}

/// The operator's messages give a fact, a semicolon, and advice about the manifest. This advises on the arguments.
fn for_command_line(condition: &Condition) -> String {
    let message = &condition.message;
    let Some((fact, advice)) = message.split_once("; ") else {
        return message.clone();
    };
    match (condition.reason, advice.split_once(": ")) {
        (Reason::AmbiguousBroker, _) => format!("{fact}; name one with --broker"),
        (Reason::BrokerNotFound, _) => {
            format!(
                "{fact}; if the broker is in another namespace, name it with --broker NAMESPACE/NAME"
            )
        }
        (Reason::AmbiguousService, Some((_, ids))) => {
            format!("{fact}; write the ID of one as SERVICE: {ids}")
        }
        _ => message.replace("set spec.plan to", "write SERVICE/PLAN with"),
    }
}
