//! Restates a binding's secretTransforms as a template for each key of its Secret.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::{
    api::Key,
    cli::json::{reference_at, text_at},
    util::text,
};

/// What the CRD allows.
const MAX_TEMPLATE_BYTES: usize = 65_536;
const MAX_KEYS: usize = 256;

#[derive(Clone)]
enum Part {
    Text(String),
    Expression(String),
}

/// What a key holds after some of the transforms.
#[derive(Clone)]
enum Source {
    Absent,
    /// An expression that is undefined if the broker did not send what it names.
    Credential(String),
    Added(Vec<Part>),
    /// Why no template can say it. That only matters if the key is still there at the end.
    Inexpressible(String),
}

/// The data of a Secret that addKeysFrom names.
pub type LookUp<'a> = &'a dyn Fn(&Key) -> Option<BTreeMap<String, Vec<u8>>>;

#[derive(Default)]
struct Keys(BTreeMap<String, Source>);

fn member(base: &str, name: &str) -> String {
    let is_word = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if is_word {
        format!("{base}.{name}")
    } else {
        format!("{base}[{}]", json!(name))
    }
}

fn expression(parts: &[Part]) -> String {
    let terms = parts.iter().map(|part| match part {
        Part::Text(text) => json!(text).to_string(),
        Part::Expression(expression) => format!("({expression})"),
    });
    terms
        .reduce(|left, right| format!("{left} ~ {right}"))
        .unwrap_or_else(|| "\"\"".into())
}

fn literal(bytes: Option<Vec<u8>>) -> Source {
    match bytes.and_then(|bytes| String::from_utf8(bytes).ok()) {
        Some(text) => Source::Added(vec![Part::Text(text)]),
        None => Source::Inexpressible("is not text".into()),
    }
}

/// The steps of a JSONPath such as `.hosts[0]['a.b']`: names, and positions. `None` if it does more than that.
fn steps(path: &str) -> Option<Vec<Value>> {
    // An escaped dot is hidden, so that it does not end a name.
    let path = path.trim().replace("\\.", "\0");
    let mut steps = Vec::new();
    let mut rest = path.strip_prefix(['$', '@']).unwrap_or(&path);
    while !rest.is_empty() {
        if let Some(inner) = rest.strip_prefix("['") {
            let (name, tail) = inner.split_once("']")?;
            steps.push(json!(name.replace('\0', ".")));
            rest = tail;
        } else if let Some(inner) = rest.strip_prefix('[') {
            let (position, tail) = inner.split_once(']')?;
            steps.push(json!(position.parse::<i32>().ok()?));
            rest = tail;
        } else {
            let inner = rest.strip_prefix('.')?;
            let (name, tail) = inner.split_at(inner.find(['.', '[']).unwrap_or(inner.len()));
            if name.is_empty() || name.contains([' ', '*', ',', '\\']) {
                return None;
            }
            steps.push(json!(name.replace('\0', ".")));
            rest = tail;
        }
    }
    Some(steps)
}

impl Keys {
    fn get(&self, key: &str) -> Source {
        self.0
            .get(key)
            .cloned()
            .unwrap_or_else(|| Source::Credential(member("credentials", key)))
    }

    fn set(&mut self, key: &str, source: Source) {
        let bytes = match &source {
            Source::Credential(expression) => expression.len(),
            Source::Added(parts) => expression(parts).len(),
            _ => 0,
        };
        let too_long = || {
            Source::Inexpressible(format!(
                "needs a template of more than {} KiB",
                MAX_TEMPLATE_BYTES >> 10
            ))
        };
        self.0.insert(
            key.into(),
            if bytes > MAX_TEMPLATE_BYTES {
                too_long()
            } else {
                source
            },
        );
    }

    /// A rename of a key that is not there leaves its target as it was.
    fn rename(&mut self, from: &str, to: &str) {
        let renamed = match (self.get(from), self.get(to)) {
            (Source::Absent, kept) => kept,
            (Source::Credential(new), Source::Credential(old)) => {
                Source::Credential(format!("({new} if {new} is defined else {old})"))
            }
            (Source::Credential(new), Source::Added(old)) => Source::Added(vec![Part::Expression(
                format!("{new} if {new} is defined else {}", expression(&old)),
            )]),
            (moved, _) => moved,
        };
        self.set(to, renamed);
        self.set(from, Source::Absent);
    }

    fn json_path(&self, template: &str) -> Option<Source> {
        let mut parts = Vec::new();
        let mut rest = template;
        while let Some((before, opened)) = rest.split_once('{') {
            let (path, after) = opened.split_once('}')?;
            parts.push(Part::Text(before.into()));
            rest = after;
            if let Ok(quoted) = serde_json::from_str(path) {
                parts.push(Part::Text(quoted));
                continue;
            }
            let steps = steps(path)?;
            let (first, deeper) = steps.split_first()?;
            let descend = |base: String, step: &Value| {
                step.as_str()
                    .map_or_else(|| format!("{base}[{step}]"), |name| member(&base, name))
            };
            match self.get(first.as_str()?) {
                Source::Credential(base) => {
                    parts.push(Part::Expression(deeper.iter().fold(base, descend)));
                }
                Source::Added(added) if deeper.is_empty() => parts.extend(added),
                hidden @ Source::Inexpressible(_) => return Some(hidden),
                _ => return None,
            }
        }
        parts.push(Part::Text(rest.into()));
        Some(Source::Added(parts))
    }

    fn added(&self, add: &Value) -> Source {
        match (
            add["jsonPathExpression"].as_str(),
            add["stringValue"].as_str(),
        ) {
            (Some(path), _) => self.json_path(path).unwrap_or_else(|| {
                Source::Inexpressible(format!(
                    "comes from the JSONPath {}, which uses more than field names and list positions",
                    text::fit(path, 100)
                ))
            }),
            (None, Some(text)) => literal(Some(text.into())),
            (None, None) => literal(BASE64_STANDARD.decode(text_at(add, "/value")).ok()),
        }
    }
}

fn render(parts: &[Part]) -> String {
    let render = |part: &Part| match part {
        Part::Text(text) if text.contains(['{', '\r']) => format!("{{{{ {} }}}}", json!(text)),
        Part::Text(text) => text.clone(),
        Part::Expression(expression) => format!("{{{{ {expression} }}}}"),
    };
    parts.iter().map(render).collect()
}

/// `keys` are those that the Secret has now. The error completes "the Secret's ...".
pub fn templates<'a>(
    transforms: &[Value],
    keys: impl ExactSizeIterator<Item = &'a String>,
    look_up: LookUp,
    inlines_secrets: bool,
) -> Result<BTreeMap<String, String>, String> {
    if keys.len() > MAX_KEYS {
        return Err(format!(
            "number of keys is above the limit of {MAX_KEYS} for a template"
        ));
    }
    let mut known = Keys::default();
    for transform in transforms {
        if let Some(add) = transform.get("addKey") {
            known.set(text_at(add, "/key"), known.added(add));
        } else if let Some(rename) = transform.get("renameKey") {
            known.rename(text_at(rename, "/from"), text_at(rename, "/to"));
        } else if let Some(secret) = reference_at(transform, "/addKeysFrom/secretRef") {
            let data = look_up(&secret).ok_or_else(|| {
                format!("keys come partly from Secret {secret}, which does not exist")
            })?;
            let private = format!(
                "comes from Secret {secret}, and a template would show its value to anyone who can read the binding (pass --inline-added-keys to accept that)"
            );
            for (key, bytes) in data {
                known.set(
                    &key,
                    if inlines_secrets {
                        literal(Some(bytes))
                    } else {
                        Source::Inexpressible(private.clone())
                    },
                );
            }
        } else if let Some(remove) = transform.get("removeKey") {
            known.set(text_at(remove, "/key"), Source::Absent);
        }
    }
    let template = |key: &String| match known.get(key) {
        Source::Credential(expression) => {
            Ok((key.clone(), render(&[Part::Expression(expression)])))
        }
        Source::Added(parts) => Ok((key.clone(), render(&parts))),
        Source::Absent => Err(format!(
            "key {key} is removed by the secretTransforms, so something else must have added it"
        )),
        Source::Inexpressible(cause) => Err(format!("key {key} {cause}")),
    };
    keys.map(template).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credentials::template;

    fn translated(
        transforms: &Value,
        keys: &Value,
        inlines_secrets: bool,
    ) -> Result<BTreeMap<String, String>, String> {
        let look_up = |_: &Key| Some([("token".into(), b"t0p".to_vec())].into());
        templates(
            transforms.as_array().unwrap(),
            keys.as_object().unwrap().keys(),
            &look_up,
            inlines_secrets,
        )
    }

    fn rename(from: &str, to: &str) -> Value {
        json!({"renameKey": {"from": from, "to": to}})
    }

    fn path(key: &str, expression: &str) -> Value {
        json!({"addKey": {"key": key, "jsonPathExpression": expression, "stringValue": "unused"}})
    }

    fn from_secret() -> Value {
        json!({"addKeysFrom": {"secretRef": {"namespace": "shop", "name": "extra"}}})
    }

    #[test]
    fn templates_give_what_the_transforms_gave() {
        let credentials = json!({"user": "ann", "pass-word": "x", "port": 5432, "db": {"hosts": ["a", "b"], "a.b": true}});
        let constant = |key: &str, text: &str| json!({"addKey": {"key": key, "stringValue": text}});
        for (transforms, secret) in [
            (
                json!([rename("user", "USER")]),
                json!({"USER": "ann", "port": "5432", "pass-word": "x"}),
            ),
            (json!([rename("missing", "user")]), json!({"user": "ann"})),
            (
                json!([
                    rename("user", "t"),
                    rename("port", "user"),
                    rename("t", "port")
                ]),
                json!({"user": "5432", "port": "ann"}),
            ),
            (
                json!([
                    constant("a", "default"),
                    rename("missing", "a"),
                    constant("b", "-"),
                    rename("user", "b")
                ]),
                json!({"a": "default", "b": "ann"}),
            ),
            (
                json!([
                    constant("a", "{{ \"x\" }} {%\r\n\u{1b}é"),
                    constant("b", "")
                ]),
                json!({"a": "{{ \"x\" }} {%\r\n\u{1b}é", "b": ""}),
            ),
            (
                json!([{"addKey": {"key": "a", "value": "aGkK"}}]),
                json!({"a": "hi\n"}),
            ),
            (
                json!([rename("db", "D"), path("url", r#"{.user}:{.pass-word}@{$.D.hosts[1]}{":"}{['port']}/{.D.a\.b}"#), {"removeKey": {"key": "D"}}]),
                json!({"url": "ann:x@b:5432/true"}),
            ),
            (
                json!([from_secret(), path("auth", "Bearer {.token}")]),
                json!({"token": "t0p", "auth": "Bearer t0p"}),
            ),
        ] {
            let templates = translated(&transforms, &secret, true).unwrap();
            let rendered =
                template::render(templates.iter(), &json!({"credentials": credentials})).unwrap();
            assert_eq!(
                json!(BTreeMap::from_iter(rendered)),
                secret,
                "{templates:?}"
            );
        }
    }

    #[test]
    fn what_no_template_can_say_is_refused() {
        let doublings = vec![path("a", "{.a}{.a}"); 100];
        for (transforms, words) in [
            (json!([path("a", "{.hosts[*].name}")]), "JSONPath"),
            (json!([path("a", "{..name}")]), "JSONPath"),
            (json!([path("a", "{range .hosts}{.name}{end}")]), "JSONPath"),
            (
                json!([from_secret(), path("a", "{.token}")]),
                "--inline-added-keys",
            ),
            (
                json!([{"addKey": {"key": "a", "value": "/w=="}}]),
                "not text",
            ),
            (json!(doublings), "64 KiB"),
        ] {
            let refusal = translated(&transforms, &json!({"a": ""}), false).unwrap_err();
            assert!(refusal.contains(words), "{refusal}");
        }
    }
}
