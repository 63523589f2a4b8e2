//! Reads YAML into JSON values, and remembers the line of each.

use std::collections::HashMap;

use serde_json::{Map, Number, Value};
use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, Span, StructureStyle, Tag};

use super::{
    json::{MAX_DEPTH, depth},
    pitfalls::{self, Pitfall, Unquoted},
};

/// Bounds what YAML aliases may expand to.
const MAX_COPIED_BYTES: usize = 4 << 20;

/// One document of a file.
#[derive(Debug)]
pub struct Document {
    pub value: Value,
    /// The line of each node, by JSON Pointer.
    pub(super) lines: HashMap<String, usize>,
}

impl Document {
    /// The line of the node at a JSON Pointer, or of its nearest ancestor.
    pub fn line(&self, mut pointer: &str) -> usize {
        loop {
            if let Some(line) = self.lines.get(pointer) {
                return *line;
            }
            let Some((parent, _)) = pointer.rsplit_once('/') else {
                return 1;
            };
            pointer = parent;
        }
    }
}

/// Builds values from the parser's events.
struct Reader<'a, Events> {
    source: &'a str,
    /// How many braces and brackets are open.
    flow_depth: usize,
    events: Events,
    anchors: HashMap<usize, Value>,
    lines: HashMap<String, usize>,
    /// How many bytes anchors and aliases have copied so far.
    copied: usize,
}

/// An event with its place in the source.
type Located<'a> = (Event<'a>, Span);

/// Every document in a YAML text that is not empty.
pub fn yaml(text: &str) -> Result<Vec<Document>, String> {
    let events = Parser::new_from_str(text)
        .filter(|event| !matches!(event, Ok((Event::Comment(..) | Event::Anchor(..), _))));
    let events = events.map(|event| event.map_err(|error| pitfalls::syntax_error(text, &error)));
    let mut reader = Reader {
        source: text,
        flow_depth: 0,
        events,
        anchors: HashMap::new(),
        lines: HashMap::new(),
        copied: 0,
    };
    let mut documents = Vec::new();
    while let Some(next) = reader.events.next().transpose()? {
        if next.0.is_node() {
            let value = reader.node(next, "", 0)?;
            let lines = std::mem::take(&mut reader.lines);
            if !value.is_null() {
                documents.push(Document { value, lines });
            }
        }
    }
    Ok(documents)
}

impl<'a, Events: Iterator<Item = Result<Located<'a>, String>>> Reader<'a, Events> {
    fn next(&mut self) -> Result<Located<'a>, String> {
        self.events
            .next()
            .unwrap_or_else(|| Err("ends in the middle of a value".into()))
    }

    fn node(
        &mut self,
        (event, span): Located<'a>,
        pointer: &str,
        level: usize,
    ) -> Result<Value, String> {
        let line = span.start.line();
        self.check(&event, span, level == 0)?;
        let too_deep = || format!("is nested more than {MAX_DEPTH} levels deep (line {line})");
        self.lines.entry(pointer.to_owned()).or_insert(line);
        let anchor = event.anchor_id();
        let is_flow = matches!(
            event,
            Event::SequenceStart(StructureStyle::Flow, ..)
                | Event::MappingStart(StructureStyle::Flow, ..)
        );
        self.flow_depth += usize::from(is_flow);
        let value = match event {
            Event::SequenceStart(..) | Event::MappingStart(..) if level >= MAX_DEPTH => {
                return Err(too_deep());
            }
            Event::Scalar(text, style, _, tag) => scalar(&text, style, tag.as_deref()),
            Event::SequenceStart(..) => self.sequence(pointer, level)?,
            Event::MappingStart(..) => self.mapping(pointer, level)?,
            Event::Alias(id) => {
                let Some(value) = self.anchors.get(&id).cloned() else {
                    return Err(format!("has an alias inside its own anchor (line {line})"));
                };
                self.count_copy(&value)?;
                if level + depth(&value) > MAX_DEPTH {
                    return Err(too_deep());
                }
                value
            }
            _ => return Err(format!("is not valid JSON or YAML (line {line})")),
        };
        self.flow_depth -= usize::from(is_flow);
        if let Some(anchor) = anchor {
            self.count_copy(&value)?;
            self.anchors.insert(anchor, value.clone());
        }
        Ok(value)
    }

    /// The source from a byte offset on.
    fn rest(&self, offset: Option<usize>) -> &'a str {
        let rest = offset.and_then(|offset| self.source.get(offset..));
        rest.unwrap_or_default()
    }

    /// Refuses a node that YAML reads otherwise than it looks.
    fn check(&self, event: &Event, span: Span, is_key: bool) -> Result<(), String> {
        if let Event::Scalar(.., Some(tag))
        | Event::SequenceStart(.., Some(tag))
        | Event::MappingStart(.., Some(tag)) = event
            && !is_known(tag)
        {
            return Err(Pitfall::Tag.at(span.tag_start().unwrap_or(span.start).line()));
        }
        if let Event::Scalar(text, style, _, Some(tag)) = event
            && !fits(&scalar(text, *style, Some(tag)), tag)
        {
            return Err(Pitfall::WrongTag.at(span.start.line()));
        }
        let Event::Scalar(text, ScalarStyle::Plain, anchor, None) = event else {
            return Ok(());
        };
        let rest = self.rest(span.start.byte_offset());
        // The parser gives `~` for a value that is left out.
        let is_missing = text == "~" && !rest.starts_with('~');
        let after = self.rest(span.end.byte_offset());
        let pitfall = if is_missing && *anchor != 0 {
            Some(Pitfall::Anchor)
        } else if is_missing {
            // The parser places a missing value at its colon, and a missing item of a block list at the end of its line.
            let before = &self.source[..self.source.len() - rest.len()];
            let is_item = self.flow_depth == 0 && !rest.starts_with(':');
            let place = if is_item {
                before.rsplit(['\r', '\n']).next().unwrap_or_default()
            } else {
                rest
            };
            pitfalls::is_hidden_by_hash(place).then_some(Pitfall::Hash)
        } else {
            let unquoted = Unquoted {
                text,
                is_key,
                is_in_flow: self.flow_depth > 0,
                ends_line: span.start.line() != span.end.line()
                    || after
                        .trim_start_matches([' ', '\t'])
                        .starts_with(['\r', '\n']),
            };
            unquoted.pitfall()
        };
        match pitfall {
            Some(pitfall) => Err(pitfall.at(span.start.line())),
            None => Ok(()),
        }
    }

    /// The next key of a mapping, with its style and its line. `None` at the mapping's end.
    fn key(&mut self) -> Result<Option<(String, ScalarStyle, usize)>, String> {
        let (event, span) = self.next()?;
        let line = span.start.line();
        self.check(&event, span, true)?;
        let (key, style) = match event {
            Event::MappingEnd => return Ok(None),
            Event::Scalar(key, style, ..) => (key.into_owned(), style),
            _ => {
                return Err(format!(
                    "has a key that is not a string (line {line}): put quotes around a value that starts with {{ or [, and render templates first"
                ));
            }
        };
        let after = self.rest(span.end.byte_offset());
        if self.flow_depth > 0 && !after.trim_start().starts_with(':') {
            return Err(Pitfall::KeyWithoutColon.at(line));
        }
        Ok(Some((key, style, line)))
    }

    fn count_copy(&mut self, copy: &Value) -> Result<(), String> {
        self.copied += copy.to_string().len();
        if self.copied > MAX_COPIED_BYTES {
            return Err(format!(
                "has aliases that expand to more than {} MiB",
                MAX_COPIED_BYTES >> 20
            ));
        }
        Ok(())
    }

    fn sequence(&mut self, pointer: &str, level: usize) -> Result<Value, String> {
        let mut items = Vec::new();
        loop {
            let next = self.next()?;
            if matches!(next, (Event::SequenceEnd, _)) {
                return Ok(items.into());
            }
            let pointer = format!("{pointer}/{}", items.len());
            items.push(self.node(next, &pointer, level + 1)?);
        }
    }

    fn mapping(&mut self, pointer: &str, level: usize) -> Result<Value, String> {
        let mut fields = Map::new();
        let mut merged = Vec::new();
        while let Some((key, style, line)) = self.key()? {
            // Lines only serve messages, so a long path is not worth its memory.
            let pointer = if pointer.len() + key.len() < 256 {
                format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"))
            } else {
                "-".into()
            };
            self.lines.insert(pointer.clone(), line);
            let next = self.next()?;
            let is_merge = key == "<<" && style == ScalarStyle::Plain;
            match self.node(next, &pointer, level + 1)? {
                Value::Array(sources) if is_merge && !sources.iter().all(Value::is_object) => {
                    return Err(format!(
                        "merges something other than a mapping with << (line {line})"
                    ));
                }
                Value::Array(sources) if is_merge => merged.extend(sources),
                source @ Value::Object(_) if is_merge => merged.push(source),
                value => {
                    if fields.insert(key, value).is_some() {
                        return Err(Pitfall::RepeatedKey.at(line));
                    }
                }
            }
        }
        for (key, value) in merged.iter().filter_map(Value::as_object).flatten() {
            fields.entry(key).or_insert_with(|| value.clone());
        }
        Ok(fields.into())
    }
}

/// Whether JSON has a type for the tag. A timestamp stays a string.
fn is_known(tag: &Tag) -> bool {
    let name = tag.suffix_in_namespace("tag:yaml.org,2002:");
    tag.is_yaml_core_schema() || matches!(name.as_deref(), Some("timestamp" | "merge"))
}

fn fits(value: &Value, tag: &Tag) -> bool {
    match tag.core_suffix() {
        Some("int" | "float") => value.is_number(),
        Some("bool") => value.is_boolean(),
        Some("null") => value.is_null(),
        _ => true,
    }
}

/// No tag but `!!str` changes a value. Stored digests depend on that.
fn scalar(text: &str, style: ScalarStyle, tag: Option<&Tag>) -> Value {
    let is_text =
        style != ScalarStyle::Plain || tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"));
    if is_text { text.into() } else { plain(text) }
}

/// Only what JSON would call a number is one, so `007` and `1_000` keep their spelling as text.
fn plain(text: &str) -> Value {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ => match text.parse::<Number>() {
            Ok(number) => Value::Number(number),
            Err(_) => text.into(),
        },
    }
}
