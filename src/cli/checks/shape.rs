//! Checks a manifest against the schema of its CRD, with no cluster.

use std::{collections::BTreeMap, sync::LazyLock};

use jsonschema::Validator;
use serde_json::{Value, json};

use super::fault::Fault;
use crate::{
    api::crd,
    catalog::schema::describe,
    cli::{
        json::{list_at, pointer_segment, text_at},
        resource::API_VERSION,
    },
    util::{
        crd::{NAME, NAMESPACE},
        document, text,
    },
};

/// Where a schema keeps what to say when its `pattern` does not match.
const MESSAGE: &str = "x-message";

static SCHEMAS: LazyLock<BTreeMap<String, (Value, Option<Validator>)>> = LazyLock::new(|| {
    let entry = |(_, crd): (String, Value)| {
        let mut schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"].clone();
        schema["required"] = json!(["metadata", "spec"]);
        schema["properties"]["metadata"] = metadata();
        for unchecked in ["apiVersion", "kind", "status"] {
            schema["properties"][unchecked] = json!({});
        }
        translate_rules(&mut schema);
        let validator = jsonschema::draft4::new(&schema).ok();
        (
            text_at(&crd, "/spec/names/kind").to_owned(),
            (schema, validator),
        )
    };
    crd::all().into_iter().map(entry).collect()
});

fn metadata() -> Value {
    let texts = json!({"type": "object", "additionalProperties": {"type": "string"}});
    let mut fields = json!({
        "name": {"type": "string", "maxLength": 253, "pattern": NAME},
        "namespace": {"type": "string", "maxLength": 63, "pattern": NAMESPACE},
        "labels": texts,
        "annotations": texts,
    });
    let others = "generateName uid resourceVersion generation creationTimestamp deletionTimestamp \
        deletionGracePeriodSeconds ownerReferences finalizers managedFields selfLink";
    for other in others.split(' ') {
        fields[other] = json!({});
    }
    json!({"type": "object", "properties": fields, "anyOf": [{"required": ["name"]}, {"required": ["generateName"]}], MESSAGE: "needs a name"})
}

/// Restates the CEL rules that only match a pattern, or only choose one of two fields. The rest need an API server.
fn translate_rules(schema: &mut Value) {
    let translate = |rule: &Value| {
        let source = text_at(rule, "/rule").trim_end_matches(" && isURL(self)");
        let message = &rule["message"];
        let between = |start, end| source.strip_prefix(start)?.strip_suffix(end);
        if let Some(pattern) =
            between("self.matches('", "')").filter(|pattern| !pattern.contains('\''))
        {
            return Some(json!({"pattern": pattern, MESSAGE: message}));
        }
        let (one, other) = between("has(self.", ")")?.split_once(") != has(self.")?;
        Some(json!({"oneOf": [{"required": [one]}, {"required": [other]}], MESSAGE: message}))
    };
    let rules: Vec<_> = list_at(schema, "/x-kubernetes-validations")
        .iter()
        .filter_map(translate)
        .collect();
    let Some(keywords) = schema.as_object_mut() else {
        return;
    };
    for (keyword, child) in keywords.iter_mut() {
        match (keyword.as_str(), child) {
            ("properties", Value::Object(fields)) => {
                for field in fields.values_mut() {
                    translate_rules(field);
                }
            }
            ("items" | "additionalProperties", child) => translate_rules(child),
            _ => {}
        }
    }
    if !rules.is_empty() {
        keywords.insert("allOf".into(), rules.into());
    }
}

pub fn schema(kind: &str) -> Option<&'static Value> {
    SCHEMAS.get(kind).map(|(schema, _)| schema)
}

/// Whether it is meant as one of the operator's kinds, even if its apiVersion or its kind is misspelt.
pub fn is_ours(manifest: &Value) -> bool {
    let group = text_at(manifest, "/apiVersion")
        .split('/')
        .next()
        .unwrap_or_default()
        .trim()
        .to_lowercase();
    let is_near = strsim::levenshtein(&group, "osb-operator.dev") <= 4 || !group.contains('.');
    group == "osb-operator.dev" || (is_near && schema(text_at(manifest, "/kind")).is_some())
}

/// Drops nulls, as the API server does, and reports the fields that it would not know.
pub fn prune(value: &mut Value, schema: &Value, pointer: &str, faults: &mut Vec<Fault>) {
    match (value, schema["properties"].as_object()) {
        (Value::Object(fields), known)
            if known.is_some() || schema["additionalProperties"].is_object() =>
        {
            fields.retain(|name, field| {
                let pointer = format!("{pointer}/{}", pointer_segment(name));
                if let Some(schema) =
                    known.map_or(schema.get("additionalProperties"), |known| known.get(name))
                {
                    prune(field, schema, &pointer, faults);
                } else {
                    let names = text::nearest(
                        name,
                        known.into_iter().flatten().map(|(name, _)| name.as_str()),
                    );
                    faults.push(Fault::new(
                        pointer,
                        format!("unknown field; the most similar fields are {names}"),
                    ));
                }
                !field.is_null()
            });
        }
        (Value::Array(items), _) => {
            for (position, item) in items.iter_mut().enumerate() {
                prune(
                    item,
                    &schema["items"],
                    &format!("{pointer}/{position}"),
                    faults,
                );
            }
        }
        _ => {}
    }
}

pub fn faults(manifest: &Value) -> Vec<Fault> {
    let kind = text_at(manifest, "/kind");
    let Some((schema, validator)) = SCHEMAS.get(kind) else {
        let kinds = text::nearest(kind, SCHEMAS.keys().map(String::as_str));
        return vec![Fault::new("/kind", format!("must be one of {kinds}"))];
    };
    if manifest["apiVersion"] != API_VERSION {
        return vec![Fault::new("/apiVersion", format!("must be {API_VERSION}"))];
    }
    if !document::is_storable(manifest) {
        return vec![Fault::new(
            "/spec",
            "has a number too large for the API server; put it in quotes",
        )];
    }
    let mut manifest = manifest.clone();
    let mut faults = Vec::new();
    prune(&mut manifest, schema, "", &mut faults);
    for error in validator
        .iter()
        .flat_map(|validator| validator.iter_errors(&manifest))
    {
        let location = error.schema_path().to_string();
        let (owner, keyword) = location.rsplit_once('/').unwrap_or_default();
        let owner = schema.pointer(owner).unwrap_or(&Value::Null);
        let message = match (keyword, owner[MESSAGE].as_str(), text_at(owner, "/pattern")) {
            ("pattern" | "oneOf" | "anyOf", Some(message), _) => message.into(),
            ("pattern", _, NAME | NAMESPACE) => {
                "must be a name of lower-case letters, digits and dashes".into()
            }
            ("type", ..) if owner["type"] == "string" => {
                "must be a string; put it in quotes".into()
            }
            _ => describe(&error),
        };
        faults.push(Fault::new(error.instance_path().to_string(), message));
    }
    faults
}

/// Each action with its schema.
pub fn action_fields() -> impl Iterator<Item = (&'static String, &'static Value)> {
    let spec = schema("ServiceAction")
        .and_then(|schema| schema["properties"]["spec"]["properties"].as_object());
    spec.into_iter()
        .flatten()
        .filter(|(field, _)| *field != "instanceRef")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{api::Key, cli::kind::Kind};

    #[test]
    fn every_schema_compiles() {
        assert_eq!(
            SCHEMAS
                .values()
                .filter(|(_, validator)| validator.is_some())
                .count(),
            6
        );
    }

    #[test]
    fn faults_name_the_field_and_the_remedy() {
        for (field, value, expected) in [
            (
                "rotation",
                json!({"every": "soon1"}),
                "spec.rotation.every: must be a duration such as 90s, 12h or 30d",
            ),
            (
                "rotation",
                json!({"evry": "1h"}),
                "spec.rotation.evry: unknown field; the most similar fields are every, overlap, waitForRollout",
            ),
            (
                "secret",
                json!({"labels": {"a/b": 1}}),
                "spec.secret.labels.a/b: must be a string; put it in quotes",
            ),
            (
                "parametersFrom",
                json!([{}]),
                "spec.parametersFrom.0: set exactly one of secretKeyRef and configMapKeyRef",
            ),
            ("secret", json!({"name": null}), ""),
            ("parameters", json!({"anything": {"goes": null}}), ""),
        ] {
            let manifest = Kind::Binding.manifest(
                &Key::new("", "a"),
                json!({"instanceRef": {"name": "b"}, field: value}),
            );
            assert_eq!(
                faults(&manifest)
                    .iter()
                    .map(ToString::to_string)
                    .collect::<String>(),
                expected
            );
        }
    }

    #[test]
    fn other_projects_kinds_of_the_same_name_are_not_ours() {
        let of = |version: &str| is_ours(&json!({"apiVersion": version, "kind": "ServiceBinding"}));
        assert!(
            of("osb-operator.io/v1")
                && of("v1")
                && !of("servicebinding.io/v1")
                && !of("servicecatalog.k8s.io/v1beta1")
        );
    }
}
