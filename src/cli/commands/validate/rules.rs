//! What the operator would say of a manifest, decided from the files and from what is known of the cluster.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{defaults::DeclaredBrokers, files, manifest::Manifest, offline::Offline};
use crate::{
    api::{
        Billing, BrokerStatus, Condition, DesiredState, Key, ParameterSource, Reason,
        ServiceBinding, ServiceBroker, ServiceInstance,
    },
    catalog::{
        BrokerCatalog, Plan, Purpose,
        cost::Estimate,
        parameters::{Content, Parameters},
    },
    cli::{
        catalogs::{self, Catalogs},
        checks::{
            against_plan::{blame_defaults, faults_as_sent, limit_faults, over_defaults},
            fault::Fault,
            shape,
        },
        json::reference_at,
        object::Object,
    },
    credentials::template,
    util::crd::Json,
};

/// What is known of the files and the cluster, and the checks that draw on it.
pub struct Checker<'a> {
    pub manifests: &'a [Manifest],
    pub default_namespace: &'a str,
    /// By namespace.
    pub catalogs: BTreeMap<String, Catalogs>,
    /// The instances that the cluster has.
    pub instances: BTreeMap<Key, Object>,
    pub declared: DeclaredBrokers,
    /// Set if the plans are from files.
    pub offline: Option<Offline>,
}

/// The manifest as its type, if its shape is right.
pub fn typed<K: DeserializeOwned>(manifest: &Manifest, default_namespace: &str) -> Option<K> {
    let mut value = manifest.value().clone();
    if !shape::faults(&value).is_empty() {
        return None;
    }
    shape::prune(
        &mut value,
        shape::schema(manifest.kind())?,
        "",
        &mut Vec::new(),
    );
    value.as_object_mut()?.remove("status");
    let key = manifest.key(default_namespace);
    value["metadata"] = serde_json::json!({"name": key.name, "namespace": key.namespace});
    serde_json::from_value(value).ok()
}

/// What a broker in the files offers, if it carries its own catalog.
pub fn static_catalog(broker: &ServiceBroker) -> Option<Result<BrokerCatalog, String>> {
    let plans = files::plans_of(broker, broker.spec.catalog.fixed.as_ref()?.text());
    let loaded = ServiceBroker {
        status: Some(BrokerStatus {
            plans: Some(0),
            ..Default::default()
        }),
        ..broker.clone()
    };
    Some(plans.map(|plans| catalogs::broker_catalog(loaded, plans)))
}

fn concerns_plan(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::PlanNotFound
            | Reason::AmbiguousPlan
            | Reason::PlanNotUpdatable
            | Reason::PlanRemoved
            | Reason::PlanRequired
            | Reason::PlanNotOrderable
    )
}

impl Checker<'_> {
    pub fn check(&self, manifest: &Manifest) -> Vec<Fault> {
        let namespace = self.default_namespace;
        let by_kind = match manifest.kind() {
            "ServiceInstance" => {
                typed(manifest, namespace).map(|instance| self.check_instance(&instance))
            }
            "ServiceBinding" => {
                typed(manifest, namespace).map(|binding| self.check_binding(&binding))
            }
            "ServiceBroker" => typed(manifest, namespace)
                .and_then(|broker| static_catalog(&broker)?.err())
                .map(|cause| {
                    vec![Fault::new(
                        "/spec/catalog/static",
                        format!("the catalog {cause}"),
                    )]
                }),
            _ => None,
        };
        by_kind.unwrap_or_else(|| shape::faults(manifest.value()))
    }

    fn find(&self, kind: &str, key: &Key) -> Option<&Manifest> {
        let is_meant = |manifest: &Manifest| {
            manifest.value()["apiVersion"] == "v1" || shape::is_ours(manifest.value())
        };
        self.manifests.iter().find(|manifest| {
            manifest.kind() == kind
                && manifest.key(self.default_namespace) == *key
                && is_meant(manifest)
        })
    }

    /// What an instance costs once the manifest is applied. `None` if its plan is not known.
    pub fn estimate(&self, manifest: &Manifest) -> Option<Estimate> {
        let instance = typed(manifest, self.default_namespace)?;
        let (plan, live) = self.plan(&instance).ok()?;
        let catalogs = self.catalogs.get(&Key::of(&instance.metadata).namespace)?;
        if let Some(offline) = &self.offline {
            let price = plan.pricing().describe();
            let possible = offline.choose(catalogs, &instance).ok()?;
            if possible
                .iter()
                .any(|other| other.pricing().describe() != price)
            {
                return None;
            }
        }
        // A spec without limits leaves them as they are.
        let limits = instance.spec.limits().or_else(|| {
            let live = serde_json::from_value(live?.value.clone()).ok()?;
            Billing::of(&live).limits
        });
        let charged = catalogs
            .find(&Key::of(&plan.object.metadata).sibling(&plan.broker))
            .filter(|_| instance.spec.state == Some(DesiredState::Suspended))
            .and_then(|broker| broker.catalog.suspension_plan(&plan.service.id))
            .unwrap_or(plan);
        Some(charged.pricing().estimate(limits.as_ref()))
    }

    /// The instance in the cluster, unless the manifest corrects its service or broker, which starts it afresh.
    fn live(&self, instance: &ServiceInstance) -> Option<&Object> {
        let live = self.instances.get(&Key::of(&instance.metadata))?;
        let has_same_service = ["/spec/service", "/status/serviceID", "/status/serviceName"]
            .iter()
            .any(|pointer| live.text(pointer) == instance.spec.service);
        let named = instance.spec.broker_ref.as_ref();
        let has_same_broker = named.map(|broker| broker.key(&instance.metadata))
            == reference_at(&live.value, "/spec/brokerRef");
        (has_same_service && (has_same_broker || !live.can_be_corrected())).then_some(live)
    }

    /// The plan, and the instance in the cluster if that is on this plan already.
    fn plan(&self, instance: &ServiceInstance) -> Result<(&Plan, Option<&Object>), Condition> {
        let key = Key::of(&instance.metadata);
        let spec = &instance.spec;
        let catalogs = self.catalogs.get(&key.namespace).ok_or_else(|| {
            Condition::waiting(
                Reason::BrokerNotFound,
                "no broker is known in this namespace",
            )
        })?;
        let live = self.live(instance);
        let ordered = live.and_then(|live| {
            Some((
                live,
                catalogs.find(&live.broker()?)?,
                catalogs.plan_of(live)?,
            ))
        });
        let Some((live, broker, current)) = ordered else {
            let plan = match &self.offline {
                Some(offline) => offline.choose(catalogs, instance)?[0],
                None => catalogs.choose(spec)?,
            };
            return Ok((plan, None));
        };
        let applied = live.text("/status/applied/planRef");
        if spec.plan.as_ref().is_none_or(|named| named == applied) {
            return Ok((current, Some(live)));
        }
        let plan = broker
            .catalog
            .choose_plan(&current.service.id, spec.plan.as_deref())?;
        if plan.id != current.id && !current.updatable && live.exists_at_broker() {
            let message = format!(
                "the broker does not allow an instance on plan {0} to change its plan; set spec.plan back to {0}",
                current.name
            );
            return Err(Condition::stalled(Reason::PlanNotUpdatable, message));
        }
        Ok((plan, Some(live)))
    }

    /// Whether the files bring a broker whose plans cannot be known before it is applied.
    fn awaits_broker(&self, instance: &ServiceInstance, fault: Reason) -> bool {
        if let Some(offline) = &self.offline {
            let mut brokers = self.declared.brokers.iter();
            return fault == Reason::BrokerNotFound
                && brokers.any(|broker| offline.is_in_reach(instance, &Key::of(&broker.metadata)));
        }
        let Some(catalogs) = self.catalogs.get(&Key::of(&instance.metadata).namespace) else {
            return false;
        };
        let brokers = self.manifests.iter().filter(|manifest| {
            manifest.kind() == "ServiceBroker" && shape::is_ours(manifest.value())
        });
        let named = instance
            .spec
            .broker_ref
            .as_ref()
            .map(|broker| broker.key(&instance.metadata));
        let is_candidate = |key: &Key| {
            named
                .as_ref()
                .map_or(catalogs.is_near(key), |named| named == key)
        };
        !concerns_plan(fault)
            && brokers
                .map(|broker| broker.key(self.default_namespace))
                .any(|key| is_candidate(&key) && catalogs.find(&key).is_none())
    }

    fn check_instance(&self, instance: &ServiceInstance) -> Vec<Fault> {
        let (plan, live) = match self.plan(instance) {
            Ok(found) => found,
            Err(condition) if self.awaits_broker(instance, condition.reason) => {
                let place = if self.offline.is_some() {
                    "the catalog file"
                } else {
                    "the cluster"
                };
                return vec![Fault::warning(
                    "/spec/service",
                    format!("not checked, because its ServiceBroker is not in {place} yet"),
                )];
            }
            Err(condition) => {
                let field = match condition.reason {
                    reason if concerns_plan(reason) => "/spec/plan",
                    Reason::ServiceNotFound | Reason::AmbiguousService => "/spec/service",
                    _ if instance.spec.broker_ref.is_some() => "/spec/brokerRef",
                    _ => "/spec/service",
                };
                return vec![Fault::new(field, condition.message)];
            }
        };
        let spec = &instance.spec;
        if spec.adopt.is_some() && live.is_none() {
            return Vec::new();
        }
        let stays = live.is_some_and(|live| live.text("/status/planID") == plan.id);
        let mut faults = Vec::new();
        if !stays && let Err(condition) = plan.check_orderable() {
            faults.push(Fault::new("/spec/plan", condition.message));
        }
        // Bounds may have changed since the resource got its limits.
        let limits = serde_json::json!(spec.waldur)["limits"].take();
        if live.is_none_or(|live| live.value["spec"]["waldur"]["limits"] != limits) {
            faults.extend(limit_faults(plan, spec));
        }
        // The operator holds changed parameters to the schema for updates, and unchanged ones to none.
        let exists = live.filter(|live| live.text("/status/presence") == "Present");
        let is_unchanged = |live: &Object| {
            live.health().state.is_at_rest()
                && live.value["spec"].get("parameters").map(Json::new) == spec.parameters
        };
        if !exists.is_some_and(is_unchanged) {
            let purpose = if exists.is_some() {
                Purpose::Update
            } else {
                Purpose::Create
            };
            let parameters = (spec.parameters.as_ref(), spec.parameters_from.as_slice());
            match self
                .declared
                .defaults(instance, plan, live, self.offline.as_ref())
            {
                Ok(defaults) => faults.extend(self.check_parameters(
                    &Key::of(&instance.metadata),
                    parameters,
                    defaults.as_ref(),
                    plan,
                    purpose,
                )),
                Err(cause) => faults.push(Fault::new("/spec/plan", cause)),
            }
        }
        faults
    }

    fn check_binding(&self, binding: &ServiceBinding) -> Vec<Fault> {
        let spec = &binding.spec;
        let key = binding.instance_key();
        let mut faults = Vec::new();
        for (name, source) in &spec.secret.template {
            if let Err(cause) = template::check(&[(name.clone(), source.clone())].into()) {
                faults.push(Fault::new(format!("/spec/secret/template/{name}"), cause));
            }
        }
        if let Some(warning) = spec.rotation.too_short_for_overlap() {
            faults.push(Fault::warning("/spec/rotation/every", warning));
        }
        let plan = match (self.find("ServiceInstance", &key), self.instances.get(&key)) {
            (Some(manifest), _) => typed(manifest, self.default_namespace)
                .and_then(|instance| Some(self.plan(&instance).ok()?.0)),
            (None, Some(live)) => self
                .catalogs
                .get(&key.namespace)
                .and_then(|catalogs| catalogs.plan_of(live)),
            (None, None) => {
                let message = format!(
                    "ServiceInstance {key} was not found, so the binding's parameters are not checked"
                );
                faults.push(Fault::warning("/spec/instanceRef/name", message));
                None
            }
        };
        match plan {
            Some(plan) if !plan.bindable => {
                faults.push(Fault::new(
                    "/spec/instanceRef",
                    format!("plan {} does not support bindings; use an instance of another plan, or remove this binding", plan.name),
                ));
            }
            Some(plan) if spec.adopt.is_none() => {
                let parameters = (spec.parameters.as_ref(), spec.parameters_from.as_slice());
                faults.extend(self.check_parameters(
                    &Key::of(&binding.metadata),
                    parameters,
                    None,
                    plan,
                    Purpose::Bind,
                ));
            }
            _ => {}
        }
        faults
    }

    /// A source of parameters, if it is in the files.
    fn content(&self, owner: &Key, source: &ParameterSource) -> Option<Content> {
        let (kind, reference) = match &source.secret_key_ref {
            Some(reference) => ("Secret", reference),
            None => ("ConfigMap", source.config_map_key_ref.as_ref()?),
        };
        let object = self.find(kind, &owner.sibling(&reference.name))?.value();
        // An encrypted Secret does not show its values.
        if object.get("sops").is_some() {
            return None;
        }
        let (plain, encoded) = if kind == "Secret" {
            ("stringData", "data")
        } else {
            ("data", "binaryData")
        };
        let text = |field: &str| object[field].get(&reference.key).and_then(Value::as_str);
        Some(match (text(plain), text(encoded)) {
            (Some(text), _) => Content::Bytes(text.into()),
            (None, Some(text)) => Content::Bytes(BASE64_STANDARD.decode(text.trim()).ok()?),
            (None, None) => Content::NoKey,
        })
    }

    /// An update leaves out the keys that have not changed and that its schema forbids.
    fn drop_unsent(&self, instance: &Key, plan: &Plan, parameters: &mut Map<String, Value>) {
        let (Some(live), Some(schema)) =
            (self.instances.get(instance), plan.compiled(Purpose::Update))
        else {
            return;
        };
        let refused = schema.refused_keys(&parameters.clone().into());
        let defaults = live.value["status"].get("defaults").map(Json::new);
        let before = over_defaults(live.value["spec"].get("parameters"), defaults.as_ref());
        let before = before.unwrap_or_default();
        parameters.retain(|key, value| !refused.contains(key) || before[key] != *value);
    }

    /// Whether the broker already has these parameters for the instance.
    fn is_applied(&self, instance: &Key, own: &Parameters) -> bool {
        self.instances.get(instance).is_some_and(|live| {
            let status = &live.value["status"];
            let merged = own.over(status.get("defaults").map(Json::new).as_ref());
            merged.is_ok_and(|merged| {
                merged.digest(live.progress.origin()).as_deref()
                    == status["applied"]["parameters"].as_str()
            })
        })
    }

    fn check_parameters(
        &self,
        owner: &Key,
        (inline, sources): (Option<&Json>, &[ParameterSource]),
        defaults: Option<&Json>,
        plan: &Plan,
        purpose: Purpose,
    ) -> Vec<Fault> {
        let known: Vec<_> = sources
            .iter()
            .filter_map(|source| Some((source, self.content(owner, source)?)))
            .collect();
        let is_whole = known.len() == sources.len();
        let mut faults = match Parameters::merge(inline, known) {
            Ok(own) => {
                let mut sent = over_defaults(own.value.as_ref(), defaults);
                if let (Purpose::Update, Some(Value::Object(parameters))) = (purpose, &mut sent) {
                    self.drop_unsent(owner, plan, parameters);
                }
                let broker = self
                    .catalogs
                    .values()
                    .find_map(|catalogs| catalogs.broker_of(plan));
                let mut faults = faults_as_sent(broker, plan, purpose, sent.as_ref(), is_whole);
                blame_defaults(&mut faults, own.value.as_ref(), defaults);
                if let Some(doubt) = &own.doubt {
                    faults.push(
                        if matches!(purpose, Purpose::Update) && self.is_applied(owner, &own) {
                            Fault::warning("/spec/parametersFrom", doubt)
                        } else {
                            Fault::new("/spec/parametersFrom", doubt)
                        },
                    );
                }
                faults
            }
            Err(condition) => vec![Fault::new("/spec/parametersFrom", condition.message)],
        };
        if !is_whole && plan.schema(purpose).is_some() {
            let message = "a Secret or ConfigMap named here is not among the files, so its values and the required parameters are not checked";
            faults.push(Fault::warning("/spec/parametersFrom", message));
        }
        faults
    }
}
