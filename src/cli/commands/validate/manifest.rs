//! One object in a file, with the lines that its fields are on.

use std::rc::Rc;

use serde_json::Value;

use crate::{
    api::Key,
    cli::json::{key_of, text_at},
    util::document,
};

/// An object of any kind, as a file has it.
pub struct Manifest {
    pub file: String,
    document: Rc<document::Document>,
    /// Where it is in its document, which may be a List.
    pointer: String,
}

impl Manifest {
    pub fn new(file: &str, document: document::Document) -> Self {
        Self {
            file: file.into(),
            document: Rc::new(document),
            pointer: String::new(),
        }
    }

    pub fn value(&self) -> &Value {
        self.document
            .value
            .pointer(&self.pointer)
            .unwrap_or(&Value::Null)
    }

    pub fn kind(&self) -> &str {
        text_at(self.value(), "/kind")
    }

    pub fn key(&self, default_namespace: &str) -> Key {
        let key = key_of(self.value());
        if key.namespace.is_empty() {
            Key::new(default_namespace, &key.name)
        } else {
            key
        }
    }

    /// The doubts about this object, each with its JSON Pointer into the object.
    pub fn doubts(&self) -> impl Iterator<Item = (&str, &document::Doubt)> {
        self.document.doubts.iter().filter_map(|doubt| {
            let pointer = doubt.pointer.strip_prefix(&self.pointer)?;
            (pointer.is_empty() || pointer.starts_with('/')).then_some((pointer, doubt))
        })
    }

    pub fn line(&self, pointer: &str) -> usize {
        self.document.line(&format!("{}{pointer}", self.pointer))
    }
}

/// Adds the manifest, or if it is a list, its items.
pub fn unpack(manifest: Manifest, manifests: &mut Vec<Manifest>) {
    let (list, field) = match manifest.value() {
        Value::Array(items) => (items, ""),
        other => match other["items"]
            .as_array()
            .filter(|_| manifest.kind().ends_with("List"))
        {
            Some(items) => (items, "/items"),
            None => return manifests.push(manifest),
        },
    };
    for position in 0..list.len() {
        let pointer = format!("{}{field}/{position}", manifest.pointer);
        unpack(
            Manifest {
                file: manifest.file.clone(),
                document: manifest.document.clone(),
                pointer,
            },
            manifests,
        );
    }
}
