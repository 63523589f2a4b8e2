//! The kinds that the verbs take.

use serde_json::{Value, json};

use super::resource::{API_VERSION, Resource};
use crate::api::Key;

/// A kind that a command line can name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Broker,
    Instance,
    Binding,
    Action,
    Secret,
}

impl Kind {
    pub const ALL: [Self; 5] = [
        Self::Broker,
        Self::Instance,
        Self::Binding,
        Self::Action,
        Self::Secret,
    ];

    /// Takes any spelling that kubectl takes or prints.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.to_lowercase();
        let word = text
            .trim_end_matches(".osb-operator.dev")
            .trim_end_matches('s');
        let word = word.trim_start_matches("service").trim_start_matches("osb");
        Self::ALL.into_iter().find(|kind| kind.word() == word)
    }

    /// As this plugin's arguments spell it.
    pub fn word(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn name(self) -> String {
        if self == Self::Secret {
            "Secret".into()
        } else {
            format!("Service{self:?}")
        }
    }

    /// A name for kubectl that Service Catalog's kinds do not share.
    pub fn short_name(self) -> String {
        if self == Self::Secret {
            self.word()
        } else {
            format!("osb{}", self.word())
        }
    }

    pub fn resource(self) -> Resource {
        match self {
            Self::Broker => Resource(API_VERSION, "servicebrokers"),
            Self::Instance => Resource(API_VERSION, "serviceinstances"),
            Self::Binding => Resource(API_VERSION, "servicebindings"),
            Self::Action => Resource(API_VERSION, "serviceactions"),
            Self::Secret => Resource("v1", "secrets"),
        }
    }

    /// Leaves out an empty namespace, and the fields of `spec` that are null or empty.
    pub fn manifest(self, key: &Key, mut spec: Value) -> Value {
        if let Some(fields) = spec.as_object_mut() {
            fields.retain(|_, field| !field.is_null() && *field != json!([]));
        }
        let mut metadata = json!({"name": key.name});
        if !key.namespace.is_empty() {
            metadata["namespace"] = json!(key.namespace);
        }
        json!({"apiVersion": API_VERSION, "kind": self.name(), "metadata": metadata, "spec": spec})
    }
}
