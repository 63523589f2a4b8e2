//! Brokers that were written for Exoscale's marketplace, called as Exoscale would.

pub mod quantity;
pub mod report;
pub mod settings;
pub mod signature;
mod wire;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::future::BoxFuture;
use serde_json::{Map, Value};

use self::settings::Exoscale;
use super::{
    http::{Call, Http, Reply},
    interface::{Protocol, RawCatalog},
    osb::{self, Client, Variant},
    outcome::{Failure, Outcome},
    request::{Order, ProtocolFields, Request},
    version::OsbVersion,
};

/// The protocol `Exoscale`.
pub struct ExoscaleProtocol {
    organization: Exoscale,
    version: OsbVersion,
}

impl ExoscaleProtocol {
    /// `organization` is the broker's `spec.exoscale`. The version is the latest unless the broker names another.
    pub fn new(organization: Option<&Exoscale>, version: Option<OsbVersion>) -> Self {
        Self {
            organization: organization.cloned().unwrap_or_default(),
            version: version.unwrap_or(OsbVersion::LATEST),
        }
    }
}

impl Variant for ExoscaleProtocol {
    fn adapt_call(&self, request: &Request, call: &mut Call) -> Option<Outcome> {
        wire::adapt(&self.organization, request, call)
    }

    fn judge(&self, request: &Request, mut reply: Reply) -> Outcome {
        wire::fill_empty_body(request, &mut reply);
        osb::replies::judge(self.version, request, &reply)
    }
}

impl Protocol for ExoscaleProtocol {
    fn name(&self) -> &'static str {
        "Exoscale"
    }

    fn catalog<'a>(
        &'a self,
        http: &'a Http,
        etag: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Option<RawCatalog>, Failure>> {
        Box::pin(Client::new(http, self).catalog(etag))
    }

    fn send<'a>(&'a self, http: &'a Http, request: &'a Request) -> BoxFuture<'a, Outcome> {
        Box::pin(osb::send(Client::new(http, self), request))
    }

    fn osb_version(&self) -> OsbVersion {
        self.version
    }

    fn exclusive_customer(&self) -> Option<&str> {
        Some(&self.organization.organization_id)
    }

    fn suspension_plan(&self) -> Option<&str> {
        self.organization.suspension_plan.as_deref()
    }

    fn purge_after(&self) -> Option<Duration> {
        self.organization.purge_after.map(|period| period.0)
    }

    fn settings(&self, _: &ProtocolFields, _: bool) -> BTreeMap<String, Value> {
        wire::settings(&self.organization)
    }

    fn added_parameters(&self, is_update: bool) -> Map<String, Value> {
        wire::added_parameters(&self.organization, is_update)
    }

    fn check_order(
        &self,
        order: &Order,
        changed: &BTreeSet<String>,
        _: bool,
    ) -> Result<(), String> {
        wire::check(&self.organization, order, changed)
    }
}
