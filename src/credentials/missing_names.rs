//! Finds out which name a template has asked for in vain, which the engine's own error does not say.

use std::sync::Arc;

use minijinja::{
    Value,
    value::{Enumerator, Object, ValueKind},
};
use parking_lot::Mutex;

use crate::util::text;

/// A name that was looked up and not found.
#[derive(Debug)]
struct Miss {
    /// The names that lead to the object that lacks it, each followed by a dot.
    path: String,
    name: String,
    existing: Vec<String>,
}

/// The lookups that have failed, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Misses(Arc<Mutex<Vec<Miss>>>);

/// A map that takes note of what it is asked for and lacks.
#[derive(Debug)]
struct Watched {
    map: Value,
    path: String,
    misses: Misses,
}

impl Watched {
    fn keys(&self) -> Vec<Value> {
        self.map.try_iter().into_iter().flatten().collect()
    }
}

impl Object for Watched {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        const MAX_KEPT: usize = 64;
        let found = self
            .map
            .get_item(key)
            .ok()
            .filter(|value| !value.is_undefined());
        if let Some(value) = found {
            return Some(self.misses.watch(value, format!("{}{key}.", self.path)));
        }
        let mut misses = self.misses.0.lock();
        if misses.len() < MAX_KEPT {
            misses.push(Miss {
                path: self.path.clone(),
                name: key.to_string(),
                existing: self.keys().iter().map(Value::to_string).collect(),
            });
        }
        None
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        Enumerator::Values(self.keys())
    }
}

impl Misses {
    /// The same value, with every map in it watched. `path` is empty for a template's variables.
    pub fn watch(&self, value: Value, path: String) -> Value {
        match value.kind() {
            ValueKind::Map => Value::from_object(Watched {
                map: value,
                path,
                misses: self.clone(),
            }),
            ValueKind::Seq => {
                let items = value.try_iter().into_iter().flatten().enumerate();
                items
                    .map(|(position, item)| self.watch(item, format!("{path}{position}.")))
                    .collect()
            }
            _ => value,
        }
    }

    /// Tells of the last missing name that `source` spells out. Any other was computed, perhaps from a password.
    pub fn describe(&self, source: &str) -> Option<String> {
        let misses = self.0.lock();
        let miss = misses.iter().rfind(|miss| source.contains(&miss.name))?;
        let existing = text::nearest(&miss.name, miss.existing.iter().map(String::as_str));
        let there_is = match (miss.path.strip_suffix('.'), existing.is_empty()) {
            (None, _) => format!("the variables are {existing}"),
            (Some(parent), true) => format!("{parent:.200} is empty"),
            (Some(parent), false) => format!("{parent:.200} has {existing}"),
        };
        Some(format!(
            "{:.200}{:.80} is undefined; {there_is}",
            miss.path, miss.name
        ))
    }
}
