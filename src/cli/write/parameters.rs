//! Parameters from the command line and from a file.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use serde_json::{Map, Value, json};

use crate::{
    cli::{
        flags, input,
        json::{self, list_at},
    },
    util::document,
};

/// The flags that give parameters.
#[derive(clap::Args)]
pub struct ParameterFlags {
    /// Set a parameter. Dots nest, as in disk.size=20. The value is read as JSON if it is valid JSON, unless the plan's schema asks for a string
    #[arg(short = 'p', long = "param", value_name = "KEY=VALUE", value_parser = flags::pair::<'='>)]
    pairs: Vec<(String, String)>,
    /// Read parameters from a JSON or YAML file, or from standard input with -. --param overrides them
    #[arg(long, value_name = "FILE")]
    params_file: Option<PathBuf>,
}

impl ParameterFlags {
    pub fn read(&self, schema: &Value) -> Result<Value> {
        let mut parameters = Value::Object(match &self.params_file {
            Some(path) => document::object(&input::read(path)?)
                .map_err(|cause| anyhow!("{} {cause}", path.display()))?,
            None => Map::new(),
        });
        for (key, text) in &self.pairs {
            assign(&mut parameters, schema, key, text)?;
        }
        Ok(parameters)
    }
}

/// Sets the field that a dotted key names. A key that the schema has as it stands is not split.
fn assign(parameters: &mut Value, schema: &Value, key: &str, text: &str) -> Result<()> {
    let is_whole = json::resolve_ref(schema, schema)["properties"]
        .get(key)
        .is_some();
    let path: Vec<_> = if is_whole {
        vec![key]
    } else {
        key.split('.').collect()
    };
    if path.len() > document::MAX_DEPTH || path.contains(&"") {
        bail!(
            "--param {key}: write at most {} names with single dots between them",
            document::MAX_DEPTH
        );
    }
    let mut slot = parameters;
    let mut field = json::resolve_ref(schema, schema);
    for name in path {
        if !(slot.is_null() || slot.is_object()) {
            bail!("--param {key}: a field above {name} is set already, and is not an object");
        }
        slot = &mut slot[name];
        field = json::resolve_ref(schema, &field["properties"][name]);
    }
    let wants_text = field["type"] == "string"
        || field["type"] == json!(["string", "null"])
        || list_at(field, "/enum").contains(&json!(text));
    *slot = match document::typed_json(text) {
        Ok(value) if !wants_text => value,
        Err(cause) if !wants_text && resembles_json(text) => bail!(
            "--param {key}: the value {cause}. Write valid JSON inside single quotes, as in -p 'key=[\"a\", \"b\"]'. \
             To send it as a string, put double quotes around it, as in -p 'key=\"[a, b]\"'"
        ),
        _ => text.into(),
    };
    Ok(())
}

/// Whether text was probably meant as a JSON object or list, unlike `[::1]` or `{name}`. A shell may have removed its quotes.
fn resembles_json(text: &str) -> bool {
    let text = text.trim();
    let is_enclosed = text.ends_with(['}', ']']);
    match text.chars().next() {
        Some('{') => text.contains('"') || (is_enclosed && text.contains(['\'', ',', ':'])),
        Some('[') => text.starts_with("[\"") || (is_enclosed && text.contains(['"', '\'', ','])),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_schema_decides_what_a_value_is() {
        let text = json!({"type": "string"});
        let schema = json!({"properties": {"version": text, "a.b": {}, "net": {"properties": {"zone": text}}}});
        let mut parameters = json!({});
        for (key, value) in [
            ("version", "17"),
            ("size", "17"),
            ("a.b", "true"),
            ("net.zone", "1"),
            ("net.ids", "[1]"),
            ("name", "007"),
        ] {
            assign(&mut parameters, &schema, key, value).unwrap();
        }
        let expected = json!({"version": "17", "size": 17, "a.b": true, "net": {"zone": "1", "ids": [1]}, "name": "007"});
        assert_eq!(parameters, expected);
        for wrong in ["size.unit", "a..c"] {
            assert!(assign(&mut parameters, &schema, wrong, "1").is_err());
        }
    }

    #[test]
    fn broken_json_is_not_sent_as_a_string() {
        let schema = json!({"properties": {"text": {"type": "string"}}});
        let assigned = |key: &str, text: &str| {
            let mut parameters = json!({});
            assign(&mut parameters, &schema, key, text).map(|()| parameters[key].take())
        };
        for (text, cause) in [
            (r#"{"pw": "hunter2",}"#, "is not JSON (line 1, column 18)"),
            ("{pw:hunter2}", "is not JSON"),
            ("[hunter2,b]", "is not JSON"),
            (r#"{/* hunter2 */ "a": 1}"#, "comment"),
            (r#"{"hunter2": 1, "hunter2": 2}"#, "repeats a key"),
        ] {
            let error = assigned("any", text).unwrap_err().to_string();
            assert!(
                error.contains(cause) && !error.contains("hunter2"),
                "{error}"
            );
            assert_eq!(assigned("text", text).unwrap(), text);
        }
        for text in [
            "[::1]",
            "{name}",
            "!Secr3t",
            "#a // b",
            "[::1]:80,[::2]:80",
            "{name}, hello",
        ] {
            assert_eq!(assigned("any", text).unwrap(), text);
        }
    }
}
