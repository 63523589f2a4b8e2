//! Remedies for a mistyped service, brokerRef or instanceRef, which can be corrected until a broker hears of the object.

use std::collections::BTreeSet;

use serde_json::json;

use crate::{
    api::Key,
    cli::{kind::Kind, object::Object, remedy::Remedy},
};

const MAX_CHOICES: usize = 5;
const NOT_ORDERED: &str = "Nothing has been ordered yet, so you can correct the instance in place";

/// The brokers that the namespace can use, each with a service that it offers.
pub type Offers = BTreeSet<(Key, String)>;

/// Whether `typed` is `name`, or a slip of the fingers away from it.
fn resembles(typed: &str, name: &str) -> bool {
    let slips = strsim::damerau_levenshtein(&typed.to_lowercase(), &name.to_lowercase());
    slips <= if name.len() > 4 { 2 } else { 1 }
}

fn list_plans(instance: &Object) -> Remedy {
    Remedy::catalog(
        "See which services and brokers you can use",
        &instance.key.namespace,
    )
}

pub fn service(instance: &Object, offers: &Offers) -> Vec<Remedy> {
    let typed = instance.text("/spec/service");
    let named_broker = instance.broker();
    let meant: BTreeSet<_> = offers
        .iter()
        .filter(|(broker, _)| named_broker.as_ref().is_none_or(|named| named == broker))
        .map(|(_, service)| service)
        .filter(|service| *service != typed && resembles(typed, service))
        .collect();
    let mut remedies = Vec::new();
    for service in meant.into_iter().take(MAX_CHOICES) {
        let advice = format!("{NOT_ORDERED}. If you meant {service}, this orders it");
        remedies.push(Remedy::set(&advice, instance, &json!({"service": service})));
    }
    // The service may be right, and the broker wrong.
    remedies.extend(brokers_with_service(instance, offers));
    let is_unsolved = remedies.is_empty();
    remedies.push(list_plans(instance));
    if is_unsolved {
        let advice = format!("{NOT_ORDERED}. Replace SERVICE with a name from that list");
        remedies.push(Remedy::set(
            &advice,
            instance,
            &json!({"service": "SERVICE"}),
        ));
    }
    remedies
}

pub fn service_id(instance: &Object) -> Vec<Remedy> {
    let advice = format!("{NOT_ORDERED}. Replace ID with the ID of the service that you want");
    vec![
        list_plans(instance).with("-o wide"),
        Remedy::set(&advice, instance, &json!({"service": "ID"})),
    ]
}

pub fn broker(instance: &Object, offers: &Offers) -> Vec<Remedy> {
    let mut remedies = brokers_with_service(instance, offers);
    let is_unsolved = remedies.is_empty();
    remedies.push(list_plans(instance));
    if is_unsolved {
        let advice = format!(
            "{NOT_ORDERED}. Set spec.brokerRef to a broker from that list. If it is empty, ask a cluster administrator for a broker"
        );
        remedies.push(Remedy::kubectl(
            &advice,
            "edit",
            Kind::Instance,
            &instance.key,
        ));
    }
    remedies
}

/// A command for each other broker that offers the instance's service, with the closest name first.
fn brokers_with_service(instance: &Object, offers: &Offers) -> Vec<Remedy> {
    let named = instance.broker().unwrap_or_default();
    let mut brokers: Vec<_> = offers
        .iter()
        .filter(|(broker, service)| *broker != named && service == instance.text("/spec/service"))
        .map(|(broker, _)| broker)
        .collect();
    brokers.sort_by_key(|broker| strsim::damerau_levenshtein(&named.name, &broker.name));
    let mut remedies = Vec::new();
    for broker in brokers.into_iter().take(MAX_CHOICES) {
        let advice =
            format!("{NOT_ORDERED}. To order from ServiceBroker {broker}, set spec.brokerRef");
        remedies.push(Remedy::set(
            &advice,
            instance,
            &json!({"brokerRef": broker}),
        ));
    }
    remedies
}

/// For a binding whose instance does not exist. `instances` are those that the user can see.
pub fn instance(binding: &Object, instances: &[Key]) -> Vec<Remedy> {
    let not_bound = "Nothing has been bound yet, so you can correct the binding in place";
    let named = binding.instance().unwrap_or_default();
    let mut remedies = Vec::new();
    let meant = instances
        .iter()
        .filter(|key| **key != named && resembles(&named.name, &key.name));
    for key in meant.take(MAX_CHOICES) {
        // Null removes a namespace that is not needed.
        let namespace =
            Some(&key.namespace).filter(|namespace| **namespace != binding.key.namespace);
        let advice =
            format!("{not_bound}. If you meant ServiceInstance {key}, set spec.instanceRef");
        let fields = json!({"instanceRef": {"name": key.name, "namespace": namespace}});
        remedies.push(Remedy::set(&advice, binding, &fields));
    }
    if remedies.is_empty() {
        let advice = format!("{not_bound}. If the name is wrong, change spec.instanceRef");
        remedies.push(Remedy::list(
            "See which instances exist",
            Kind::Instance,
            &binding.key.namespace,
        ));
        remedies.push(Remedy::kubectl(
            &advice,
            "edit",
            Kind::Binding,
            &binding.key,
        ));
    }
    let advice = "If the name is right, order the instance. Replace SERVICE/PLAN with an entry of the catalog";
    remedies.push(Remedy::plugin(advice, "provision", Kind::Instance, &named).with("SERVICE/PLAN"));
    remedies
}
