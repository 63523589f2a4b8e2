//! The Waldur marketplace, where every change is an order.
//!
//! An OSB service is an offering there, and an instance is a resource. `dispatch` leads from each verb to its file.

mod actions;
mod bindings;
mod client;
mod concerns;
mod costs;
mod drift;
mod end_date;
mod offerings;
mod orders;
mod policy;
mod polling;
mod provision;
mod removal;
mod resources;
pub mod settings;
mod updates;

use std::collections::{BTreeMap, BTreeSet};

use futures::future::BoxFuture;
use serde_json::Value;

use self::{
    client::{Marketplace, Step},
    settings::Waldur,
};
use super::{
    action::Action,
    http::Http,
    interface::{Concern, Protocol, RawCatalog},
    outcome::{Cause, Failure, Outcome},
    request::{Order, ProtocolFields, Request, Verb},
};

impl Marketplace<'_> {
    async fn dispatch(&self, request: &Request) -> Step<Outcome> {
        match (&request.verb, &request.binding) {
            (Verb::Bind { .. }, Some(binding)) => self.bind(request, binding).await,
            (Verb::Remove, Some(binding)) => self.unbind(request, binding).await,
            (Verb::Poll { removal, .. }, Some(binding)) => {
                self.poll_key(request, binding, *removal).await
            }
            (_, Some(binding)) => self.deliver(request, binding).await,
            (Verb::Provision(order), None) => self.provision(request, order).await,
            (Verb::Update(order, changed), None) => {
                self.update(&request.instance, order, changed).await
            }
            (Verb::Suspend(_, paused), None) => self.pause(&request.instance, *paused).await,
            (Verb::Remove, None) => self.terminate(request).await,
            (Verb::Recheck(order), None) => {
                let answer_was_lost = request.settles_at.is_some();
                if answer_was_lost && let Some(resource) = &request.instance.handle {
                    self.end_duplicates(&request.instance, resource).await?;
                }
                self.fetch(&request.instance, Some(order)).await
            }
            (Verb::Fetch | Verb::Bind { .. }, None) => self.fetch(&request.instance, None).await,
            (Verb::Poll { token, .. }, None) => {
                self.poll_orders(&request.instance, token.as_deref().unwrap_or_default())
                    .await
            }
            (
                Verb::PollOrWithdraw {
                    token,
                    order,
                    changed,
                },
                None,
            ) => self.review(&request.instance, token, order, changed).await,
            (Verb::RunAction(action, others), None) => {
                self.act(&request.instance, action, others).await
            }
        }
    }
}

/// The protocol `Waldur`.
pub struct WaldurProtocol {
    project: Waldur,
}

impl WaldurProtocol {
    /// `project` is the broker's `spec.waldur`.
    pub fn new(project: Option<&Waldur>) -> Self {
        Self {
            project: project.cloned().unwrap_or_default(),
        }
    }
}

impl Protocol for WaldurProtocol {
    fn name(&self) -> &'static str {
        "Waldur"
    }

    fn catalog<'a>(
        &'a self,
        http: &'a Http,
        _: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Option<RawCatalog>, Failure>> {
        Box::pin(async move {
            let marketplace = Marketplace {
                http,
                project: &self.project,
            };
            match marketplace.offerings().await {
                Ok(body) => Ok(Some(RawCatalog { body, etag: None })),
                Err(outcome) => Err(match outcome.failure() {
                    Some(failure) => failure.clone(),
                    None => Failure::new(Cause::InvalidAnswer, "Waldur sent no catalog"),
                }),
            }
        })
    }

    fn send<'a>(&'a self, http: &'a Http, request: &'a Request) -> BoxFuture<'a, Outcome> {
        Box::pin(async move {
            let marketplace = Marketplace {
                http,
                project: &self.project,
            };
            match marketplace.dispatch(request).await {
                Ok(outcome) => outcome,
                Err(early) => *early,
            }
        })
    }

    fn always_fetches(&self) -> bool {
        true
    }

    fn rechecks_instances(&self) -> bool {
        true
    }

    fn rechecks_bindings(&self) -> bool {
        true
    }

    fn can_duplicate(&self) -> bool {
        true
    }

    fn has_orders(&self) -> bool {
        true
    }

    fn compares_settings(&self) -> bool {
        true
    }

    fn settings(&self, fields: &ProtocolFields, kept: bool) -> BTreeMap<String, Value> {
        policy::settings(fields, kept)
    }

    fn destructive_setting(&self) -> Option<&'static str> {
        Some(settings::END_DATE)
    }

    fn shows_suspended(&self, details: &Value) -> bool {
        details["paused"] == true
    }

    fn concern(&self, details: &Value, fields: &ProtocolFields, kept: bool) -> Option<Concern> {
        concerns::of(details, fields, kept)
    }

    fn check_order(
        &self,
        order: &Order,
        changed: &BTreeSet<String>,
        exists: bool,
    ) -> Result<(), String> {
        policy::check(&self.project, order, changed, exists)
    }

    fn check_binding(&self, has_parameters: bool) -> Result<(), String> {
        if has_parameters {
            return Err("protocol Waldur does not support binding parameters; remove them".into());
        }
        Ok(())
    }

    fn check_action(
        &self,
        action: &Action,
        declared: &[ProtocolFields],
        kept: bool,
    ) -> Result<(), String> {
        policy::check_action(&self.project, action, declared, kept)
    }
}
