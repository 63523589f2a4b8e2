//! What must hold after each pass, and once a history has come to rest. The model's broker checks what must hold at each request.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde_json::{Value, json};

use super::{
    model_admission::Obstacle,
    model_platform::without_defaults,
    world::{World, annotate},
};
use crate::{
    api::{DeletionPolicy, Presence, Reporting, ServiceInstance, names},
    controllers::{
        binding::BindingController as Bindings, instance::InstanceController as Instances,
    },
    util::{crd::Json, duration::after},
};

fn parsed(parameters: Option<&Json>) -> Option<Value> {
    parameters.map(|json| json.parse().unwrap())
}

impl World {
    #[track_caller]
    pub fn require(&self, holds: bool, invariant: &str) {
        assert!(
            holds,
            "{invariant}\n{}\n{}\n{}",
            self.story.join("\n"),
            json!(self.instance.current()),
            json!(self.binding.current())
        );
    }

    /// Whether the Secret has a password that the broker would take right now.
    fn password_works(&self) -> bool {
        let held = self.password().and_then(|id| self.broker.bindings.get(&id));
        held.is_some_and(|held| held.expires_at.is_none_or(|expiry| self.now < expiry))
    }

    /// Ready is true only when it is so. During a deletion the broker may be ahead of what we can know.
    pub fn check_binding_readiness(&self) {
        let Some(binding) = self.binding.current() else {
            return;
        };
        if binding.progress().is_ready() && binding.metadata.deletion_timestamp.is_none() {
            self.require(
                self.password_works(),
                "a binding is Ready without working credentials",
            );
        }
    }

    pub fn check_instance_readiness(&self) {
        let Some(instance) = self.instance.current() else {
            return;
        };
        if instance.progress().is_ready() && instance.metadata.deletion_timestamp.is_none() {
            let id = instance.status().id.as_ref().unwrap();
            self.require(
                self.broker.used_ids.contains(id),
                "an instance is Ready that was never made",
            );
        }
    }

    /// Credentials are renewed whenever that is possible, whatever else is wrong.
    pub fn check_renewal(&mut self) {
        if self.binding.current().is_none()
            || self.instance.current().is_none()
            || !self.password_works()
        {
            return;
        }
        let lifetime = Duration::from_secs(100);
        self.broker.lifetime = Some(lifetime);
        self.add_passable_obstacles();
        self.edit::<Bindings>("rotate", |object| {
            annotate(object, names::ROTATE, "to short-lived".into());
        });
        let used_before = self.broker.used_ids.len();
        // Long enough to use up all the sets of credentials that one binding may have.
        for _ in 0..20 {
            // To when they are due, and then on while a slow bind is polled.
            for seconds in [80, 2, 2, 2, 2] {
                self.now = after(self.now, Duration::from_secs(seconds));
                self.pass::<Instances>();
                self.pass::<Bindings>();
                let is_ready = self.binding.last().progress().is_ready();
                self.require(
                    is_ready && self.password_works(),
                    "credentials have run out",
                );
            }
        }
        self.require(
            self.broker.used_ids.len() >= used_before + 20,
            "credentials are not renewed",
        );
    }

    fn add_passable_obstacles(&mut self) {
        let now = Time(self.now);
        for obstacle in Obstacle::PASSABLE {
            if self.rng.bool() {
                self.obstacles.insert(obstacle);
            }
        }
        self.story.push(format!("obstacles: {:?}", self.obstacles));
        if self.rng.bool() && !self.instance_leaves_bindings() {
            self.edit::<Instances>("delete", |object| {
                object.metadata.deletion_timestamp = Some(now.clone());
            });
        }
        if self.rng.bool() {
            self.edit::<Bindings>("protect and delete", |object| {
                annotate(object, names::PROTECT, "true".into());
                object.metadata.deletion_timestamp = Some(now);
            });
        }
    }

    pub fn check_at_rest(&self) {
        let Some(instance) = self.instance.current() else {
            // An object that never reached its instance leaves it for the next with that key.
            let was_never_connected = self.is_rebuilt
                && self.instance.last().status().presence.unwrap_or_default() == Presence::Absent;
            let is_retained =
                self.instance.last().spec.deletion_policy == Some(DeletionPolicy::Retain);
            self.require(
                self.broker.instances.is_empty() || is_retained || was_never_connected,
                "an instance has leaked",
            );
            let awaits_successor = self
                .binding
                .current()
                .is_some_and(|binding| binding.metadata.deletion_timestamp.is_none());
            if !awaits_successor || !self.instance_leaves_bindings() {
                self.check_no_binding_is_left();
            }
            return;
        };
        let holds_just_it = self.broker.instances.keys().eq(&instance.status().id);
        self.require(holds_just_it, "the broker does not hold just this instance");
        if instance.metadata.deletion_timestamp.is_some() {
            return self.require(self.binding.current().is_some(), "a deletion is stuck");
        }
        self.check_instance(&instance);
        self.check_binding();
    }

    fn instance_leaves_bindings(&self) -> bool {
        let spec = &self.instance.last().spec;
        spec.stable_key.is_some() && spec.deletion_policy == Some(DeletionPolicy::Retain)
    }

    fn check_no_binding_is_left(&self) {
        self.require(
            self.broker.bindings.is_empty() && self.secrets.is_empty(),
            "a binding has leaked",
        );
    }

    fn check_instance(&self, instance: &ServiceInstance) {
        let held = self.broker.instances.values().next().unwrap();
        self.require(instance.progress().is_ready(), "the instance is not ready");
        self.require(
            Some(&held.plan) == instance.spec.plan.as_ref(),
            "the newest plan has not won",
        );
        self.require(
            without_defaults(held.parameters.as_ref()) == parsed(instance.spec.parameters.as_ref()),
            "the newest parameters have not won",
        );
    }

    fn check_binding(&self) {
        let Some(binding) = self.binding.current() else {
            return self.check_no_binding_is_left();
        };
        let held = &self.broker.bindings;
        let wanted = parsed(binding.spec.parameters.as_ref());
        self.require(
            binding.progress().is_ready() && binding.metadata.deletion_timestamp.is_none(),
            "the binding is stuck",
        );
        self.require(
            held.keys().eq(&binding.status().id),
            "the broker does not hold just these credentials",
        );
        self.require(
            held.values().all(|held| held.parameters == wanted),
            "the binding's newest spec has not won",
        );
        self.require(
            self.password() == binding.status().id && self.secrets.len() == 2,
            "the Secrets are wrong",
        );
        let is_restarted =
            self.restarted_for.is_none() || self.restarted_for == binding.status().rolled_out;
        self.require(is_restarted, "the workload runs with old credentials");
    }

    /// Where it can be fetched, an instance that is deleted at the broker shows as lost and is not ordered again.
    pub fn check_loss_is_noticed(&mut self) {
        let can_fetch = self.offers.catalog.plans[0].service.instances_retrievable;
        if !can_fetch
            || self
                .instance
                .current()
                .is_none_or(|object| object.metadata.deletion_timestamp.is_some())
        {
            return;
        }
        self.broker.instances.clear();
        for _ in 0..3 {
            self.converge();
        }
        let binding_is_ready = self
            .binding
            .current()
            .is_some_and(|binding| binding.progress().is_ready());
        self.require(
            !self.instance.last().progress().is_ready() && !binding_is_ready,
            "a loss does not show",
        );
        self.require(
            self.broker.instances.is_empty(),
            "a lost instance is ordered again",
        );
    }
}
