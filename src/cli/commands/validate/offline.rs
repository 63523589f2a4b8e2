//! Chooses a plan without a cluster, when the files may not say whose a catalog is, or where an object goes.

use std::collections::BTreeSet;

use crate::{
    api::{Condition, Key, Reason, Reference, ServiceInstance, ServiceInstanceSpec},
    catalog::{BrokerCatalog, Plan},
    cli::catalogs::Catalogs,
    util::text,
};

/// What the files leave open.
pub struct Offline {
    /// The catalogs that do not say whose they are, each with a made-up broker.
    pub stand_ins: Catalogs,
    /// The instances and brokers for which neither the manifest nor -n gives a namespace.
    pub unplaced_instances: BTreeSet<Key>,
    pub unplaced_brokers: BTreeSet<Key>,
    /// False if it is only the flag's default, and no broker in the catalog files is there.
    pub knows_operator_namespace: bool,
}

impl Offline {
    fn is_unplaced(&self, broker: &Key) -> bool {
        broker.namespace.is_empty() || self.unplaced_brokers.contains(broker)
    }

    /// Whether a broker in the manifests is the one that a catalog file has plans of.
    pub fn is_same_broker(&self, declared: &Key, saved: &Key) -> bool {
        declared == saved || (declared.name == saved.name && self.is_unplaced(declared))
    }

    /// Whether the instance's brokerRef may mean this broker.
    fn is_named(&self, instance: &ServiceInstance, broker: &Key) -> bool {
        let Some(reference) = &instance.spec.broker_ref else {
            return false;
        };
        let is_open = reference.namespace.is_none()
            && self
                .unplaced_instances
                .contains(&Key::of(&instance.metadata));
        reference.name == broker.name
            && (is_open || self.is_unplaced(broker) || reference.key(&instance.metadata) == *broker)
    }

    /// Whether the broker is the one that the instance names, or else in its namespace or the operator's.
    pub fn is_in_reach(&self, instance: &ServiceInstance, broker: &Key) -> bool {
        if instance.spec.broker_ref.is_some() {
            return self.is_named(instance, broker);
        }
        self.is_unplaced(broker)
            || broker.namespace == Key::of(&instance.metadata).namespace
            || broker.namespace == self.stand_ins.operator_namespace
    }

    /// The brokers to try if the operator's own rules find no plan.
    fn guesses<'a>(
        &'a self,
        catalogs: &'a Catalogs,
        instance: &ServiceInstance,
    ) -> Vec<(&'a Catalogs, Key)> {
        let has_reference = instance.spec.broker_ref.is_some();
        let lacks_a_namespace = !self.knows_operator_namespace
            || self
                .unplaced_instances
                .contains(&Key::of(&instance.metadata));
        let mut guesses = Vec::new();
        for key in catalogs.all.iter().map(BrokerCatalog::key) {
            if self.is_in_reach(instance, &key) || (!has_reference && lacks_a_namespace) {
                guesses.push((catalogs, key));
            }
        }
        // A static catalog replaces the broker's own, which a stand-in may be.
        let has_static_service = catalogs.all.iter().any(|entry| {
            entry.broker.spec.catalog.fixed.is_some()
                && entry.catalog.has_service(&instance.spec.service)
                && self.is_in_reach(instance, &entry.key())
        });
        let is_settled = has_static_service || (has_reference && !guesses.is_empty());
        if !is_settled {
            let stand_ins = self.stand_ins.all.iter();
            guesses.extend(stand_ins.map(|entry| (&self.stand_ins, entry.key())));
        }
        guesses
    }

    /// The plans that the operator may choose: at least one. There are several only if the files do not tell which broker is meant.
    pub fn choose<'a>(
        &'a self,
        catalogs: &'a Catalogs,
        instance: &ServiceInstance,
    ) -> Result<Vec<&'a Plan>, Condition> {
        let spec = &instance.spec;
        let named = spec.broker_ref.as_ref();
        let names_a_known_broker =
            named.is_some_and(|named| catalogs.find(&named.key(&instance.metadata)).is_some());
        let mut fault = match catalogs.choose(spec) {
            Ok(plan) => return Ok(vec![plan]),
            Err(fault) if names_a_known_broker || fault.reason == Reason::AmbiguousBroker => {
                return Err(fault);
            }
            Err(fault) => fault,
        };
        let mut plans = Vec::new();
        for (catalogs, Key { namespace, name }) in self.guesses(catalogs, instance) {
            let namespace = Some(namespace);
            let guess = ServiceInstanceSpec {
                broker_ref: Some(Reference { name, namespace }),
                ..spec.clone()
            };
            match catalogs.choose(&guess) {
                Ok(plan) => plans.push(plan),
                Err(other) if distance(&other) < distance(&fault) => fault = other,
                Err(_) => {}
            }
        }
        if !plans.is_empty() {
            return Ok(plans);
        }
        if fault.reason != Reason::BrokerNotFound {
            return Err(fault);
        }
        let known: Vec<_> = catalogs
            .all
            .iter()
            .map(|entry| entry.key().to_string())
            .collect();
        Err(if known.is_empty() {
            Condition::waiting(Reason::ServiceNotFound, "the catalog has no plans")
        } else {
            fault.with_remedy(&format!(
                "the files have the plans of {}",
                text::list(&known)
            ))
        })
    }
}

/// A fault from a catalog that at least has the service says the most.
fn distance(fault: &Condition) -> u8 {
    match fault.reason {
        Reason::BrokerNotFound => 2,
        Reason::ServiceNotFound => 1,
        _ => 0,
    }
}
