//! Reads all that a migration is planned from.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use futures::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use super::{legacy, legacy_controller::Controller};
use crate::{
    api::Key,
    cli::{
        failure::Failure,
        json::{key_of, list_at, list_of, reference_at, text_at},
        kind::Kind,
        resource::{NAMESPACES, Resource},
        session::{self, Session},
    },
    util::text,
};

pub const CONCURRENCY: usize = 16;
const ADMISSION: &str = "admissionregistration.k8s.io/v1";
const WEBHOOKS: [(Resource, &str); 2] = [
    (
        Resource(ADMISSION, "mutatingwebhookconfigurations"),
        "MutatingWebhookConfiguration",
    ),
    (
        Resource(ADMISSION, "validatingwebhookconfigurations"),
        "ValidatingWebhookConfiguration",
    ),
];

pub type Objects = BTreeMap<Key, Value>;

/// Service Catalog's objects and the operator's, as they were before this run changed any.
#[derive(Default)]
pub struct Inventory {
    pub has_service_catalog: bool,
    pub operator_namespace: String,
    /// What shows that the operator is not installed. A plan can be made without it.
    pub missing_crd: Option<String>,
    /// The one namespace to move, if not all.
    pub only: Option<String>,
    pub cluster_id: String,
    pub controllers: Vec<Controller>,
    pub webhooks: Vec<(Resource, Value)>,
    pub brokers: Objects,
    pub classes: Objects,
    pub plans: Objects,
    pub instances: Objects,
    pub bindings: Objects,
    /// Those that the old objects name, and the copies of logins.
    pub secrets: Objects,
    pub namespaces: Objects,
    /// The operator's objects, some of them from an earlier run.
    pub new_brokers: Objects,
    pub new_instances: Objects,
    pub new_bindings: Objects,
}

async fn all(session: &Session, resources: &[Resource]) -> Result<Objects, Failure> {
    let mut objects = Objects::new();
    for resource in resources {
        for object in session.list::<Value>(*resource, "").await? {
            objects.insert(key_of(&object), object);
        }
    }
    Ok(objects)
}

async fn old(session: &Session, resources: &[Resource]) -> Result<Objects, Failure> {
    let mut objects = all(session, resources).await?;
    objects.retain(|_, object| !legacy::is_released(object));
    Ok(objects)
}

/// The operator's objects of one kind. There are none before it is installed.
async fn new_objects(session: &Session, kind: Kind) -> Result<Objects, Failure> {
    match all(session, &[kind.resource()]).await {
        Err(Failure::MissingKind(_)) => Ok(Objects::new()),
        objects => objects,
    }
}

pub async fn controllers(session: &Session) -> Result<Vec<Controller>> {
    let deployments = all(session, &[Resource("apps/v1", "deployments")]).await?;
    let mut controllers: Vec<_> = deployments
        .values()
        .filter_map(Controller::recognize)
        .collect();
    // A Deployment stops counting a Pod before it has ended.
    for controller in controllers
        .iter_mut()
        .filter(|controller| !controller.selector.is_empty())
    {
        let query = format!(
            "labelSelector={}&",
            text::percent_encode(&controller.selector)
        );
        let pods: Vec<Value> = session
            .select(
                Resource("v1", "pods"),
                &controller.key.namespace,
                &query,
                session::JSON,
            )
            .await?;
        controller.has_pods |= pods
            .iter()
            .any(|pod| !["Succeeded", "Failed"].contains(&text_at(pod, "/status/phase")));
    }
    Ok(controllers)
}

async fn cluster_id(session: &Session, controllers: &[Controller]) -> Result<String> {
    let maps = Resource("v1", "configmaps");
    let found: Vec<Value> = match controllers {
        [controller] => Vec::from_iter(session.get(maps, &controller.cluster_info()).await?),
        _ => {
            session
                .select(
                    maps,
                    "",
                    "fieldSelector=metadata.name%3Dcluster-info&",
                    session::JSON,
                )
                .await?
        }
    };
    let ids: BTreeSet<_> = found
        .iter()
        .filter_map(|map| map["data"]["id"].as_str())
        .collect();
    match Vec::from_iter(ids).as_slice() {
        [id] => Ok((*id).to_owned()),
        _ => bail!(
            "cannot find the cluster ID that Service Catalog has sent to brokers. Pass it with --cluster-id; it is the key id of Service Catalog's ConfigMap cluster-info"
        ),
    }
}

/// Whether all of a configuration's webhooks are for Service Catalog's objects alone.
fn is_catalogs(configuration: &Value) -> bool {
    let rules = list_at(configuration, "/webhooks")
        .iter()
        .flat_map(|webhook| list_at(webhook, "/rules"));
    let groups: BTreeSet<_> = rules
        .flat_map(|rule| list_at(rule, "/apiGroups"))
        .filter_map(Value::as_str)
        .collect();
    groups == BTreeSet::from([legacy::GROUP])
}

impl Inventory {
    pub async fn gather(
        session: &Session,
        only: Option<String>,
        known_id: Option<String>,
    ) -> Result<Self> {
        // The controller comes first: if it has stopped by now, what is read afterwards is final.
        let controllers = controllers(session).await?;
        let mut inventory = Self {
            operator_namespace: session.operator_namespace.clone(),
            only,
            namespaces: all(session, &[NAMESPACES]).await?,
            new_instances: new_objects(session, Kind::Instance).await?,
            new_bindings: new_objects(session, Kind::Binding).await?,
            controllers,
            ..Self::default()
        };
        match inventory.read_old_objects(session).await {
            Ok(()) => inventory.has_service_catalog = true,
            // With only some of its kinds left, a plan would overlook objects.
            Err(Failure::MissingKind(_)) if inventory.instances.is_empty() => {}
            Err(failure) => return Err(failure.into()),
        }
        match all(session, &[Kind::Broker.resource()]).await {
            Err(Failure::MissingKind(advice)) => inventory.missing_crd = Some(advice),
            brokers => inventory.new_brokers = brokers?,
        }
        if let Some(only) = &inventory.only {
            ensure!(
                inventory.has_namespace(only),
                "there is no namespace {only}; check -n"
            );
        }
        inventory.cluster_id = match known_id {
            Some(id) => id,
            None if inventory.instances.is_empty() => String::new(),
            None => cluster_id(session, &inventory.controllers).await?,
        };
        for (resource, kind) in WEBHOOKS {
            for mut configuration in all(session, &[resource])
                .await?
                .into_values()
                .filter(is_catalogs)
            {
                // A list leaves these out of built-in objects, and the backup needs them.
                configuration["apiVersion"] = json!(ADMISSION);
                configuration["kind"] = json!(kind);
                inventory.webhooks.push((resource, configuration));
            }
        }
        let get =
            |key: Key| async move { session.get::<Value>(Kind::Secret.resource(), &key).await };
        let secrets: Vec<_> = futures::stream::iter(inventory.named_secrets())
            .map(get)
            .buffered(CONCURRENCY)
            .try_collect()
            .await?;
        inventory.secrets = secrets
            .into_iter()
            .flatten()
            .map(|secret| (key_of(&secret), secret))
            .collect();
        Ok(inventory)
    }

    /// The cluster as it is after a run has changed it.
    pub async fn gather_again(&self, session: &Session) -> Result<Self> {
        Self::gather(session, self.only.clone(), Some(self.cluster_id.clone())).await
    }

    async fn read_old_objects(&mut self, session: &Session) -> Result<(), Failure> {
        self.instances = old(session, &[legacy::INSTANCES]).await?;
        self.bindings = old(session, &[legacy::BINDINGS]).await?;
        self.brokers = old(session, &legacy::BROKERS).await?;
        self.classes = old(session, &legacy::CLASSES).await?;
        self.plans = old(session, &legacy::PLANS).await?;
        Ok(())
    }

    fn has_namespace(&self, name: &str) -> bool {
        self.namespaces.contains_key(&Key::new("", name))
    }

    /// Fails unless the operator is installed.
    pub fn check_operator(&self) -> Result<()> {
        if let Some(advice) = &self.missing_crd {
            bail!("{advice}");
        }
        ensure!(
            self.has_namespace(&self.operator_namespace),
            "there is no namespace {}; install the operator there, or name its namespace with --operator-namespace",
            self.operator_namespace
        );
        Ok(())
    }

    /// The old broker of an old instance.
    pub fn broker_of(&self, instance: &Value) -> Option<Key> {
        let class = self.classes.get(&legacy::class_of(instance))?;
        Some(legacy::broker_of(class))
    }

    pub fn is_in_scope(&self, key: &Key) -> bool {
        self.only.as_ref().is_none_or(|only| *only == key.namespace)
    }

    /// Where a cluster-wide broker's login is copied to.
    pub fn login_copy(&self, broker: &Key) -> Key {
        Key::new(&self.operator_namespace, &format!("{}-login", broker.name))
    }

    fn named_secrets(&self) -> BTreeSet<Key> {
        let mut keys = BTreeSet::new();
        for (key, broker) in &self.brokers {
            if let Some((_, login)) = legacy::login_of(broker) {
                keys.insert(login);
                keys.insert(self.login_copy(key));
            }
        }
        for (key, object) in self
            .instances
            .iter()
            .chain(&self.bindings)
            .filter(|(key, _)| self.is_in_scope(key))
        {
            let sources = list_at(object, "/spec/parametersFrom").iter();
            keys.extend(sources.map(|source| key.sibling(text_at(source, "/secretKeyRef/name"))));
            let transforms = list_at(object, "/spec/secretTransforms").iter();
            keys.extend(
                transforms
                    .filter_map(|transform| reference_at(transform, "/addKeysFrom/secretRef")),
            );
        }
        keys.extend(
            self.bindings
                .values()
                .map(legacy::secret_of)
                .filter(|key| self.is_in_scope(key)),
        );
        keys.retain(|key| !key.namespace.is_empty());
        keys
    }

    pub fn secret_data(&self, key: &Key) -> Option<BTreeMap<String, Vec<u8>>> {
        let data = self.secrets.get(key)?["data"]
            .as_object()
            .into_iter()
            .flatten();
        Some(
            data.filter_map(|(key, value)| {
                Some((key.clone(), BASE64_STANDARD.decode(value.as_str()?).ok()?))
            })
            .collect(),
        )
    }

    /// Everything that a migration changes or deletes, and what that refers to.
    pub fn backup(&self) -> Value {
        let kinds = [
            &self.brokers,
            &self.classes,
            &self.plans,
            &self.instances,
            &self.bindings,
            &self.secrets,
        ];
        let mut objects: Vec<_> = kinds.into_iter().flat_map(Objects::values).collect();
        for (_, configuration) in &self.webhooks {
            objects.push(configuration);
        }
        list_of(objects)
    }
}
