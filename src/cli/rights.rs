//! Asks the API server whether the user has a right.

use std::fmt;

use serde_json::json;

use super::{kind::Kind, resource::Resource, session::Session};
use crate::api::Key;

const REVIEWS: Resource = Resource("authorization.k8s.io/v1", "selfsubjectaccessreviews");

/// An RBAC verb on an object. An empty name stands for the collection, and an empty namespace for the cluster.
#[derive(Debug)]
pub struct Right {
    verb: &'static str,
    resource: Resource,
    key: Key,
}

impl Right {
    pub fn to(verb: &'static str, resource: Resource, key: &Key) -> Self {
        Self {
            verb,
            resource,
            key: key.clone(),
        }
    }

    /// False also if the API server does not say.
    pub async fn is_denied(&self, session: &Session) -> bool {
        let Resource(version, plural) = self.resource;
        let (resource, subresource) = plural.split_once('/').unwrap_or((plural, ""));
        let review = json!({
            "apiVersion": REVIEWS.0,
            "kind": "SelfSubjectAccessReview",
            "spec": {"resourceAttributes": {
                "verb": self.verb,
                "group": version.split_once('/').map_or("", |(group, _)| group),
                "resource": resource,
                "subresource": subresource,
                "namespace": self.key.namespace,
                "name": self.key.name,
            }},
        });
        let answer = session
            .create(REVIEWS, &Key::default(), &review, false)
            .await;
        answer.is_ok_and(|review| review["status"]["allowed"] == false)
    }

    /// Who usually has this right.
    pub fn holder(&self) -> String {
        match self.key.namespace.as_str() {
            "" => "a cluster administrator".into(),
            _ if self.resource == Kind::Broker.resource() => "the broker's owner".into(),
            namespace => format!("an administrator of namespace {namespace}"),
        }
    }
}

impl fmt::Display for Right {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {} ", self.verb, self.resource.1)?;
        match self.key.namespace.as_str() {
            "" => out.write_str("across the cluster"),
            namespace => write!(out, "in namespace {namespace}"),
        }
    }
}
