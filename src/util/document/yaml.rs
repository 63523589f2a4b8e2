//! Reads YAML into JSON values, and remembers the line of each.

use std::collections::{BTreeMap, HashMap};

use serde_json::{Map, Number, Value};
use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, Span, StructureStyle, Tag};

use super::{
    json::{MAX_DEPTH, depth},
    pitfalls::{self, Doubt, Pitfall, Unquoted},
};

/// Bounds what YAML aliases may expand to.
const MAX_COPIED_BYTES: usize = 4 << 20;
const MAX_DOUBTS: usize = 1000;

/// One document of a file.
#[derive(Debug)]
pub struct Document {
    pub value: Value,
    /// In the order of their lines, and no more than [`MAX_DOUBTS`].
    pub doubts: Vec<Doubt>,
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
    /// The source is valid JSON, in which the last of two equal keys counts.
    is_json: bool,
    doubts: Vec<Doubt>,
    /// By anchor: what is doubtful unless an alias follows.
    unused_anchors: BTreeMap<usize, Doubt>,
    last_key_is_quoted: bool,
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

/// A key of a mapping.
struct Key {
    text: String,
    style: ScalarStyle,
    line: usize,
    /// It is between braces, and has no colon after it.
    lacks_colon: bool,
}

/// Every document in a YAML text that is not empty, or that has doubts.
pub fn yaml(text: &str, is_json: bool) -> Result<Vec<Document>, String> {
    let events = Parser::new_from_str(text)
        .filter(|event| !matches!(event, Ok((Event::Comment(..) | Event::Anchor(..), _))));
    let events = events.map(|event| event.map_err(|error| pitfalls::syntax_error(text, &error)));
    let mut reader = Reader {
        source: text,
        is_json,
        doubts: Vec::new(),
        unused_anchors: BTreeMap::new(),
        last_key_is_quoted: false,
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
            let doubts = reader.take_doubts();
            if !value.is_null() || !doubts.is_empty() {
                documents.push(Document {
                    value,
                    doubts,
                    lines,
                });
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
        self.check(&event, span, pointer, level == 0);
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
                self.unused_anchors.remove(&id);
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

    fn doubt(&mut self, pitfall: Pitfall, pointer: &str, line: usize) {
        if self.doubts.len() < MAX_DOUBTS {
            self.doubts.push(pitfall.doubt(pointer, line));
        }
    }

    /// The doubts about the document that has just been read.
    fn take_doubts(&mut self) -> Vec<Doubt> {
        let mut doubts = std::mem::take(&mut self.doubts);
        doubts.extend(std::mem::take(&mut self.unused_anchors).into_values());
        doubts.sort_by_key(|doubt| doubt.line);
        doubts.truncate(MAX_DOUBTS);
        doubts
    }

    /// Doubts a node that YAML reads otherwise than it looks.
    fn check(&mut self, event: &Event, span: Span, pointer: &str, is_key: bool) {
        let line = span.start.line();
        match event {
            Event::Scalar(.., Some(tag))
            | Event::SequenceStart(.., Some(tag))
            | Event::MappingStart(.., Some(tag))
                if !is_known(tag) =>
            {
                self.doubt(
                    Pitfall::Tag,
                    pointer,
                    span.tag_start().unwrap_or(span.start).line(),
                );
            }
            Event::Scalar(text, style, _, Some(tag))
                if !fits(&scalar(text, *style, Some(tag)), tag) =>
            {
                self.doubt(Pitfall::WrongTag, pointer, line);
            }
            Event::Scalar(text, ScalarStyle::Literal | ScalarStyle::Folded, ..)
                if text.trim().is_empty() =>
            {
                let key_line = self.lines.get(pointer).copied();
                self.doubt(Pitfall::EmptyBlock, pointer, key_line.unwrap_or(line));
            }
            Event::Scalar(text, ScalarStyle::Plain, anchor, None) => {
                // The parser gives `~` for a value that is left out.
                let is_missing =
                    text == "~" && !self.rest(span.start.byte_offset()).starts_with('~');
                if *anchor != 0 && (is_missing || plain(text).is_string()) {
                    self.unused_anchors
                        .insert(*anchor, Pitfall::Anchor.doubt(pointer, line));
                }
                let pitfall = if is_missing {
                    self.is_hidden_by_hash(span).then_some(Pitfall::Hash)
                } else {
                    self.unquoted(text, span, is_key).pitfall()
                };
                if let Some(pitfall) = pitfall {
                    self.doubt(pitfall, pointer, line);
                }
            }
            _ => {}
        }
    }

    /// The parser places a missing value at its colon, and a missing item of a block list at the end of its line.
    fn is_hidden_by_hash(&self, missing: Span) -> bool {
        let rest = self.rest(missing.start.byte_offset());
        let before = &self.source[..self.source.len() - rest.len()];
        let is_item = self.flow_depth == 0 && !rest.starts_with(':');
        let place = if is_item {
            before.rsplit(['\r', '\n']).next().unwrap_or_default()
        } else {
            rest
        };
        pitfalls::is_hidden_by_hash(place)
    }

    fn unquoted<'t>(&'t self, text: &'t str, span: Span, is_key: bool) -> Unquoted<'t> {
        let after = self.rest(span.end.byte_offset());
        let spans_lines = span.start.line() != span.end.line();
        Unquoted {
            text,
            is_key,
            is_in_flow: self.flow_depth > 0,
            follows_quoted_key: self.last_key_is_quoted,
            first_line: spans_lines.then(|| {
                self.rest(span.start.byte_offset())
                    .lines()
                    .next()
                    .unwrap_or_default()
            }),
            ends_line: spans_lines
                || after
                    .trim_start_matches([' ', '\t'])
                    .starts_with(['\r', '\n']),
        }
    }

    /// The next key of the mapping at `pointer`. `None` at the mapping's end.
    fn key(&mut self, pointer: &str) -> Result<Option<Key>, String> {
        let (event, span) = self.next()?;
        let line = span.start.line();
        self.check(&event, span, pointer, true);
        let (text, style) = match event {
            Event::MappingEnd => return Ok(None),
            Event::Scalar(key, style, ..) => (key.into_owned(), style),
            _ => {
                return Err(format!(
                    "has a key that is not a string (line {line}): put quotes around a value that starts with {{ or [, and render templates first"
                ));
            }
        };
        let after = self.rest(span.end.byte_offset());
        self.last_key_is_quoted = style != ScalarStyle::Plain;
        let lacks_colon = self.flow_depth > 0 && !after.trim_start().starts_with(':');
        Ok(Some(Key {
            text,
            style,
            line,
            lacks_colon,
        }))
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
        let mut lines_without_colon = Vec::new();
        while let Some(Key {
            text: key,
            style,
            line,
            lacks_colon,
        }) = self.key(pointer)?
        {
            if lacks_colon {
                lines_without_colon.push(line);
            }
            // Pointers only serve messages, so a long one is not worth its memory.
            let pointer = if pointer.len() + key.len() < 256 {
                format!("{pointer}/{}", key.replace('~', "~0").replace('/', "~1"))
            } else {
                "-".into()
            };
            self.lines.insert(pointer.clone(), line);
            let next = self.next()?;
            let is_merge = key == "<<" && style == ScalarStyle::Plain;
            match self.node(next, &pointer, level + 1)? {
                Value::Array(sources) if is_merge => {
                    if !sources.iter().all(Value::is_object) {
                        self.doubt(Pitfall::Merge, &pointer, line);
                    }
                    merged.extend(sources);
                }
                source @ Value::Object(_) if is_merge => merged.push(source),
                value => {
                    match fields.get(&key) {
                        Some(_) if !self.is_json => return Err(Pitfall::RepeatedKey.at(line)),
                        Some(earlier) if *earlier != value => {
                            self.doubt(Pitfall::RepeatedKey, &pointer, line);
                        }
                        _ => {}
                    }
                    fields.insert(key, value);
                }
            }
        }
        let is_set = lines_without_colon.len() == fields.len() && pitfalls::is_set(&fields);
        if !is_set && let Some(line) = lines_without_colon.first() {
            self.doubt(Pitfall::KeyWithoutColon, pointer, *line);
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
