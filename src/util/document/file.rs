//! Reads a file whose encoding and format are not known.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::{
    json::{json, repeated_key},
    pitfalls::{self, Pitfall},
    yaml::{Document, yaml},
};

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, odd_byte) = bytes.as_chunks();
    if !odd_byte.is_empty() {
        return None;
    }
    let units: Vec<_> = pairs.iter().copied().map(unit).collect();
    String::from_utf16(&units).ok()
}

fn decode_utf8(bytes: &[u8]) -> Result<String, String> {
    String::from_utf8(bytes.to_vec()).map_err(|error| {
        let valid = &bytes[..error.utf8_error().valid_up_to()];
        let line = valid.split(|byte| *byte == b'\n').count();
        format!("is neither UTF-8 nor UTF-16 text (line {line}); save it as UTF-8")
    })
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        // UTF-32, which would otherwise pass for UTF-16.
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => None,
        [0xff, 0xfe, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => Some(decode_utf8(bytes)?),
    };
    let text = text.ok_or("is neither UTF-8 nor UTF-16 text; save it as UTF-8")?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// Every document in a JSON or YAML file that is not empty. The caller decides what their doubts mean.
pub fn documents(bytes: &[u8]) -> Result<Vec<Document>, String> {
    let mut all = parse(&decode(bytes)?)?;
    all.retain(|document| !document.value.is_null());
    Ok(all)
}

fn parse(text: &str) -> Result<Vec<Document>, String> {
    if let Ok(value) = json(text.as_bytes()) {
        return Ok(vec![json_document(text, value)]);
    }
    let doubt = pitfalls::in_json(text);
    let mut all = match yaml(text, false) {
        Ok(all) => all,
        Err(cause) => return Err(doubt.map_or(cause, |doubt| doubt.message)),
    };
    if let (Some(first), Some(doubt)) = (all.first_mut(), doubt) {
        first.doubts.retain(|other| other.line != doubt.line);
        first.doubts.insert(0, doubt);
    }
    Ok(all)
}

/// A little JSON is not YAML, such as escaped surrogate pairs, so YAML only supplies the lines and the doubts.
fn json_document(text: &str, value: Value) -> Document {
    if let Some(as_yaml) = yaml(text, true).unwrap_or_default().pop() {
        return Document { value, ..as_yaml };
    }
    let doubt = repeated_key(text).map(|line| Pitfall::RepeatedKey.doubt("", line));
    Document {
        value,
        doubts: Vec::from_iter(doubt),
        lines: HashMap::new(),
    }
}

/// Parses JSON that a person has typed, and names the mistakes that people make in it.
pub fn typed_json(text: &str) -> Result<Value, String> {
    let value = json(text.as_bytes())
        .map_err(|cause| pitfalls::in_json(text).map_or(cause, |doubt| doubt.message))?;
    let Document { value, doubts, .. } = json_document(text, value);
    match doubts.into_iter().next() {
        Some(doubt) => Err(doubt.message),
        None => Ok(value),
    }
}

/// The one object in a JSON or YAML file, and the message of its first doubt. An empty file is an empty object.
pub fn object_with_doubt(bytes: &[u8]) -> Result<(Map<String, Value>, Option<String>), String> {
    let text = decode(bytes)?;
    let mut all = parse(&text)?;
    let doubt = all.iter().find_map(|document| document.doubts.first());
    let doubt = doubt.map(|doubt| doubt.message.clone());
    // JSON's `null` is a value, not an empty file.
    all.retain(|document| !document.value.is_null() || text.trim() == "null");
    if all.len() > 1 {
        return Err(format!(
            "has {} YAML documents, but must have only one",
            all.len()
        ));
    }
    match all.pop().map(|document| document.value) {
        None => Ok((Map::new(), doubt)),
        Some(Value::Object(fields)) => Ok((fields, doubt)),
        Some(_) => Err(doubt.unwrap_or_else(|| {
            "is not a JSON or YAML object: write key: value, with a space after the colon".into()
        })),
    }
}

/// As [`object_with_doubt`], for a new request: a doubt is an error.
pub fn object(bytes: &[u8]) -> Result<Map<String, Value>, String> {
    match object_with_doubt(bytes)? {
        (fields, None) => Ok(fields),
        (_, Some(doubt)) => Err(doubt),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: impl AsRef<[u8]>) -> Result<String, String> {
        object(bytes.as_ref()).map(|fields| Value::from(fields).to_string())
    }

    #[test]
    fn every_encoding_gives_the_same_object() {
        let expected = r#"{"big":123456789012345678901234567890,"empty":{},"name":"é😀","none":null,"ratio":1.10}"#;
        let yaml = "# settings\r\nbig: 123456789012345678901234567890\r\nempty: {}\r\nname: é😀\r\nnone: null\r\nratio: 1.10\r\n";
        for text in [expected, yaml] {
            for text in [text.to_owned(), format!("\u{feff}{text}")] {
                let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [text.as_bytes(), &little, &big] {
                    assert_eq!(read(bytes).unwrap(), expected);
                }
            }
        }
    }

    #[test]
    fn yaml_keeps_text_as_text() {
        assert_eq!(
            read("a: 007\nb: no\nc: '1'\nd: !!str 2\n5: x").unwrap(),
            r#"{"5":"x","a":"007","b":"no","c":"1","d":"2"}"#
        );
    }

    #[test]
    fn anchors_and_merges_work() {
        assert_eq!(
            read("a: &x {p: 1, q: 2}\nb: {q: 3, <<: *x}").unwrap(),
            r#"{"a":{"p":1,"q":2},"b":{"p":1,"q":3}}"#
        );
    }

    #[test]
    fn errors_name_the_cause_and_quote_nothing() {
        let bomb = (1..12).fold("a0: &a0 [hunter2]\n".to_owned(), |text, n| {
            format!(
                "{text}a{n}: &a{n} [{}]\n",
                vec![format!("*a{}", n - 1); 9].join(",")
            )
        });
        for (text, cause) in [
            ("a: [hunter2", "not valid JSON or YAML (line"),
            ("hunter2", "not a JSON or YAML object"),
            ("hunter2: 1\nhunter2: 2", "repeats a key (line 2)"),
            ("a: 1\n---\nb: hunter2", "2 YAML documents"),
            ("a: *hunter2", "not valid JSON or YAML"),
            (
                &format!("{}1{}", "{\"a\":".repeat(65), "}".repeat(65)),
                "more than 64 levels",
            ),
            (&bomb, "expand to more than 4 MiB"),
        ] {
            let error = read(text).unwrap_err();
            assert!(
                error.contains(cause) && !error.contains("hunter2"),
                "{error}"
            );
        }
        assert!(
            read(b"a: caf\xe9")
                .unwrap_err()
                .contains("save it as UTF-8")
        );
    }

    #[test]
    fn what_would_be_misread_is_refused_with_its_cause_and_line() {
        let comment = "a // or /* */ comment";
        for (text, cause) in [
            ("{\n  // hunter2\n  \"size\": 20\n}", comment),
            ("{\n  //hunter2: 1,\n  \"size\": 20\n}", comment),
            ("{\n  \"size\": 20 // hunter2\n}", comment),
            ("{\n  \"size\": 20/*hunter2*/\n}", comment),
            ("{\n  \"a\": \"b\" // hunter2\n}", comment),
            ("{\n  /* hunter2\n */ \"size\": 20}", comment),
            ("{a: 1,\n  // hunter2\n  size: 20}", comment),
            ("{a: 1,\n  b: eu // hunter2\n}", comment),
            ("{a: 1,\n  b: /* hunter2 */ 2}", comment),
            ("\n// hunter2\n{\"size\": 20}", comment),
            ("a: 1\n// hunter2\nsize: 20", comment),
            ("a: 1\n// note: hunter2\nsize: 20", comment),
            ("a: 1\nsize: 20 // hunter2", comment),
            ("{\n/ hunter2\n\"size\": 20}", "stray text"),
            ("{\n-- hunter2\n\"size\": 20}", "stray text"),
            ("{\n; hunter2\n\"size\": 20}", "stray text"),
            ("{\nhunter2\nsize: 20}", "stray text"),
            ("{\nhunter2\": 20}", "stray quote"),
            ("{\n“hunter2\": 20}", "stray quote"),
            ("{\n\"hunter2\": [80\n 443]}", "missing comma"),
            ("{\n\"hunter2\": [80 443]}", "missing comma"),
            ("a: 1\nsize: 20\n  hunter2", "missing comma"),
            ("a: 1\nsize: 20//hunter2", comment),
            ("a: 1\nsize: 20, // hunter2", comment),
            ("a: 1\n//hunter2: 20", comment),
            ("a: 1\n\"hunter2\": 20,", "a comma after a value"),
            ("{\n'hunter2': None}", "None or undefined"),
            ("a: 1\npw: &hunter2 pass", "starts with &"),
            ("a: 1\nhunter2: >\nb: 1", "no text below it"),
            ("a: 1\npw: !hunter2\nb: 1", "starts with !"),
            ("a: 1\npw: !!hunter2", "starts with !"),
            ("a: 1\npw: !hunter2!x", "starts with !"),
            ("a: 1\npw: ! hunter2", "starts with !"),
            ("a: 1\npw: !Ref [hunter2]", "starts with !"),
            ("a: 1\npw: !!binary hunter2", "starts with !"),
            ("a: 1\npw: !!int hunter2", "does not fit its !! tag"),
            ("a: 1\nb: !!int '2'", "does not fit its !! tag"),
            ("a: 1\npw: &hunter2\n\nb: 1", "starts with &"),
            ("a: 1\npw: *hunter2", "starts with *"),
            ("a: 1\npw: #hunter2\nb: 1", "starts with #"),
            ("é: 1\r\npw: #hunter2", "starts with #"),
            ("a:\n- #hunter2\n- b", "starts with #"),
            ("a: 1\npw: @hunter2", "starts with a symbol"),
            ("a: 1\npw: |hunter2", "starts with a symbol"),
            ("a: 1\npw: \"C:\\hunter2\"", "backslash"),
            ("a:\n\thunter2: 1", "not tabs"),
            ("{\n\"hunter2\": -Infinity}", "NaN, Infinity"),
            ("{\"a\": 1,\n\"hunter2\": None\n}", "None or undefined"),
            ("a:\n  pw:\u{a0}hunter2", "no-break space"),
            ("a: 1\npw:\u{a0}hunter2\nb: 1", "no-break space"),
            ("{\nsize:20}", "a key with no value"),
            ("{\npw: a,hunter2}", "a key with no value"),
            ("{\n“pw”: “hunter2”}", "curly quotes"),
            ("a:\n\u{a0}\u{a0}pw: hunter2", "no-break space"),
            (
                "{\"a\": [{\"hunter2\": 1.5,\n\"hunter2\": 2}]}",
                "repeats a key",
            ),
        ] {
            let error = read(text).expect_err(text);
            assert!(
                error.contains(cause) && error.contains("(line 2") && !error.contains("hunter2"),
                "{text:?}: {error}"
            );
        }
    }

    #[test]
    fn what_only_looks_like_a_mistake_is_read() {
        for (text, expected) in [
            ("backup: #TODO\nb: #none yet", r#"{"b":null,"backup":null}"#),
            (r#"{"a":1,"a":1}"#, r#"{"a":1}"#),
            ("a: “Orders” or “Sales”", r#"{"a":"“Orders” or “Sales”"}"#),
            ("a: 注文\u{3000}", "{\"a\":\"注文\u{3000}\"}"),
            ("e: 10 // 3", r#"{"e":"10 // 3"}"#),
            (
                r#"{"hosts": [//cdn.example/x]}"#,
                r#"{"hosts":["//cdn.example/x"]}"#,
            ),
            ("a: &n\nb: *n", r#"{"a":null,"b":null}"#),
            (
                "a: 3 replicas\n  or more\nb: {it's: 2 GB}",
                r#"{"a":"3 replicas or more","b":{"it's":"2 GB"}}"#,
            ),
            (
                "a: {ip: None}\nb: 10//3\nc: 2024/*/*/",
                r#"{"a":{"ip":"None"},"b":"10//3","c":"2024/*/*/"}"#,
            ),
            ("{x, y}", r#"{"x":null,"y":null}"#),
            ("{\n # disk\n \"size\": 20, # GB\n}", r#"{"size":20}"#),
            (
                r#"{"a": [1, -2,], "b": "// /* */",}"#,
                r#"{"a":[1,-2],"b":"// /* */"}"#,
            ),
            (
                r#"{"a": -1, "b": {"a": 1e3}, "c": "“x”"}"#,
                r#"{"a":-1,"b":{"a":1e+3},"c":"“x”"}"#,
            ),
            (
                "{a: https://x//y, b: [/*, /c/*/d], c: x // y, d: }",
                r#"{"a":"https://x//y","b":["/*","/c/*/d"],"c":"x // y","d":null}"#,
            ),
            (r#"{"url": //cdn/x, 'é' : 1}"#, r#"{"url":"//cdn/x","é":1}"#),
            (
                "//npm/:key: a\n/*: SELECT /* x */ 1",
                r#"{"/*":"SELECT /* x */ 1","//npm/:key":"a"}"#,
            ),
            (
                "a: # none\nb: #list\n- x!y&z*#\nc: &c ~ #x",
                r#"{"a":null,"b":["x!y&z*#"],"c":null}"#,
            ),
            (
                "a: '!x'\nb: !!int 2\nc: !!map {}\nd: |\n  // x\n",
                r#"{"a":"!x","b":2,"c":{},"d":"// x\n"}"#,
            ),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn a_doubt_does_not_change_the_value() {
        for (text, expected) in [
            ("pw: !Secr3t", r#"{"pw":null}"#),
            ("pw: #Secr3t", r#"{"pw":null}"#),
            ("a: !!int \"2\"", r#"{"a":"2"}"#),
            ("a: !!int x", r#"{"a":"x"}"#),
            ("a: !Ref 2", r#"{"a":2}"#),
            ("a: 1\n<<: [2]", r#"{"a":1}"#),
            (r#"{"a":1,"a":2}"#, r#"{"a":2}"#),
            (r#"{"a": NaN}"#, r#"{"a":"NaN"}"#),
            ("{size:20}", r#"{"size:20":null}"#),
            ("{\n// disk\n\"size\": 20}", r#"{"// disk \"size\"":20}"#),
        ] {
            let (fields, doubt) = object_with_doubt(text.as_bytes()).expect(text);
            assert_eq!(Value::from(fields).to_string(), expected, "{text}");
            assert!(doubt.is_some(), "{text}");
        }
    }

    #[test]
    fn documents_know_their_lines() {
        let all = documents(b"---\n---\na: 1\n---\nspec:\n  list:\n    - x\n    - y: 1\n").unwrap();
        assert_eq!(all.len(), 2);
        assert_eq!(
            [all[1].line("/spec/list/1/y"), all[1].line("/spec/missing")],
            [8, 5]
        );
    }
}
