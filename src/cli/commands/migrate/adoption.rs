//! The ServiceInstance or ServiceBinding that adopts an old object, or why there can be none.

use serde_json::{Value, json};

use super::{
    duplicates,
    inventory::{Inventory, Objects},
    legacy,
    migration::{InstanceGroup, Move},
    obstacles::{self, DROP_SAFELY, adopt_by_hand},
    transforms,
};
use crate::{
    api::{Key, ParameterSource, names},
    catalog::parameters::{Content, Parameters},
    cli::{
        json::{key_of, list_at, reference_at, text_at},
        kind::Kind,
    },
    util::crd::Json,
};

pub fn instance<'a>(
    inventory: &'a Inventory,
    old: &'a Value,
    broker: Option<Key>,
) -> Result<InstanceGroup<'a>, String> {
    let key = key_of(old);
    let existing = inventory.new_instances.get(&key);
    // Once the operator has the instance, the old object's state no longer matters, and its bindings can follow.
    if !existing.is_some_and(|new| duplicates::holds(Kind::Instance, new, legacy::id(old))) {
        obstacles::check_at_rest(old)?;
    }
    if inventory
        .namespaces
        .get(&Key::new("", &key.namespace))
        .is_none_or(legacy::is_deleting)
    {
        return Err(obstacles::being_deleted("its namespace", old));
    }
    let class_key = legacy::class_of(old);
    let class = inventory.classes.get(&class_key).ok_or_else(|| {
        let by_hand = adopt_by_hand(old);
        format!("its service class no longer exists, so its broker is unknown; {by_hand}")
    })?;
    let broker = broker.ok_or_else(|| {
        let name = legacy::broker_of(class).name;
        let by_hand = adopt_by_hand(old);
        format!("its broker {name} is missing or cannot move. Fix that, or {by_hand}")
    })?;
    let wanted = inventory.plans.get(&legacy::wanted_plan_of(old));
    let plan_id = legacy::confirmed_plan_of(old)
        .or(wanted.map(legacy::id))
        .unwrap_or_default();
    let is_of_class = |plan: &Value| legacy::class_of(plan) == class_key;
    let plan = inventory
        .plans
        .values()
        .find(|plan| legacy::id(plan) == plan_id && is_of_class(plan));
    let instance_group = |instance| InstanceGroup {
        instance,
        class,
        plan,
        plan_id,
        bindings: Vec::new(),
    };
    if let Some(instance) = begun(Kind::Instance, old, existing)? {
        return match reference_at(&instance.new, "/spec/brokerRef") {
            Some(named) if named != broker => Err(format!(
                "the operator's ServiceInstance of this name uses ServiceBroker {named}, not {broker}. Run migrate again when it is ready"
            )),
            _ => Ok(instance_group(instance)),
        };
    }
    if plan_id.is_empty() {
        return Err(format!("its plan is unknown; {}", adopt_by_hand(old)));
    }
    let is_of_broker = |other: &Value| legacy::broker_of(other) == legacy::broker_of(class);
    let spec = json!({
        "service": name_or_id(class, &inventory.classes, is_of_broker),
        "plan": plan.map_or(plan_id, |plan| name_or_id(plan, &inventory.plans, is_of_class)),
        "brokerRef": broker,
    });
    let mut instance = adopting(inventory, Kind::Instance, old, spec)?;
    if legacy::is_removed(class) || plan.is_none_or(legacy::is_removed) {
        instance.remarks.push(
            "the broker no longer offers its plan. The instance keeps the plan, but nobody can order it again".into(),
        );
    }
    if let Some(wanted) = wanted.filter(|wanted| legacy::id(wanted) != plan_id) {
        instance.remarks.push(format!(
            "its spec asks for the plan {}, but the broker never confirmed that change, so it keeps its current plan",
            legacy::name(wanted)
        ));
    }
    Ok(instance_group(instance))
}

/// The name of a class or a plan, or its ID if a sibling has the same name, as the successor of a removed one may.
fn name_or_id<'a>(own: &'a Value, all: &Objects, is_sibling: impl Fn(&Value) -> bool) -> &'a str {
    let is_namesake = |other: &Value| {
        legacy::name(other) == legacy::name(own)
            && legacy::id(other) != legacy::id(own)
            && (legacy::is_removed(own) || !legacy::is_removed(other))
            && is_sibling(other)
    };
    if all.values().any(is_namesake) {
        legacy::id(own)
    } else {
        legacy::name(own)
    }
}

pub fn binding<'a>(
    inventory: &Inventory,
    old: &'a Value,
    inlines_secrets: bool,
) -> Result<Move<'a>, String> {
    obstacles::check_at_rest(old)?;
    let key = key_of(old);
    let secret_key = legacy::secret_of(old);
    let begun = begun(Kind::Binding, old, inventory.new_bindings.get(&key))?;
    let gone = || {
        format!(
            "its Secret {} is gone, and may have been the only copy of the credentials. Restore the Secret without its ownerReferences, then run migrate again. If you cannot, {DROP_SAFELY}; then migrate, and create a new binding",
            secret_key.name
        )
    };
    let (secret, data) = inventory
        .secrets
        .get(&secret_key)
        .zip(inventory.secret_data(&secret_key))
        .ok_or_else(gone)?;
    let annotations = &secret["metadata"]["annotations"];
    let is_anothers = |owner: &Value| {
        owner["controller"] == true && !(legacy::is_owner(owner) && owner["name"] == key.name)
    };
    let has_other_owner = list_at(secret, "/metadata/ownerReferences")
        .iter()
        .any(is_anothers);
    let has_other_binding = match annotations[names::ADOPTED_ID].as_str() {
        Some(id) => id != legacy::id(old),
        None => annotations[names::ORIGIN].is_string(),
    };
    if has_other_owner || has_other_binding {
        return Err(format!(
            "its Secret {} belongs to another object, and Service Catalog would remove that Secret together with this binding. To keep the Secret, {DROP_SAFELY}",
            secret_key.name
        ));
    }
    if let Some(binding) = begun {
        // One that reads another Secret would find no credentials to adopt, and would replace those in use.
        let secret_name = binding.new["spec"]["secret"]["name"]
            .as_str()
            .unwrap_or(&key.name);
        let instance = legacy::instance_of(old);
        return if secret_name == secret_key.name
            && reference_at(&binding.new, "/spec/instanceRef") == Some(instance.clone())
        {
            Ok(binding)
        } else {
            Err(format!(
                "the operator's ServiceBinding of this name must name the Secret {} and the instance {}; fix its spec",
                secret_key.name, instance.name
            ))
        };
    }
    let mut spec = json!({"instanceRef": {"name": legacy::instance_of(old).name}, "secret": {"name": secret_key.name}});
    if let Some(kind) = secret["type"].as_str().filter(|kind| *kind != "Opaque") {
        spec["secret"]["type"] = json!(kind);
    }
    let transforms = list_at(old, "/spec/secretTransforms");
    if !transforms.is_empty() {
        let templates = transforms::templates(
            transforms,
            data.keys(),
            &|key| inventory.secret_data(key),
            inlines_secrets,
        );
        let by_hand = format!(
            "or create the new ServiceBinding yourself with the same name, your own spec.secret.template, spec.secret.name {} and spec.adopt.id {}, then run migrate again",
            secret_key.name,
            legacy::id(old)
        );
        spec["secret"]["template"] =
            json!(templates.map_err(|cause| format!("its Secret's {cause}. Fix that, {by_hand}"))?);
    }
    adopting(inventory, Kind::Binding, old, spec)
}

/// The move that an earlier run, or a person, has begun.
fn begun<'a>(
    kind: Kind,
    old: &'a Value,
    existing: Option<&Value>,
) -> Result<Option<Move<'a>>, String> {
    match existing {
        Some(existing) if legacy::is_deleting(existing) => Err(format!(
            "the operator's {} of this name is being deleted; run migrate again when it is gone",
            kind.name()
        )),
        Some(existing) if text_at(existing, "/spec/adopt/id") == legacy::id(old) => {
            Ok(Some(Move::finishing(kind, old, existing)))
        }
        Some(_) => Err(format!(
            "the operator already has another {} with this name. Keep that one. Choose a different name for this one, and {}",
            kind.name(),
            adopt_by_hand(old)
        )),
        None => Ok(None),
    }
}

/// Adds what instances and bindings have in common to `spec`.
fn adopting<'a>(
    inventory: &Inventory,
    kind: Kind,
    old: &'a Value,
    mut spec: Value,
) -> Result<Move<'a>, String> {
    let key = key_of(old);
    let sources = list_at(old, "/spec/parametersFrom")
        .iter()
        .filter(|source| source["secretKeyRef"].is_object());
    let sources: Vec<ParameterSource> = serde_json::from_value(sources.cloned().collect())
        .map_err(|_| "an entry of its spec.parametersFrom has no name or no key; fix it")?;
    let content = |source: &ParameterSource| {
        let reference = source.secret_key_ref.clone().unwrap_or_default();
        let data = inventory.secret_data(&key.sibling(&reference.name));
        data.map_or(Content::NoObject, |mut data| {
            data.remove(&reference.key)
                .map_or(Content::NoKey, Content::Bytes)
        })
    };
    let inline = Some(&old["spec"]["parameters"]).filter(|parameters| parameters.is_object());
    // Service Catalog refuses a top-level key in two sources, so the operator's deeper merge gives the same.
    let merged = Parameters::merge(
        inline.map(Json::new).as_ref(),
        sources.iter().map(|source| (source, content(source))),
    )
    .map_err(|condition| {
        format!(
            "its parameters cannot be read ({}). Fix the Secret that holds them, then run migrate again",
            condition.message
        )
    })?;
    let accepted = old["status"]["externalProperties"]["parameterChecksum"]
        .as_str()
        .unwrap_or_default();
    let has_drifted = !accepted.is_empty() && accepted != legacy::checksum(merged.value.as_ref());
    let drift = "its parameters have changed since Service Catalog last sent them to the broker. The operator sends them the next time that you change them";
    spec["parameters"] = json!(inline);
    spec["parametersFrom"] = json!(sources);
    spec["adopt"] = json!({"id": legacy::id(old)});
    let mut moved = Move::new(kind, old, &key, spec);
    if has_drifted {
        moved.remarks.push(drift.into());
    }
    if let Some(owner) = list_at(old, "/metadata/ownerReferences").first() {
        moved.remarks.push(format!(
            "it is owned by {} {}, whose controller may create it again. Stop that controller before you migrate",
            text_at(owner, "/kind"),
            text_at(owner, "/name")
        ));
    }
    Ok(moved)
}
