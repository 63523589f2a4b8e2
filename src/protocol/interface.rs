//! The one trait that a protocol implements.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use futures::future::BoxFuture;
use serde_json::{Map, Value};

use super::{
    action::Action,
    http::Http,
    outcome::{Cause, Failure, Outcome},
    request::{Order, ProtocolFields, Request, aspect},
    version::OsbVersion,
};

/// Our own addition to a plan in a catalog: if it is true, the plan is listed only for the instances that are on it.
pub const CLOSED_PLAN: &str = "osb_operator_closed";

/// A catalog in the shape of OSB's, unparsed.
pub struct RawCatalog {
    pub body: Vec<u8>,
    pub etag: Option<String>,
}

/// Something about an instance that a person should know, and that no request of ours can fix.
pub struct Concern {
    /// Whether it keeps the spec from being carried out. Otherwise it is a warning.
    pub stalls: bool,
    pub cause: Cause,
    pub message: String,
}

impl Concern {
    /// A concern that sets the instance's `Stalled` condition.
    pub fn stall(cause: Cause, message: impl Into<String>) -> Self {
        Self {
            stalls: true,
            cause,
            message: message.into(),
        }
    }

    /// A concern that is reported, and holds nothing up.
    pub fn warning(cause: Cause, message: impl Into<String>) -> Self {
        Self {
            stalls: false,
            cause,
            message: message.into(),
        }
    }
}

/// A way to talk to brokers, with one broker's settings for it.
///
/// Three methods are required. The others are capabilities, whose defaults are those of plain OSB. They need no request,
/// so pure decisions can rest on them.
///
/// Where a method takes `kept`, it is true if `deletionPolicy: Retain` or protection forbids destroying the instance.
pub trait Protocol: Send + Sync {
    /// The value of `spec.protocol`.
    fn name(&self) -> &'static str;

    /// Reads the catalog. `None` if it is still the one that `etag` names.
    fn catalog<'a>(
        &'a self,
        http: &'a Http,
        etag: Option<&'a str>,
    ) -> BoxFuture<'a, Result<Option<RawCatalog>, Failure>>;

    /// Carries out one request, with as many HTTP calls as that takes.
    fn send<'a>(&'a self, http: &'a Http, request: &'a Request) -> BoxFuture<'a, Outcome>;

    /// Features of the catalog that are newer than this are ignored.
    fn osb_version(&self) -> OsbVersion {
        OsbVersion::LATEST
    }

    /// Whether instances and bindings can be fetched where the catalog says so.
    fn can_fetch(&self) -> bool {
        self.osb_version().has_fetch()
    }

    /// Whether they can be fetched whatever the catalog says, and a fetch names the plan.
    fn always_fetches(&self) -> bool {
        false
    }

    /// Whether every instance is read again, and often. Otherwise only those that can be fetched are, and rarely.
    fn rechecks_instances(&self) -> bool {
        false
    }

    /// Whether what a binding delivers can change, and can be read any number of times.
    fn rechecks_bindings(&self) -> bool {
        false
    }

    /// Whether a creation that is sent twice makes two things. A recheck then looks for the second.
    fn can_duplicate(&self) -> bool {
        false
    }

    /// Whether an instance's operations are orders, which wait for people, never expire, and may be withdrawn.
    fn has_orders(&self) -> bool {
        false
    }

    /// Whether settings are made by an update that follows the provision, and that compares before it writes.
    fn compares_settings(&self) -> bool {
        false
    }

    /// The ID of an instance of this service, with `{}` for its UUID, where the UUID alone will not do.
    fn id_format(&self, _service: &str) -> Option<String> {
        None
    }

    /// Whether an ID's format, which may come from a tenant, is one that this broker's settings could have given.
    fn accepts_id_format(&self, format: Option<&str>) -> bool {
        format.is_none()
    }

    /// The customer who may have only one instance of each plan.
    fn exclusive_customer(&self) -> Option<&str> {
        None
    }

    /// The name or ID of the plan that stands for suspension. Resuming is then a change to the plan in the spec.
    fn suspension_plan(&self) -> Option<&str> {
        None
    }

    /// How long an instance may stay suspended before it is deprovisioned.
    fn purge_after(&self) -> Option<Duration> {
        None
    }

    /// The protocol's own aspects of an order. A `kept` instance gets no setting that would destroy it.
    fn settings(&self, _fields: &ProtocolFields, _kept: bool) -> BTreeMap<String, Value> {
        BTreeMap::new()
    }

    /// The key of the setting that makes the back end destroy the instance some day.
    fn destructive_setting(&self) -> Option<&'static str> {
        None
    }

    /// What the protocol adds to the parameters of a provision, or of an update.
    fn added_parameters(&self, _is_update: bool) -> Map<String, Value> {
        Map::new()
    }

    /// Whether an instance's `status.details` say that it is out of service.
    fn shows_suspended(&self, _details: &Value) -> bool {
        false
    }

    /// What a person should know, given an instance's `status.details` and its spec.
    fn concern(&self, _details: &Value, _fields: &ProtocolFields, _kept: bool) -> Option<Concern> {
        None
    }

    /// Refuses what the protocol lacks or the broker does not allow. `exists` tells an update from a provision.
    fn check_order(
        &self,
        _order: &Order,
        changed: &BTreeSet<String>,
        _exists: bool,
    ) -> Result<(), String> {
        if changed.contains(aspect::STATE) {
            return Err(format!(
                "protocol {} does not support suspension; remove spec.state",
                self.name()
            ));
        }
        Ok(())
    }

    /// Refuses a binding that the protocol cannot make.
    fn check_binding(&self, _has_parameters: bool) -> Result<(), String> {
        Ok(())
    }

    /// Refuses an action. `declared` has the fields of the instance that it is for, then of the others that it names.
    fn check_action(
        &self,
        _action: &Action,
        _declared: &[ProtocolFields],
        _kept: bool,
    ) -> Result<(), String> {
        Err("actions need a broker with protocol Waldur".into())
    }
}
