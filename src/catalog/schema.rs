//! Checks parameters against one of a plan's JSON Schemas.

use std::collections::BTreeSet;

use jsonschema::{
    Draft, JsonType, PatternOptions, ValidationError, Validator,
    error::{TypeKind, ValidationErrorKind},
};
use serde_json::{Value, json};

use crate::util::{document::is_storable, stack::aside_on_large_stack, text};

const MAX_FAULTS: usize = 20;
/// Bounds the time that a pattern with look-around may take. Other patterns match in linear time.
const MAX_BACKTRACKING: usize = 100_000;

/// A compiled schema.
pub struct Schema(Validator);

/// One way in which parameters break a schema. It holds no value, since values may be secret.
pub struct Fault {
    /// A JSON Pointer into the parameters.
    pub pointer: String,
    pub cause: String,
    /// The top-level keys that are at fault.
    pub keys: Vec<String>,
    /// The schema does not allow those keys at all.
    pub unexpected: bool,
}

/// Never fetches a `$ref`.
fn build(schema: &Value) -> Result<Validator, String> {
    let patterns = PatternOptions::fancy_regex().backtrack_limit(MAX_BACKTRACKING);
    let mut options = jsonschema::options()
        .offline()
        .should_validate_formats(false)
        .with_pattern_options(patterns);
    if schema.get("$schema").is_none() {
        options = options.with_draft(Draft::Draft4);
    }
    options
        .build(schema)
        .map_err(|error| text::fit(&format!("{} {}", error.instance_path(), error), 200))
}

/// Brokers write patterns in their own language's syntax. One that cannot be read costs only its own check.
fn drop_unreadable_patterns(schema: &mut Value) {
    let is_unreadable = |pattern: &str| build(&json!({"pattern": pattern})).is_err();
    match schema {
        Value::Array(items) => {
            for item in items {
                drop_unreadable_patterns(item);
            }
        }
        Value::Object(keywords) => {
            if let Some(Value::String(pattern)) = keywords.get("pattern")
                && is_unreadable(pattern)
            {
                keywords.remove("pattern");
            }
            if let Some(Value::Object(by_pattern)) = keywords.get("patternProperties")
                && by_pattern.keys().any(|pattern| is_unreadable(pattern))
            {
                keywords.remove("patternProperties");
                keywords.remove("additionalProperties");
            }
            for nested in keywords.values_mut() {
                drop_unreadable_patterns(nested);
            }
        }
        _ => {}
    }
}

/// Cloud Foundry's cloud-service-broker has no update schema, and says in the create schema what cannot be changed.
pub fn implied_update_schema(create: &Value) -> Option<Value> {
    let mut fixed = create["properties"].as_object()?.clone();
    fixed.retain(|_, property| property["prohibitUpdate"] == true);
    if fixed.is_empty() {
        return None;
    }
    for property in fixed.values_mut() {
        *property = Value::Bool(false);
    }
    Some(json!({"$schema": "http://json-schema.org/draft-07/schema#", "properties": fixed}))
}

impl Schema {
    /// Compiles a schema, if need be without the patterns that cannot be read.
    pub fn compile(schema: &Value) -> Result<Self, String> {
        if !is_storable(schema) {
            return Err("it has a number out of range".into());
        }
        let compile = || {
            if let Ok(validator) = build(schema) {
                return Ok(validator);
            }
            let mut readable = schema.clone();
            drop_unreadable_patterns(&mut readable);
            build(&readable)
        };
        match aside_on_large_stack(compile) {
            Some(validator) => Ok(Self(validator?)),
            None => Err("it cannot be compiled".into()),
        }
    }

    /// The first few ways in which the parameters break the schema.
    pub fn faults(&self, parameters: &Value) -> Vec<Fault> {
        self.some_faults(parameters, MAX_FAULTS)
    }

    /// The top-level keys that some fault is about.
    pub fn refused_keys(&self, parameters: &Value) -> BTreeSet<String> {
        self.some_faults(parameters, 10_000)
            .into_iter()
            .flat_map(|fault| fault.keys)
            .collect()
    }

    fn some_faults(&self, parameters: &Value, limit: usize) -> Vec<Fault> {
        if !is_storable(parameters) {
            return Vec::new();
        }
        let validate = || {
            // A pattern that takes too long says nothing about the value, and the broker judges it.
            let is_verdict = |error: &ValidationError| {
                !matches!(
                    error.kind(),
                    ValidationErrorKind::BacktrackLimitExceeded { .. }
                )
            };
            self.0
                .iter_errors(parameters)
                .take(limit)
                .filter(is_verdict)
                .map(|error| Fault::new(&error))
                .collect()
        };
        aside_on_large_stack(validate).unwrap_or_default()
    }
}

impl Fault {
    fn new(error: &ValidationError) -> Self {
        let pointer = error.instance_path().to_string();
        let mut keys = Vec::new();
        let mut unexpected = false;
        if let Some(key) = pointer.split('/').nth(1) {
            keys.push(key.replace("~1", "/").replace("~0", "~"));
        } else if let Some(forbidden) = forbidden_keys(error) {
            keys = forbidden;
            unexpected = true;
        }
        let cause = match error.kind() {
            ValidationErrorKind::FalseSchema if !pointer.is_empty() => {
                "is not allowed in this request".to_owned()
            }
            _ => describe(error),
        };
        Self {
            pointer,
            cause,
            keys,
            unexpected,
        }
    }
}

/// What is wrong, without the value, which may be secret.
pub fn describe(error: &ValidationError) -> String {
    let cause = text::fit(&error.masked().to_string(), 300);
    match quoting_advice(error) {
        Some(advice) => format!("{cause} ({advice})"),
        None => cause,
    }
}

/// The advice for a value that would have the right type with quotes, or without them.
fn quoting_advice(error: &ValidationError) -> Option<&'static str> {
    let (requoted, advice) = match &**error.instance() {
        Value::String(text) => (
            unquoted(text)?,
            "it is a string because of its quotes; remove them",
        ),
        number @ Value::Number(_) => (
            Value::String(number.to_string()),
            "without quotes it is a number; put it in quotes",
        ),
        Value::Bool(flag) => (
            Value::String(flag.to_string()),
            "without quotes it is a boolean; put it in quotes",
        ),
        _ => return None,
    };
    let has_type = |wanted: JsonType| match wanted {
        JsonType::String => requoted.is_string(),
        JsonType::Boolean => requoted.is_boolean(),
        JsonType::Number => requoted.is_number(),
        JsonType::Integer => requoted.is_i64() || requoted.is_u64(),
        _ => false,
    };
    let would_fit = match error.kind() {
        ValidationErrorKind::Type {
            kind: TypeKind::Single(wanted),
        } => has_type(*wanted),
        ValidationErrorKind::Type {
            kind: TypeKind::Multiple(wanted),
        } => wanted.iter().any(has_type),
        ValidationErrorKind::Enum { options } => options.as_array()?.contains(&requoted),
        ValidationErrorKind::Constant { expected_value } => **expected_value == requoted,
        _ => false,
    };
    would_fit.then_some(advice)
}

/// The number or the boolean that the text would be without quotes.
fn unquoted(text: &str) -> Option<Value> {
    match text {
        "true" | "True" | "TRUE" => Some(Value::Bool(true)),
        "false" | "False" | "FALSE" => Some(Value::Bool(false)),
        _ => text.parse().ok().map(Value::Number),
    }
}

/// The keys that an object may not have, if that is what the error is about.
fn forbidden_keys(error: &ValidationError) -> Option<Vec<String>> {
    match error.kind() {
        ValidationErrorKind::AdditionalProperties { unexpected }
        | ValidationErrorKind::UnevaluatedProperties { unexpected } => Some(unexpected.clone()),
        ValidationErrorKind::PropertyNames { error } => match error.instance().as_str() {
            Some(key) => Some(vec![key.to_owned()]),
            None => Some(Vec::new()),
        },
        // This is how a schema with no properties, and no additional ones, refuses every key.
        ValidationErrorKind::FalseSchema => Some(Vec::new()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pointers(schema: &Value, parameters: &Value) -> Vec<String> {
        Schema::compile(schema)
            .unwrap()
            .faults(parameters)
            .into_iter()
            .map(|fault| fault.pointer)
            .collect()
    }

    #[test]
    fn a_look_ahead_is_checked_and_an_unreadable_pattern_costs_only_itself() {
        let schema = json!({"properties": {
            "name": {"pattern": "^(?!admin$)[a-z]+$"},
            "odd": {"pattern": "(?<broken", "type": "string"},
            "size": {"type": "integer"},
        }});
        assert_eq!(
            pointers(&schema, &json!({"name": "shop", "odd": "x", "size": 1})),
            [""; 0]
        );
        assert_eq!(
            pointers(&schema, &json!({"name": "admin", "odd": 1, "size": "x"})),
            ["/name", "/odd", "/size"]
        );
    }

    #[test]
    fn quotes_are_blamed_only_where_they_are_the_cause() {
        let (remove, add) = (Some("because of its quotes"), Some("put it in quotes"));
        for (schema, value, advice) in [
            (json!({"type": "integer"}), json!("20"), remove),
            (json!({"type": ["number", "null"]}), json!("20.5"), remove),
            (json!({"type": "boolean"}), json!("true"), remove),
            (json!({"enum": [10, 30]}), json!("30"), remove),
            (json!({"type": "string"}), json!(20), add),
            (json!({"type": "string"}), json!(false), add),
            (json!({"enum": ["16", "17"]}), json!(17), add),
            (json!({"type": "integer"}), json!("20.5"), None),
            (json!({"type": "integer"}), json!("20GB"), None),
            (json!({"type": "boolean"}), json!("20"), None),
        ] {
            let faults = Schema::compile(&schema).unwrap().faults(&value);
            let cause = &faults[0].cause;
            assert_eq!(cause.contains("quotes"), advice.is_some(), "{cause}");
            assert!(cause.contains(advice.unwrap_or_default()), "{cause}");
            assert!(!cause.contains("20"), "{cause}");
        }
    }

    #[test]
    fn prohibit_update_in_a_create_schema_forbids_the_key_in_an_update() {
        let create = json!({"properties": {"region": {"prohibitUpdate": true}, "size": {}}, "required": ["size"]});
        let update = implied_update_schema(&create).unwrap();
        assert_eq!(
            pointers(&update, &json!({"region": "north", "other": 1})),
            ["/region"]
        );
        assert_eq!(
            implied_update_schema(&json!({"properties": {"size": {}}})),
            None
        );
    }

    #[test]
    fn a_pattern_that_takes_too_long_is_left_to_the_broker() {
        let schema = json!({"properties": {"name": {"pattern": "^(a|b|ab)*(?=c)\\1$"}}});
        assert_eq!(
            pointers(&schema, &json!({"name": "ab".repeat(60)})),
            [""; 0]
        );
    }
}
