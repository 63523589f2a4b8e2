//! Lists the fields of a JSON Schema as indented lines.

use serde_json::{Value, json};

use crate::{
    cli::json::{self, list_at, text_at},
    util::text,
};

/// A schema may refer to itself, and to a part of itself many times.
const MAX_DEPTH: usize = 8;

const MAX_STEPS: usize = 5000;

pub fn parameters(root: &Value) -> Vec<String> {
    let mut outline = Outline {
        root,
        lines: Vec::new(),
        steps: 0,
        ancestors: Vec::new(),
    };
    outline.fields(root, 1);
    if outline.steps > MAX_STEPS {
        outline
            .lines
            .push("  (there are more; use -o yaml to see the whole schema)".into());
    } else if outline.lines.is_empty() {
        outline
            .lines
            .push("  (the schema lists no parameters)".into());
    }
    outline.lines
}

struct Outline<'a> {
    root: &'a Value,
    lines: Vec<String>,
    steps: usize,
    ancestors: Vec<&'a Value>,
}

impl<'a> Outline<'a> {
    fn fields(&mut self, schema: &'a Value, level: usize) {
        let schema = json::resolve_ref(self.root, schema);
        let indent = "  ".repeat(level);
        self.steps += 1;
        let is_cycle = self
            .ancestors
            .iter()
            .any(|ancestor| std::ptr::eq(*ancestor, schema));
        if is_cycle || self.ancestors.len() >= MAX_DEPTH || self.steps > MAX_STEPS {
            return;
        }
        self.ancestors.push(schema);
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            let resolved = json::resolve_ref(self.root, field);
            let required = if list_at(schema, "/required").contains(&json!(name)) {
                " required"
            } else {
                ""
            };
            let kind = type_of(self.root, resolved);
            self.lines.push(format!(
                "{indent}{} <{kind}>{required}{}",
                text::fit(name, 200),
                limits(resolved)
            ));
            let words = [
                (field, "/description"),
                (resolved, "/description"),
                (resolved, "/title"),
            ];
            let words = words
                .into_iter()
                .map(|(from, at)| text_at(from, at))
                .find(|words| !words.is_empty());
            if let Some(words) = words {
                self.lines
                    .push(format!("{indent}    {}", text::fit(words, 1000)));
            }
            self.fields(resolved, level + 1);
        }
        if let Some(items) = schema.get("items") {
            self.fields(items, level);
        }
        for part in list_at(schema, "/allOf") {
            self.fields(part, level);
        }
        for (number, choice) in list_at(schema, "/oneOf")
            .iter()
            .chain(list_at(schema, "/anyOf"))
            .enumerate()
        {
            if json::resolve_ref(self.root, choice)
                .get("properties")
                .is_some()
            {
                self.lines
                    .push(format!("{indent}alternative {}:", number + 1));
                self.fields(choice, level + 1);
            }
        }
        self.ancestors.pop();
    }
}

fn type_of(root: &Value, schema: &Value) -> String {
    let named = |schema: &Value| match &schema["type"] {
        Value::String(name) => name.clone(),
        Value::Array(names) => names
            .iter()
            .filter_map(Value::as_str)
            .collect::<Vec<_>>()
            .join(" or "),
        _ if schema.get("properties").is_some() => "object".into(),
        _ => "any".into(),
    };
    match schema.get("items") {
        Some(items) => format!("[]{}", named(json::resolve_ref(root, items))),
        None => named(schema),
    }
}

fn limits(schema: &Value) -> String {
    const SHOWN: &str = "default enum const minimum exclusiveMinimum maximum exclusiveMaximum multipleOf minLength maxLength pattern format minItems maxItems";
    let limit = |keyword: &str| {
        let name = if keyword == "enum" { "one of" } else { keyword };
        Some(format!(
            ", {name} {}",
            text::fit(&schema.get(keyword)?.to_string(), 500)
        ))
    };
    SHOWN.split(' ').filter_map(limit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_and_recursive_schemas_are_outlined() {
        let schema = json!({
            "required": ["size"],
            "properties": {
                "size": {"type": "integer", "minimum": 1, "default": 5, "description": "In GB"},
                "rules": {"type": "array", "items": {"$ref": "#/definitions/rule"}},
            },
            "allOf": [{"properties": {"zone": {"enum": ["a", "b"]}}}],
            "definitions": {"rule": {"properties": {"not": {"$ref": "#/definitions/rule"}}}},
        });
        let expected = [
            "  rules <[]object>",
            "    not <object>",
            "  size <integer> required, default 5, minimum 1",
            "      In GB",
            r#"  zone <any>, one of ["a","b"]"#,
        ];
        assert_eq!(parameters(&schema), expected);
    }
}
