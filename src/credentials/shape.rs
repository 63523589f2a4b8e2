//! The data of the user's Secret, from a broker's answer.

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use serde_json::{Map, Value, json};

use super::{stored::Content, template};
use crate::{
    api::{Condition, MergePolicy, Reason, SecretShape},
    util::text,
};

const MAX_BYTES: usize = 1 << 20;
const MAX_KEY_BYTES: usize = 253;

/// The `data` of a Secret.
pub type Data = BTreeMap<String, ByteString>;

/// Finds what is wrong with the templates without any credentials.
pub fn check_templates(shape: &SecretShape) -> Result<(), Condition> {
    template::check(&shape.template)
        .map_err(|cause| Condition::stalled(Reason::TemplateError, cause))
}

/// The Secret's data, as `spec.secret` shapes it. `values` has what templates see of the instance and the binding.
pub fn data(shape: &SecretShape, content: &Content, mut values: Value) -> Result<Data, Condition> {
    let provider = values["instance"]["broker"]
        .as_str()
        .unwrap_or_default()
        .to_owned();
    let mut data = match content {
        Content::Verbatim(data) => {
            check_templates(shape)?;
            data.clone()
        }
        Content::Damaged => Data::new(),
        Content::Answer(answer) if shape.template.is_empty() => keys(&answer.values, shape)?,
        Content::Answer(answer) => {
            values["credentials"] = json!(answer.values);
            values["endpoints"] = json!(answer.endpoints);
            let rendered = template::render(shape.template.iter(), &values)
                .map_err(|cause| Condition::stalled(Reason::TemplateError, cause))?;
            let mut data = match shape.merge_policy.unwrap_or_default() {
                MergePolicy::Replace => Data::new(),
                MergePolicy::Merge => keys(&answer.values, shape)?,
            };
            for (key, text) in rendered {
                data.insert(key, ByteString(text.into_bytes()));
            }
            data
        }
    };
    // The Service Binding specification wants these two keys in a Secret of its type.
    if let Some(secret_type) = &shape.kind
        && let Some(kind) = secret_type.strip_prefix("servicebinding.io/")
    {
        data.insert("type".into(), ByteString(kind.into()));
        data.entry("provider".into())
            .or_insert(ByteString(provider.into_bytes()));
    }
    let size: usize = data.values().map(|bytes| bytes.0.len()).sum();
    if size > MAX_BYTES {
        return Err(Condition::stalled(
            Reason::SecretTooLarge,
            "the Secret would be larger than Kubernetes' limit of 1 MiB; use spec.secret.template to include only the \
             keys that you need",
        ));
    }
    Ok(data)
}

/// A credential's name as a key that a Secret may have.
pub fn legal_key(name: &str) -> String {
    let is_legal = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let mut key = name.replace(|c| !is_legal(c), "_");
    // Kubernetes keeps these for the files that it makes in a mounted Secret.
    if key.is_empty() || key == "." || key.starts_with("..") {
        key.replace_range(..key.len().min(1), "_");
    }
    key.truncate(MAX_KEY_BYTES);
    key
}

/// One credential, at any depth.
struct Field<'a> {
    /// The names that lead to it, joined by `_`. Its key is made of this.
    name: String,
    /// The same joined by `.`, for messages.
    path: String,
    value: &'a Value,
}

/// The default keys: one for each credential, and with `flatten`, one for each field of a nested object. Those that
/// have a template are left out.
fn keys(credentials: &Map<String, Value>, shape: &SecretShape) -> Result<Data, Condition> {
    let mut pending = Vec::new();
    for (name, value) in credentials {
        pending.push(Field {
            name: name.clone(),
            path: name.clone(),
            value,
        });
    }
    let mut by_key = BTreeMap::<String, Field>::new();
    while let Some(field) = pending.pop() {
        if shape.flatten
            && let Some(inner) = field.value.as_object()
            && !inner.is_empty()
        {
            for (name, value) in inner {
                pending.push(Field {
                    name: format!("{:.253}_{name}", field.name),
                    path: format!("{:.253}.{name}", field.path),
                    value,
                });
            }
            continue;
        }
        let key = legal_key(&field.name);
        if shape.template.contains_key(&key) {
            continue;
        }
        if let Some(other) = by_key.get(&key) {
            return Err(key_clash(&key, &field, other));
        }
        by_key.insert(key, field);
    }
    let mut data = Data::new();
    for (key, field) in by_key {
        let text = match field.value {
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        data.insert(key, ByteString(text.into_bytes()));
    }
    Ok(data)
}

fn key_clash(key: &str, first: &Field, second: &Field) -> Condition {
    let first = text::fit(&first.path, 100);
    let second = text::fit(&second.path, 100);
    let message = format!(
        "the credentials {first:?} and {second:?} both become the key {key}; name the keys with spec.secret.template"
    );
    Condition::stalled(Reason::KeyClash, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shaped(credentials: &str, flatten: bool) -> Result<Vec<String>, Condition> {
        let shape = SecretShape {
            flatten,
            ..Default::default()
        };
        let data = keys(&serde_json::from_str(credentials).unwrap(), &shape)?;
        Ok(data
            .iter()
            .map(|(key, value)| format!("{key}={}", String::from_utf8_lossy(&value.0)))
            .collect())
    }

    #[test]
    fn odd_names_become_legal_keys() {
        let keys = shaped(
            r#"{"a/b":"1","$ref":null,"c d":true,"..data":[1, 2],"é":{"x":12345678901234567890123}}"#,
            false,
        );
        assert_eq!(
            keys.unwrap(),
            [
                r#"_={"x":12345678901234567890123}"#,
                "_.data=[1,2]",
                "_ref=null",
                "a_b=1",
                "c_d=true"
            ]
        );
        assert_eq!(["", "."].map(legal_key), ["_", "_"]);
    }

    #[test]
    fn flatten_joins_objects_but_not_lists() {
        assert_eq!(
            shaped(r#"{"a":{"b":{"c":"x"},"d":[{"e":1}],"f":{}}}"#, true).unwrap(),
            ["a_b_c=x", r#"a_d=[{"e":1}]"#, "a_f={}"]
        );
    }

    #[test]
    fn a_clash_names_both_sides() {
        let clash = shaped(r#"{"a":{"b":"x"},"a_b":"y"}"#, true).unwrap_err();
        assert!(
            clash.message.contains(r#""a.b" and "a_b""#),
            "{}",
            clash.message
        );
    }
}
