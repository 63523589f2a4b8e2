//! Building blocks for CRD schemas.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema, transform::Transform};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};

use super::document;

/// A CEL rule, and the message that a user who breaks it reads.
#[derive(Clone)]
pub struct Rule(pub &'static str, pub &'static str);

/// Fields that can be neither changed, added nor removed.
pub struct Immutable(pub &'static [&'static str]);

/// For a duration that must not be zero.
pub const POSITIVE: Rule = Rule("self.matches('[1-9]')", "must be longer than zero");
/// For a day, written as YYYY-MM-DD.
pub const DATE: Rule = Rule(
    "self.matches('^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])$')",
    "must be a date such as 2030-01-31",
);
/// The pattern of a UUID, with or without dashes.
pub const UUID: &str = "^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$";
/// The pattern of an object's name: a DNS subdomain.
pub const NAME: &str = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$";
/// The pattern of a namespace's name: a DNS label.
pub const NAMESPACE: &str = "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$";

fn add_rule(schema: &mut Schema, rule: Value) {
    let rules = schema
        .ensure_object()
        .entry("x-kubernetes-validations")
        .or_insert_with(|| json!([]));
    if let Value::Array(rules) = rules {
        rules.push(rule);
    }
}

impl Transform for Rule {
    fn transform(&mut self, schema: &mut Schema) {
        add_rule(schema, json!({"rule": self.0, "message": self.1}));
    }
}

impl Transform for Immutable {
    fn transform(&mut self, schema: &mut Schema) {
        for field in self.0 {
            let rule = format!(
                "has(self.{field}) == has(oldSelf.{field}) && (!has(self.{field}) || self.{field} == oldSelf.{field})"
            );
            let message = format!("{field} is immutable; create a new object instead");
            add_rule(
                schema,
                json!({"rule": rule, "message": message, "fieldPath": format!(".{field}")}),
            );
        }
    }
}

/// Any JSON object, kept as text: that is small in a cache, and one that is too deep fails only where it is read.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Json(Box<RawValue>);

impl Json {
    /// Keeps `value` as compact text.
    pub fn new(value: &Value) -> Self {
        Self(serde_json::value::to_raw_value(value).unwrap_or_default())
    }

    /// The JSON as it is kept.
    pub fn text(&self) -> &str {
        self.0.get()
    }

    /// Parses the text. The error follows the field's name in a message.
    pub fn parse(&self) -> Result<Value, String> {
        document::json(self.text().as_bytes())
    }
}

impl Default for Json {
    fn default() -> Self {
        Self::new(&json!({}))
    }
}

impl PartialEq for Json {
    fn eq(&self, other: &Self) -> bool {
        if self.text() == other.text() {
            return true;
        }
        match (self.parse(), other.parse()) {
            (Ok(mine), Ok(theirs)) => same(&mine, &theirs),
            _ => false,
        }
    }
}

/// Equal but for the spelling of numbers, which the API server does not keep.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter()
                    .all(|(key, a)| b.get(key).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}

impl JsonSchema for Json {
    fn schema_name() -> Cow<'static, str> {
        "Json".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true, "x-kubernetes-map-type": "atomic"})
    }
}

/// For `skip_serializing_if`.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares structs that are part of the API: camel case, with a schema, and without the fields that are unset.
macro_rules! api_structs {
    ($($item:item)*) => {$(
        #[serde_with::skip_serializing_none]
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(rename_all = "camelCase")]
        $item
    )*};
}

/// Declares enums that are part of the API.
macro_rules! api_enums {
    ($($item:item)*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        $item
    )*};
}

pub(crate) use {api_enums, api_structs};
