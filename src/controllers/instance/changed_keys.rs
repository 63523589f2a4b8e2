//! Which top-level parameters an update sends.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use super::state::Observed;
use crate::{
    api::{Applied, Condition, InstanceStatus, OnUpdate, Reason},
    catalog::{parameters::key_digest, schema::Schema},
    engine::BrokerHandle,
    protocol::aspect,
    util::text,
};

/// Adds the digests of single keys to what a release without them has stored. That is possible while the parameters are
/// still the ones that were sent.
pub fn backfill(observed: &Observed, status: &mut InstanceStatus) {
    if !status
        .applied
        .iter()
        .chain(&status.target)
        .any(is_untracked)
    {
        return;
    }
    let (Ok(parameters), Some(origin)) =
        (observed.merged_parameters(status), &status.progress.origin)
    else {
        return;
    };
    if status.unconfirmed.contains(aspect::PARAMETERS) {
        return;
    }
    for stored in status.applied.iter_mut().chain(&mut status.target) {
        if is_untracked(stored) && stored.parameters == parameters.digest(origin) {
            stored.parameter_keys = parameters.key_digests(origin);
        }
    }
}

/// Whether it is unknown which keys have changed since `applied`.
pub fn is_untracked(applied: &Applied) -> bool {
    applied.parameters.is_some() && applied.parameter_keys.is_none()
}

/// After an update that may have been applied in part, only the keys that it left alone are still known.
pub fn keep_only(applied: &mut Applied, sent: Option<&BTreeSet<String>>) {
    if let Some(known) = &mut applied.parameter_keys {
        known.retain(|digest| sent.is_some_and(|sent| sent.contains(digest)));
    }
}

/// Names the keys in a refusal of an update, which a broker without an update schema may not do.
pub fn name_sent_keys(
    broker: &BrokerHandle,
    sent: Option<&Value>,
    refusal: Condition,
) -> Condition {
    let keys: Vec<_> = sent
        .and_then(Value::as_object)
        .into_iter()
        .flatten()
        .map(|(key, _)| text::fit(key, 40))
        .collect();
    if refusal.reason != Reason::Rejected || keys.is_empty() {
        return refusal;
    }
    let refusal = refusal.with_remedy(&format!("the parameters sent were {}", text::list(&keys)));
    if broker.object().spec.parameters.on_update == Some(OnUpdate::Changed) {
        return refusal;
    }
    refusal.with_remedy("if the broker rejects unchanged parameters, its owner can set its spec.parameters.onUpdate: Changed")
}

/// The part of `parameters` to send. `unchanged` has the digests of the keys that the broker is known to have.
pub fn select(
    parameters: &Map<String, Value>,
    origin: &str,
    unchanged: &BTreeSet<String>,
    policy: OnUpdate,
    schema: Option<&Schema>,
) -> Map<String, Value> {
    let mut changed = parameters.clone();
    changed.retain(|key, value| !unchanged.contains(&key_digest(origin, key, value)));
    let schema = match (policy, schema) {
        (OnUpdate::Changed, _) => return changed,
        (OnUpdate::All, None) => return parameters.clone(),
        (OnUpdate::All, Some(schema)) => schema,
    };
    let refused = schema.refused_keys(&parameters.clone().into());
    let mut allowed = parameters.clone();
    allowed.retain(|key, _| changed.contains_key(key) || !refused.contains(key));
    // A fault under oneOf or not names no key, but it may still be about one that has not changed.
    let passes = |sent: &Map<String, Value>| schema.faults(&sent.clone().into()).is_empty();
    if !passes(&allowed) && passes(&changed) {
        changed
    } else {
        allowed
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn sent(policy: OnUpdate, schema: &Value, parameters: &Value) -> Value {
        let before = json!({"region": "north", "size": 1, "tier": "a"});
        let unchanged = before
            .as_object()
            .unwrap()
            .iter()
            .map(|(key, value)| key_digest("o", key, value))
            .collect();
        select(
            parameters.as_object().unwrap(),
            "o",
            &unchanged,
            policy,
            Schema::compile(schema).ok().as_ref(),
        )
        .into()
    }

    #[test]
    fn an_unchanged_key_is_left_out_however_the_schema_forbids_it() {
        let edited = json!({"region": "north", "size": 2, "tier": "a"});
        let draft_7 = "http://json-schema.org/draft-07/schema#";
        for schema in [
            json!({"properties": {"size": {}, "tier": {}}, "additionalProperties": false}),
            json!({"$schema": draft_7, "properties": {"region": false}}),
            json!({"$schema": draft_7, "propertyNames": {"enum": ["size", "tier"]}}),
            json!({"properties": {"region": {"enum": ["south"]}}}),
        ] {
            assert_eq!(
                sent(OnUpdate::All, &schema, &edited),
                json!({"size": 2, "tier": "a"}),
                "{schema}"
            );
        }
        assert_eq!(
            sent(
                OnUpdate::All,
                &json!({"not": {"required": ["region"]}}),
                &edited
            ),
            json!({"size": 2})
        );
        assert_eq!(sent(OnUpdate::All, &json!({}), &edited), edited);
        assert_eq!(
            sent(OnUpdate::Changed, &json!({}), &edited),
            json!({"size": 2})
        );
    }

    #[test]
    fn a_changed_key_is_never_left_out() {
        let schema = json!({"properties": {"size": {}}, "additionalProperties": false});
        let edited = json!({"region": "south", "size": 1, "tier": "a"});
        assert_eq!(
            sent(OnUpdate::All, &schema, &edited),
            json!({"region": "south", "size": 1})
        );
    }
}
