//! Merges an object's parameters with its sources.

use std::collections::BTreeSet;

use serde_json::{Map, Value};

use crate::{
    api::{Condition, ParameterSource, Reason},
    util::{crd::Json, digest, document, text::Redactor},
};

const MAX_BYTES: usize = 1 << 20;
const MAX_TRACKED_KEYS: usize = 256;

/// An object's `spec.parameters` with its `parametersFrom` merged in. Has no `Debug`, since they may be secret.
#[derive(Clone, Default)]
pub struct Parameters {
    /// `None` if there are none.
    pub value: Option<Value>,
    /// The values that came from Secrets.
    pub secrets: Redactor,
    /// Why a source may not mean what its author intended. Such parameters are never sent for the first time, but an
    /// object whose broker already has them goes on working.
    pub doubt: Option<String>,
}

/// What was found of one source.
pub enum Content {
    /// The Secret or ConfigMap does not exist.
    NoObject,
    /// It exists, and lacks the key.
    NoKey,
    Bytes(Vec<u8>),
}

impl Parameters {
    /// For parameters that the broker does not have yet.
    pub fn refuse_doubt(&self) -> Result<(), Condition> {
        match &self.doubt {
            Some(doubt) => Err(invalid(doubt.clone())),
            None => Ok(()),
        }
    }

    /// The condition `ready` of an object whose broker has these parameters, as a warning if they are in doubt.
    pub fn warn_of_doubt(&self, ready: &Condition) -> Option<Condition> {
        let message = format!(
            "{}, but {}. The broker already has these parameters, so the operator keeps using them until they change",
            ready.message,
            self.doubt.as_ref()?
        );
        Some(Condition::warning(ready.reason, message))
    }

    /// What status keeps to tell whether they have changed, salted with the object's `origin`. `None` if there are
    /// none.
    pub fn digest(&self, origin: &str) -> Option<String> {
        self.value
            .as_ref()
            .map(|value| digest::of_json(origin, value))
    }

    /// A digest of each top-level key with its value. `None` if there are no keys, or too many to keep in status.
    pub fn key_digests(&self, origin: &str) -> Option<BTreeSet<String>> {
        let fields = self.value.as_ref()?.as_object()?;
        if fields.len() > MAX_TRACKED_KEYS {
            return None;
        }
        Some(
            fields
                .iter()
                .map(|(key, value)| key_digest(origin, key, value))
                .collect(),
        )
    }

    /// These parameters, merged over a plan's or an instance's `defaults`.
    pub fn over(&self, defaults: Option<&Json>) -> Result<Self, Condition> {
        let Some(defaults) = defaults else {
            return Ok(self.clone());
        };
        let mut merged = defaults
            .parse()
            .map_err(|cause| invalid(format!("the object of default parameters {cause}")))?;
        if let Some(own) = &self.value {
            deep_merge(&mut merged, own.clone());
        }
        Ok(Self {
            value: Some(merged),
            secrets: self.secrets.clone(),
            doubt: self.doubt.clone(),
        })
    }

    /// Merges each source in order over the inline parameters.
    pub fn merge<'a>(
        inline: Option<&Json>,
        sources: impl IntoIterator<Item = (&'a ParameterSource, Content)>,
    ) -> Result<Self, Condition> {
        let mut merged = match inline {
            Some(json) => json
                .parse()
                .map_err(|cause| invalid(format!("spec.parameters {cause}")))?,
            None => Value::Object(Map::new()),
        };
        let mut secrets = Redactor::default();
        let mut first_doubt = None;
        for (source, content) in sources {
            let Some((value, doubt)) = read_source(source, content)? else {
                continue;
            };
            first_doubt = first_doubt.or(doubt);
            if source.secret_key_ref.is_some() {
                secrets.add_json(&value);
            }
            deep_merge(&mut merged, value);
        }
        if merged.to_string().len() > MAX_BYTES {
            return Err(invalid(format!(
                "the parameters are larger than the limit of {} MiB",
                MAX_BYTES >> 20
            )));
        }
        let has_keys = merged.as_object().is_some_and(|fields| !fields.is_empty());
        Ok(Self {
            value: has_keys.then_some(merged),
            secrets,
            doubt: first_doubt,
        })
    }
}

fn invalid(message: String) -> Condition {
    Condition::stalled(Reason::InvalidParameters, message)
}

/// The parameters that one source holds, and any doubt about them. `None` if it names neither a Secret nor a ConfigMap.
fn read_source(
    source: &ParameterSource,
    content: Content,
) -> Result<Option<(Value, Option<String>)>, Condition> {
    let (kind, reference) = match (&source.secret_key_ref, &source.config_map_key_ref) {
        (Some(reference), _) => ("Secret", reference),
        (None, Some(reference)) => ("ConfigMap", reference),
        (None, None) => return Ok(None),
    };
    let name = &reference.name;
    let key = &reference.key;
    let bytes = match content {
        Content::NoObject => {
            let message = format!("waiting for {kind} {name}, named in parametersFrom");
            return Err(Condition::waiting(Reason::ParametersNotFound, message));
        }
        Content::NoKey => {
            let message = format!("waiting for the key {key} in {kind} {name}");
            return Err(Condition::waiting(Reason::ParametersNotFound, message));
        }
        Content::Bytes(bytes) => bytes,
    };
    let describe = |cause: String| format!("the key {key} of {kind} {name} {cause}");
    if let Some(pointer) = &source.path {
        let value = document::decode(&bytes).and_then(|text| nest(pointer, text));
        return Ok(Some((
            value.map_err(|cause| invalid(describe(cause)))?,
            None,
        )));
    }
    let advise = |cause: String| {
        describe(format!(
            "{cause}; fix it, or set path to pass it as one string"
        ))
    };
    let (fields, doubt) =
        document::object_with_doubt(&bytes).map_err(|cause| invalid(advise(cause)))?;
    Ok(Some((fields.into(), doubt.map(advise))))
}

/// One entry of [`Parameters::key_digests`].
pub fn key_digest(origin: &str, key: &str, value: &Value) -> String {
    digest::of_json(origin, &serde_json::json!([key, value]))
}

/// What a broker may echo of an object's parameters. `None` if they are from a Secret and cannot be read.
pub fn secrets(
    found: &Result<Parameters, Condition>,
    sources: &[ParameterSource],
) -> Option<Redactor> {
    let uses_secrets = sources.iter().any(|source| source.secret_key_ref.is_some());
    match found {
        Ok(parameters) => Some(parameters.secrets.clone()),
        Err(_) if uses_secrets => None,
        Err(_) => Some(Redactor::default()),
    }
}

/// An object that has `text` at the JSON Pointer, and nothing else.
fn nest(pointer: &str, text: String) -> Result<Value, String> {
    let keys: Vec<_> = pointer
        .split('/')
        .skip(1)
        .map(|key| key.replace("~1", "/").replace("~0", "~"))
        .collect();
    if keys.len() > document::MAX_DEPTH {
        return Err(format!(
            "has a path of more than {} levels",
            document::MAX_DEPTH
        ));
    }
    let mut value = Value::String(text);
    for key in keys.into_iter().rev() {
        value = Value::Object(Map::from_iter([(key, value)]));
    }
    Ok(value)
}

/// Objects merge key by key. Anything else replaces, null included.
pub(super) fn deep_merge(base: &mut Value, over: Value) {
    match (base, over) {
        (Value::Object(base), Value::Object(over)) => {
            for (key, value) in over {
                deep_merge(base.entry(key).or_insert(Value::Null), value);
            }
        }
        (base, over) => *base = over,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn sources_merge_in_order_and_only_secrets_are_redacted() {
        let sources: Vec<ParameterSource> = from_value(json!([
            {"secretKeyRef": {"name": "a", "key": "k"}},
            {"configMapKeyRef": {"name": "b", "key": "k"}, "path": "/net/a~1b"},
        ]))
        .unwrap();
        let contents = ["net: {key: hunter2, zone: null}\nlist: [3]", "region-7"]
            .map(|text| Content::Bytes(text.into()));
        let inline = Json::new(&json!({"net": {"zone": "a", "kept": 1}, "list": [1, 2]}));
        let merged = Parameters::merge(Some(&inline), sources.iter().zip(contents))
            .ok()
            .unwrap();
        assert_eq!(
            merged.value,
            Some(
                json!({"net": {"zone": null, "kept": 1, "key": "hunter2", "a/b": "region-7"}, "list": [3]})
            )
        );
        assert_eq!(
            merged.secrets.apply("hunter2 region-7"),
            "[redacted] region-7"
        );
    }
}
