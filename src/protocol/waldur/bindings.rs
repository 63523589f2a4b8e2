//! Bindings: what the provider has published about a resource, and an API key where the offering issues them.
//!
//! A key has no name, so the only way to find one whose answer was lost is that it was not there before. The first
//! step of a bind therefore records the existing keys in the handle, and the second makes the key.

use reqwest::Method;
use serde_json::{Value, json};

use super::client::{
    Marketplace, Step, body, field, get, hex, items, post, resource_path, wait_until,
};
use crate::protocol::{
    http::Call,
    outcome::{Answer, Cause, Failure, Outcome, Running},
    request::{Binding, Request},
};

const KEYS: &str = "/api/marketplace-resource-api-keys/";
/// Starts a handle that lists the keys from before the bind. Any other handle is the UUID of the binding's key.
const BEFORE: &str = "before:";

fn key_path(uuid: &str) -> String {
    format!("{KEYS}{}/", hex(uuid))
}

fn awaiting(key: &str, doing: &str) -> Outcome {
    let answer = Answer {
        handle: Some(key.to_owned()),
        ..Answer::default()
    };
    Outcome::Pending(Running {
        description: Some(format!("the provider is {doing} API key {key}")),
        answer,
        ..Running::default()
    })
}

impl Marketplace<'_> {
    async fn issues_keys(&self, resource: &str) -> Step<bool> {
        let offering = self.read(get(resource_path(resource, "offering"))).await?;
        Ok(offering["plugin_options"]["enable_api_key_provisioning"] == true)
    }

    /// The UUIDs of a resource's keys, without those that are being deleted.
    async fn keys(&self, resource: &str) -> Step<Vec<String>> {
        let live = |key: &Value| {
            hex(field(key, "resource_uuid")) == resource
                && !matches!(field(key, "state"), "Deleting" | "Deleted")
        };
        let keys = self
            .list(get(KEYS).with("resource_uuid", resource), live)
            .await?;
        Ok(keys.iter().map(|key| hex(field(key, "uuid"))).collect())
    }

    /// `None` if it is gone. The resource was just read, so here a 404 is not a loss of access.
    async fn key(&self, resource: &Value, uuid: &str) -> Step<Option<Value>> {
        let call = get(key_path(uuid));
        let reply = self.look(&call).await?;
        if reply.status == 404 && reply.is_from_broker() {
            return Ok(None);
        }
        let key = body(&call, &reply)?;
        let is_of_resource = hex(field(&key, "resource_uuid")) == field(resource, "uuid");
        if key["state"] == "Deleted" || !is_of_resource {
            return Ok(None);
        }
        Ok(Some(key))
    }

    /// The binding's key: the one that its handle names, or the one that a lost request made.
    async fn own_key(
        &self,
        request: &Request,
        binding: &Binding,
        resource: &Value,
    ) -> Step<Option<String>> {
        let Some(handle) = &binding.handle else {
            return Ok(None);
        };
        let Some(before) = handle.strip_prefix(BEFORE) else {
            return Ok(Some(handle.clone()));
        };
        if request.in_doubt_since.is_none() {
            return Ok(None);
        }
        for key in self.keys(field(resource, "uuid")).await? {
            if !before.contains(key.as_str()) && !binding.taken.contains(&key) {
                return Ok(Some(key));
            }
        }
        // Keys have no names, so one that commits after we have gone on could never be found.
        wait_until(request.settles_at)?;
        self.await_late_commit(request)?;
        Ok(None)
    }

    /// Takes the next step of a bind.
    pub(super) async fn bind(&self, request: &Request, binding: &Binding) -> Step<Outcome> {
        let resource = self.resource(&request.instance).await?;
        let uuid = field(&resource, "uuid");
        if binding.handle.is_none() {
            if !self.issues_keys(uuid).await? {
                return Ok(published(&resource, None));
            }
            let handle = format!("{BEFORE}{}", self.keys(uuid).await?.join(","));
            return Ok(Outcome::Done(Answer {
                partial: true,
                handle: Some(handle),
                ..Answer::default()
            }));
        }
        if let Some(key) = self.own_key(request, binding, &resource).await? {
            return Ok(awaiting(&key, "making"));
        }
        let created = self.write(post(KEYS, json!({"resource": uuid}))).await?;
        let Some(key) = created["uuid"].as_str() else {
            let summary = "Waldur created an API key but did not return its UUID";
            return Ok(Outcome::Uncertain(Failure::new(
                Cause::InvalidAnswer,
                summary,
            )));
        };
        Ok(awaiting(&hex(key), "making"))
    }

    /// Asks whether the provider has made the binding's key, or with `removal`, deleted it.
    pub(super) async fn poll_key(
        &self,
        request: &Request,
        binding: &Binding,
        removal: bool,
    ) -> Step<Outcome> {
        let resource = self.resource(&request.instance).await?;
        let uuid = binding.handle.as_deref().unwrap_or_default();
        let key = self.key(&resource, uuid).await?.unwrap_or_default();
        Ok(match (key["state"].as_str(), removal) {
            (None, true) | (Some("OK"), false) => Outcome::done(),
            (None | Some("Erred"), _) => Outcome::Failed(
                Failure::new(
                    Cause::OperationFailed,
                    format!("API key {uuid} has erred or no longer exists"),
                )
                .with_broker_message(key["error_message"].as_str()),
            ),
            (Some(_), true) => awaiting(uuid, "deleting"),
            (Some(_), false) => awaiting(uuid, "making"),
        })
    }

    /// Reads a binding's credentials.
    pub(super) async fn deliver(&self, request: &Request, binding: &Binding) -> Step<Outcome> {
        let resource = self.resource(&request.instance).await?;
        let Some(uuid) = &binding.handle else {
            // An offering with keys gives none to a binding that has lost track of its own, so that one is replaced.
            if self.issues_keys(field(&resource, "uuid")).await? {
                return Ok(Outcome::Gone);
            }
            return Ok(published(&resource, None));
        };
        if self.key(&resource, uuid).await?.is_none() {
            return Ok(Outcome::Gone);
        }
        let revealed = self.read(get(format!("{}reveal/", key_path(uuid)))).await?;
        Ok(published(&resource, Some(&revealed)))
    }

    /// Deletes the binding's key, if it has one.
    pub(super) async fn unbind(&self, request: &Request, binding: &Binding) -> Step<Outcome> {
        if binding.handle.is_none() {
            return Ok(Outcome::done());
        }
        let resource = self.resource(&request.instance).await?;
        let Some(uuid) = self.own_key(request, binding, &resource).await? else {
            return Ok(Outcome::done());
        };
        let Some(key) = self.key(&resource, &uuid).await? else {
            return Ok(Outcome::done());
        };
        if key["state"] != "Deleting" {
            self.write(Call::new(Method::DELETE, key_path(&uuid)))
                .await?;
        }
        Ok(awaiting(&uuid, "deleting"))
    }
}

/// What the provider has published about a resource, with its key if any, in the shape of an OSB binding.
fn published(resource: &Value, key: Option<&Value>) -> Outcome {
    let mut credentials = resource["backend_metadata"]
        .as_object()
        .cloned()
        .unwrap_or_default();
    let endpoints: Vec<_> = items(resource, "endpoints")
        .map(|endpoint| json!({"name": endpoint["name"], "url": endpoint["url"]}))
        .collect();
    if !endpoints.is_empty() {
        credentials
            .entry("endpoints")
            .or_insert_with(|| json!(endpoints));
    }
    for name in ["username", "backend_id"] {
        if !field(resource, name).is_empty() {
            credentials
                .entry(name)
                .or_insert_with(|| resource[name].clone());
        }
    }
    if let Some(key) = key {
        for name in ["api_key", "client_id"] {
            if !field(key, name).is_empty() {
                credentials.insert(name.to_owned(), key[name].clone());
            }
        }
    }
    let body = json!({"credentials": credentials, "endpoints": endpoints})
        .to_string()
        .into_bytes();
    Outcome::Done(Answer {
        existed: true,
        body: Some(body),
        ..Answer::default()
    })
}
