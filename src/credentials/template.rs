//! Secret templates: strict about undefined names, and bounded in time and size.

use std::{collections::BTreeMap, sync::Arc};

use base64::{Engine, prelude::BASE64_STANDARD};
use minijinja::{
    AutoEscape, Environment, Error, ErrorKind, UndefinedBehavior, Value,
    syntax::SyntaxConfig,
    value::{Object, ObjectRepr, ValueKind},
};
use serde_json::Value as Json;

use super::missing_names::Misses;
use crate::util::{stack::on_large_stack, text};

/// For one key. A unit is one instruction or about 64 bytes.
const FUEL: u64 = 100_000;

fn environment(fuel: u64) -> Environment<'static> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_fuel(Some(fuel));
    environment.set_recursion_limit(64);
    if let Ok(syntax) = SyntaxConfig::builder().keep_trailing_newline(true).build() {
        environment.set_syntax(syntax);
    }
    // Anything but a string reads as it does in a Secret with no template: as JSON, not as Python would print it.
    environment.set_formatter(|out, _, value| Ok(out.write_str(&plain(value)?)?));
    environment.remove_global("debug");
    // The built-in one leaves "/" as it is, which breaks a password inside a URL.
    environment.add_filter("urlencode", |value: &Value| {
        Ok::<_, Error>(text::percent_encode(&plain(value)?))
    });
    environment.add_filter("tojson", |value: &Value| {
        to_json(value).map(|json| json.to_string())
    });
    environment.add_filter("b64encode", |value: &Value| {
        Ok::<_, Error>(BASE64_STANDARD.encode(plain(value)?))
    });
    environment.add_filter("b64decode", b64decode);
    environment
}

fn b64decode(value: &Value) -> Result<String, Error> {
    let encoded: String = plain(value)?.split_whitespace().collect();
    let bytes = BASE64_STANDARD
        .decode(encoded)
        .map_err(|_| ErrorKind::BadEscape)?;
    String::from_utf8(bytes).map_err(|_| ErrorKind::BadEscape.into())
}

/// A number that the engine's own types would round or respell.
#[derive(Debug)]
struct Digits(serde_json::Number);

impl Object for Digits {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn render(self: &Arc<Self>, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.0.as_str())
    }
}

fn from_json(json: &Json) -> Value {
    match json {
        Json::Null => Value::from(()),
        Json::Bool(flag) => Value::from(*flag),
        Json::String(text) => Value::from(text),
        Json::Number(number) => match (number.as_i128(), number.as_f64()) {
            (Some(whole), _) => match i64::try_from(whole) {
                Ok(small) => Value::from(small),
                Err(_) => Value::from(whole),
            },
            (None, Some(float)) if serde_json::Number::from_f64(float).as_ref() == Some(number) => {
                Value::from(float)
            }
            _ => Value::from_object(Digits(number.clone())),
        },
        Json::Array(items) => items.iter().map(from_json).collect(),
        Json::Object(fields) => {
            Value::from_pairs(fields.iter().map(|(key, value)| (key, from_json(value))))
        }
    }
}

/// Counts what it visits, since a list that holds another twice is small to make and huge to print.
fn to_json(value: &Value) -> Result<Json, Error> {
    fn convert(value: &Value, depth: usize, used: &mut usize) -> Result<Json, Error> {
        *used += 8 + value.as_str().map_or(0, str::len);
        if depth > 100 || *used > 2 << 20 {
            return Err(ErrorKind::OutOfFuel.into());
        }
        if let Some(Digits(number)) = value.downcast_object_ref() {
            return Ok(Json::Number(number.clone()));
        }
        match value.kind() {
            ValueKind::Undefined => Err(ErrorKind::UndefinedError.into()),
            ValueKind::Map => {
                let mut fields = serde_json::Map::new();
                for key in value.try_iter()? {
                    let field = convert(&value.get_item(&key)?, depth + 1, used)?;
                    fields.insert(key.to_string(), field);
                }
                Ok(Json::Object(fields))
            }
            ValueKind::Seq | ValueKind::Iterable => {
                let mut items = Vec::new();
                for item in value.try_iter()? {
                    items.push(convert(&item, depth + 1, used)?);
                }
                Ok(Json::Array(items))
            }
            _ => serde_json::to_value(value).map_err(|_| ErrorKind::BadSerialization.into()),
        }
    }
    convert(value, 0, &mut 0)
}

/// A string as it is, and anything else as JSON.
fn plain(value: &Value) -> Result<String, Error> {
    match value.as_str() {
        Some(text) => Ok(text.to_owned()),
        None => Ok(to_json(value)?.to_string()),
    }
}

/// The engine's own details may quote a value, so only its kind of error and the template's own text are shown.
fn explain(key: &str, source: &str, error: &Error) -> String {
    let cause = match error.kind() {
        ErrorKind::SyntaxError => {
            format!("{}: {}", error.kind(), error.detail().unwrap_or_default())
        }
        ErrorKind::OutOfFuel => "it does too much work, or makes too much text".into(),
        ErrorKind::BadEscape => "b64decode was given something that is not Base64 of text".into(),
        kind => kind.to_string(),
    };
    let line = error.line().unwrap_or(1);
    let source_line = source.lines().nth(line.saturating_sub(1));
    let quoted = text::fit(source_line.unwrap_or_default(), 160);
    format!("the template for key {key} fails: {cause} (line {line}: {quoted})")
}

/// For an undefined value, renders the template once more to see which name it lacks.
fn missing_name(
    environment: &Environment,
    source: &str,
    context: &Value,
    error: &Error,
) -> Option<String> {
    if error.kind() != ErrorKind::UndefinedError {
        return None;
    }
    let misses = Misses::default();
    let watched = misses.watch(context.clone(), String::new());
    environment.render_str(source, watched).err()?;
    misses.describe(source)
}

/// Keeps a template that recurses deeply, or that makes the engine panic, from ending the process.
fn guarded<T: Send>(work: impl FnOnce() -> Result<T, String> + Send) -> Result<T, String> {
    on_large_stack(work).unwrap_or_else(|| Err("the template engine failed".into()))
}

/// Finds what is wrong without any credentials.
pub fn check(templates: &BTreeMap<String, String>) -> Result<(), String> {
    if templates.is_empty() {
        return Ok(());
    }
    guarded(|| {
        let environment = environment(FUEL);
        for (key, source) in templates {
            environment
                .template_from_str(source)
                .map_err(|error| explain(key, source, &error))?;
        }
        Ok(())
    })
}

/// Renders each key's template with the variables in `context`.
pub fn render<'a>(
    templates: impl ExactSizeIterator<Item = (&'a String, &'a String)> + Send,
    context: &Json,
) -> Result<Vec<(String, String)>, String> {
    guarded(|| {
        // Beyond eight keys they share, so that a whole Secret is bounded too.
        let environment = environment(FUEL * 8 / templates.len().max(8) as u64);
        let context = from_json(context);
        let mut rendered = Vec::new();
        for (key, source) in templates {
            let text = environment
                .render_str(source, context.clone())
                .map_err(|error| {
                    let message = explain(key, source, &error);
                    match missing_name(&environment, source, &context, &error) {
                        Some(missing) => format!("{message}. {missing}"),
                        None => message,
                    }
                })?;
            rendered.push((key.clone(), text));
        }
        Ok(rendered)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rendered(source: &str) -> Result<String, String> {
        let context = r#"{"credentials":{"password":"p/w hunter2&","port":5432,"ssl":true,"big":123456789012345678901234567890123456789012345,"ratio":1.10,"tls":{"a":[1,null]}}}"#;
        let templates = BTreeMap::from([("app.html".to_owned(), source.to_owned())]);
        render(templates.iter(), &serde_json::from_str(context).unwrap())
            .map(|mut keys| keys.remove(0).1)
    }

    #[test]
    fn values_come_out_as_they_went_in() {
        for (source, expected) in [
            ("{{ credentials.password }}\n", "p/w hunter2&\n"),
            (
                "{{ credentials.password | urlencode }}",
                "p%2Fw%20hunter2%26",
            ),
            (
                "{{ credentials.password | b64encode | b64decode }}",
                "p/w hunter2&",
            ),
            (
                "{{ credentials.port + 1 }} {{ credentials.ssl }} {{ credentials.ratio }}",
                "5433 true 1.10",
            ),
            (
                "{{ [credentials.big] | tojson }}",
                "[123456789012345678901234567890123456789012345]",
            ),
            ("{{ credentials.tls }}", r#"{"a":[1,null]}"#),
            ("{{ credentials.missing | default('x') }}", "x"),
        ] {
            assert_eq!(rendered(source).unwrap(), expected);
        }
    }

    #[test]
    fn the_longest_chains_do_not_overflow_the_stack() {
        assert_eq!(
            rendered(&format!("{{{{ 1{} }}}}", "+1".repeat(8000))).unwrap(),
            "8001"
        );
        assert_eq!(
            rendered(&format!("{{{{ {}1 }}}}", "-".repeat(16_000))).unwrap(),
            "1"
        );
        let nested = "{% set n = namespace(l=1) %}{% for a in range(9000) %}{% set n.l = [n.l] %}{% endfor %}{{ n.l }}";
        assert!(rendered(nested).is_err());
    }

    #[test]
    fn errors_name_key_and_cause_and_show_no_credential() {
        for (source, cause) in [
            (
                "{{ credentials.pasword }}",
                "undefined value (line 1: {{ credentials.pasword }})",
            ),
            (
                "{{ credentials.pasword | urlencode }}",
                "credentials.pasword is undefined; credentials has password, ",
            ),
            (
                "{{ credentials.x | default(1) }}{{ credentials['tls'].b }}",
                "credentials.tls.b is undefined; credentials.tls has a",
            ),
            (
                "{{ creds.port }}",
                "creds is undefined; the variables are credentials",
            ),
            ("{{ credentials[credentials.password] }}", "undefined value"),
            ("{{ credentials.password | int }}", "invalid operation"),
            ("{{ credentials.password | b64decode }}", "not Base64"),
            (
                "{{ [1] | map(credentials.password) | list }}",
                "unknown filter",
            ),
            ("{{ oops", "syntax error"),
            (
                "{% for a in range(9999) %}{% for b in range(9999) %}x{% endfor %}{% endfor %}",
                "too much work",
            ),
            ("{{ 'x' * 99999999 }}", "too much"),
            (
                "{% set n = namespace(l=[1]) %}{% for a in range(60) %}{% set n.l = [n.l, n.l] %}{% endfor %}{{ n.l }}",
                "too much",
            ),
        ] {
            let error = rendered(source).unwrap_err();
            assert!(
                error.contains("key app.html")
                    && error.contains(cause)
                    && !error.contains("hunter2"),
                "{source}: {error}"
            );
        }
    }
}
