//! The resources of the Kubernetes API, and the paths that lead to them.

use crate::{api::Key, util::text};

pub const API_VERSION: &str = "osb-operator.dev/v1";

/// A resource of the API: its API version and its plural name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Resource(pub &'static str, pub &'static str);

pub const NAMESPACES: Resource = Resource("v1", "namespaces");

pub const DEPLOYMENTS: Resource = Resource("apps/v1", "deployments");

/// Selects the operator's Deployments and Pods.
pub const OPERATOR_LABEL: &str = "app.kubernetes.io/name=osb-operator";

pub const PLANS: Resource = Resource(API_VERSION, "serviceplans");

impl Resource {
    /// An empty namespace stands for all, and an empty name for the collection.
    pub fn path(self, key: &Key) -> String {
        let segment = |prefix: &str, name: &str| match name {
            "" => String::new(),
            _ => format!("{prefix}/{}", text::percent_encode(name)),
        };
        let root = if self.0.contains('/') { "apis" } else { "api" };
        format!(
            "/{root}/{}{}/{}{}",
            self.0,
            segment("/namespaces", &key.namespace),
            self.1,
            segment("", &key.name)
        )
    }

    pub fn qualified(self) -> String {
        let Self(version, plural) = self;
        match version.split_once('/') {
            Some((group, _)) => format!("{plural}.{group}"),
            None => plural.to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_path() {
        assert_eq!(
            NAMESPACES.path(&Key::new("", "a/b?c")),
            "/api/v1/namespaces/a%2Fb%3Fc"
        );
    }
}
