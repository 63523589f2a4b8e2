//! Checks an update against the catalog, so that the user hears at once what the operator would refuse.

use anyhow::{Result, anyhow, bail};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::edit::Edit;
use crate::{
    api::{Reference, ServiceInstanceSpec},
    catalog::{Plan, Purpose, parameters::key_digest},
    cli::{
        catalogs::Catalogs,
        checks::{
            against_plan::{limit_faults, over_defaults, parameter_faults},
            fault::Fault,
        },
        json::list_at,
        kind::Kind,
        object::Object,
        terminal,
        write::{change::merge, create, order},
    },
    util::crd::Json,
};

const SKIP: &str = "--validate=false skips this check";

/// Takes `SERVICE/PLAN`, as `provision` does, unless that is a plan's own name.
pub fn without_service<'a>(
    path: &'a str,
    instance: &Object,
    catalogs: Option<&Catalogs>,
) -> &'a str {
    if catalogs.is_some_and(|catalogs| plan(catalogs, instance, Some(path)).is_ok()) {
        return path;
    }
    let service = format!("{}/", instance.text("/spec/service"));
    path.strip_prefix(&service).unwrap_or(path)
}

/// The plan that the instance will be on. `None` if the catalog does not tell, and the user has named none.
pub fn plan<'a>(
    catalogs: &'a Catalogs,
    instance: &Object,
    named: Option<&str>,
) -> Result<Option<&'a Plan>> {
    let wanted = named.or(instance.value["spec"]["plan"].as_str());
    let is_current = wanted.is_none_or(|wanted| wanted == instance.text("/status/applied/planRef"));
    if is_current && let Some(current) = catalogs.plan_of(instance) {
        return Ok(Some(current));
    }
    let mut spec = ServiceInstanceSpec {
        service: instance.text("/spec/service").into(),
        plan: wanted.map(Into::into),
        ..Default::default()
    };
    if let Some(id) = instance.value["status"]["serviceID"].as_str() {
        spec.service = id.into();
    }
    spec.broker_ref = instance.broker().map(|key| Reference {
        name: key.name,
        namespace: Some(key.namespace),
    });
    match catalogs.choose(&spec) {
        Ok(plan) => Ok(Some(plan)),
        Err(_) if named.is_none() => Ok(None),
        Err(obstacle) => Err(match catalogs.missing_rights.first() {
            Some(right) => anyhow!(
                "{} (plans may be hidden: {right}); {SKIP}",
                obstacle.message
            ),
            None => anyhow!("{}; {SKIP}", obstacle.message),
        }),
    }
}

/// Tells `-p` which values are strings, and which keys have dots. An update schema often lists only some fields.
pub fn schema_for_values(plan: Option<&Plan>, instance: &Object) -> Value {
    let existing = instance.value["spec"]["parameters"].as_object();
    let keys: Map<_, _> = existing
        .into_iter()
        .flatten()
        .map(|(key, _)| (key.clone(), json!({})))
        .collect();
    let mut schema = json!({"properties": keys});
    for purpose in [Purpose::Create, Purpose::Update] {
        if let Some(published) = plan.and_then(|plan| plan.schema(purpose)?.parse().ok()) {
            merge(&mut schema, &published);
        }
    }
    schema
}

/// `spec` is the instance's, with the edit applied.
pub fn check(
    catalogs: Option<&Catalogs>,
    instance: &Object,
    edit: &Edit,
    spec: &Value,
) -> Result<()> {
    // Only the edit, since a newer operator may have fields that this plugin does not know.
    let edited =
        json!({"service": spec["service"], "plan": edit.plan, "parametersFrom": edit.sources});
    create::check_shape(&Kind::Instance.manifest(&instance.key, edited))?;
    let Some(catalogs) = catalogs else {
        return Ok(());
    };
    let Some(plan) = plan(catalogs, instance, edit.plan.as_deref())? else {
        terminal::tell(
            "note: the instance's plan was not found in the catalog, so the change was not checked",
        );
        return Ok(());
    };
    if edit.plan.is_some() {
        check_plan_change(catalogs, instance, plan)?;
    }
    let mut faults = faults_in_parameters(catalogs, instance, plan, spec)?;
    if !edit.limits.is_empty() {
        let mut limits = ServiceInstanceSpec::default();
        limits.waldur.get_or_insert_default().limits = Some(edit.limits.clone());
        faults.extend(limit_faults(plan, &limits));
    }
    order::report(&faults, plan, catalogs)
}

fn check_plan_change(catalogs: &Catalogs, instance: &Object, to: &Plan) -> Result<()> {
    let current = catalogs
        .plan_of(instance)
        .filter(|_| instance.exists_at_broker());
    if current.is_some_and(|current| current.id == to.id) {
        return Ok(());
    }
    if let Err(obstacle) = to.check_orderable() {
        bail!(obstacle.message);
    }
    if let Some(current) = current.filter(|current| !current.updatable) {
        bail!(
            "the broker does not let an instance of plan {} change its plan; provision a new instance, and copy the data to it",
            current.name
        );
    }
    Ok(())
}

fn faults_in_parameters(
    catalogs: &Catalogs,
    instance: &Object,
    plan: &Plan,
    spec: &Value,
) -> Result<Vec<Fault>> {
    let broker = catalogs.broker_of(plan);
    let is_whole = list_at(spec, "/parametersFrom").is_empty();
    if !instance.exists_at_broker() {
        // An adoption orders nothing, so it needs no required parameter.
        let is_whole = is_whole && spec["adopt"].is_null();
        let all = with_defaults(&spec["parameters"], plan.defaults.as_ref());
        return Ok(parameter_faults(
            broker,
            plan,
            Purpose::Create,
            Some(&all),
            is_whole,
        ));
    }
    let fixed = Option::<Json>::deserialize(&instance.value["status"]["defaults"])?;
    let before = with_defaults(&instance.value["spec"]["parameters"], fixed.as_ref());
    let after = with_defaults(&spec["parameters"], fixed.as_ref());
    let mut all = after.as_object().cloned().unwrap_or_default();
    let mut changed = all.clone();
    changed
        .retain(|key, value| before.get(key) != Some(value) && !broker_has(instance, key, value));
    let faults_of = |sent: Map<String, Value>| {
        parameter_faults(broker, plan, Purpose::Update, Some(&sent.into()), is_whole)
    };
    if changed.is_empty() || faults_of(changed.clone()).is_empty() {
        return Ok(Vec::new());
    }
    // The operator also sends the unchanged keys that the schema allows, and these may supply what is required.
    if let Some(schema) = plan.compiled(Purpose::Update) {
        let refused = schema.refused_keys(&after);
        all.retain(|key, _| changed.contains_key(key) || !refused.contains(key));
    }
    Ok(faults_of(all))
}

/// An instance's own parameters, merged over the broker's defaults.
fn with_defaults(own: &Value, defaults: Option<&Json>) -> Value {
    let own = Some(own).filter(|own| own.is_object());
    over_defaults(own, defaults).unwrap_or_else(|| json!({}))
}

/// Such a key is no change, even if the spec differs: the user is undoing an edit that was refused.
fn broker_has(instance: &Object, key: &str, value: &Value) -> bool {
    let digest = key_digest(instance.text("/status/origin"), key, value);
    list_at(&instance.value, "/status/applied/parameterKeys").contains(&json!(digest))
}
