//! Spec fields that several kinds have.

use std::fmt;

use kube::core::ObjectMeta;

use crate::util::crd::{NAME, NAMESPACE, Rule, api_enums, api_structs};

api_enums! {
    /// What the deletion of an object does at the broker.
    pub enum DeletionPolicy {
        #[default]
        Delete,
        Retain,
    }
}

api_structs! {
    /// An object in this or another namespace.
    pub struct Reference {
        /// The object's name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
        /// The object's namespace. Default: the namespace of the object that refers to it.
        #[schemars(length(max = 63), pattern(NAMESPACE))]
        pub namespace: Option<String>,
    }

    /// An object's namespace and name.
    #[derive(Eq, Hash, PartialOrd, Ord)]
    pub struct Key {
        /// The object's namespace.
        pub namespace: String,
        /// Its name.
        pub name: String,
    }

    /// A key of a Secret or a ConfigMap that contains parameters.
    #[schemars(transform = Rule("has(self.secretKeyRef) != has(self.configMapKeyRef)", "set exactly one of secretKeyRef and configMapKeyRef"))]
    pub struct ParameterSource {
        /// A key of a Secret in this namespace. Its values never appear in status, Events or logs.
        pub secret_key_ref: Option<KeyRef>,
        /// A key of a ConfigMap in this namespace.
        pub config_map_key_ref: Option<KeyRef>,
        /// A JSON Pointer at which to put the value as a string. Without it the value must be a JSON or YAML object.
        #[schemars(length(max = 512), transform = Rule("self.matches('^(/([^/~]|~[01])+)+$')", "must be a JSON Pointer such as /network/region"))]
        pub path: Option<String>,
    }

    pub struct KeyRef {
        /// The object's name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
        /// The key in its data.
        #[schemars(length(max = 253), pattern("^[-._a-zA-Z0-9]+$"))]
        pub key: String,
    }

    pub struct Adopt {
        /// The ID at the broker. The ServiceBroker's spec.adoptions must allow this namespace to adopt it.
        #[schemars(length(min = 1, max = 1024), transform = Rule("self != '.' && self != '..'", "is not a valid ID"))]
        pub id: String,
    }
}

impl Key {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self {
            namespace: namespace.to_owned(),
            name: name.to_owned(),
        }
    }

    pub fn of(meta: &ObjectMeta) -> Self {
        Self {
            namespace: meta.namespace.clone().unwrap_or_default(),
            name: meta.name.clone().unwrap_or_default(),
        }
    }

    /// Another object in the same namespace.
    pub fn sibling(&self, name: &str) -> Self {
        Self::new(&self.namespace, name)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.namespace, self.name)
    }
}

impl Reference {
    pub fn key(&self, from: &ObjectMeta) -> Key {
        Key::new(
            self.namespace
                .as_deref()
                .or(from.namespace.as_deref())
                .unwrap_or_default(),
            &self.name,
        )
    }
}
