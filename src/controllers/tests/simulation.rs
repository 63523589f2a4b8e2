//! A property test of the driver and the controllers. Each seed is one history of edits, deletions, restores, stale
//! reads, crashes, policies and broker answers for an instance and its binding.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{Resource, core::ObjectMeta};
use serde_json::json;

use super::{
    model_admission::{Obstacle, set_password},
    model_cluster::Modelled,
    world::{World, annotate, catalog},
};
use crate::{
    api::{DeletionPolicy, Presence, Reporting, names},
    controllers::{
        binding::BindingController as Bindings, instance::InstanceController as Instances,
    },
    util::{crd::Json, duration::after},
};

impl World {
    /// One thing that a user, the clock or the operator does.
    fn random_event(&mut self) {
        let size = [None, Some(1), Some(2)][self.rng.usize(..3)];
        let parameters = size.map(|size| Json::new(&json!({"size": size})));
        match self.rng.u8(..48) {
            0..10 => self.pass::<Instances>(),
            10..22 => self.pass::<Bindings>(),
            22..29 => self.now = after(self.now, Duration::from_secs(1 << self.rng.u8(..8))),
            // A reconnection takes the instance to be as its spec says.
            29..32
                if self.is_rebuilt
                    && self.instance.last().status().presence != Some(Presence::Present) => {}
            29 | 30 => self.edit::<Instances>("new parameters", |object| {
                object.spec.parameters = parameters;
            }),
            31 => self.edit::<Instances>("other plan", |object| {
                let other = if object.spec.plan.as_deref() == Some("small") {
                    "large"
                } else {
                    "small"
                };
                object.spec.plan = Some(other.into());
            }),
            32 => self.edit::<Bindings>("new parameters", |object| {
                object.spec.parameters = parameters;
            }),
            33 => self.meddle::<Instances>(),
            34 | 35 => self.meddle::<Bindings>(),
            36 if self.rng.u8(..4) == 0 => {
                self.edit::<Instances>("retain", |object| {
                    object.spec.deletion_policy = Some(DeletionPolicy::Retain);
                });
            }
            37 => self.delete_a_secret(),
            38 if self.rng.bool() => self.restore(),
            39 | 40 => self.toggle_obstacle(),
            41 => self.tamper_with_secret(),
            42 => self.rebuild(),
            43 | 44 => self.set_default_region(),
            45 | 46 => self.toggle_neighbour(),
            _ => {}
        }
    }

    /// An edit to the object's metadata.
    pub(super) fn meddle<M: Modelled>(&mut self) {
        let now = self.now;
        let value = self.rng.u32(..).to_string();
        match self.rng.u8(..7) {
            0 => self.edit::<M>("delete", |object| {
                // Without its finalizer it would vanish, which only an alert can make up for.
                if names::has_finalizer(object.meta(), names::FINALIZER)
                    || !object.progress().has_identity()
                {
                    object
                        .meta_mut()
                        .deletion_timestamp
                        .get_or_insert(Time(now));
                }
            }),
            1 => self.edit::<M>("reconcile", |object| {
                annotate(object, names::RECONCILE, value);
            }),
            2 => self.replace::<M>(),
            _ => self.edit::<M>("rotate", |object| annotate(object, names::ROTATE, value)),
        }
    }

    /// As kubectl replace does. The chart's policy refuses that for an object that is being deleted.
    fn replace<M: Modelled>(&mut self) {
        self.edit::<M>("replace", |object| {
            // Before status has the annotations only the cache keeps them, which the model lacks.
            if object.progress().has_identity() && object.meta().deletion_timestamp.is_none() {
                object.meta_mut().annotations = None;
                object.meta_mut().finalizers = None;
            }
        });
    }

    fn toggle_obstacle(&mut self) {
        let all = [Obstacle::PASSABLE.as_slice(), &Obstacle::IMPASSABLE].concat();
        let obstacle = all[self.rng.usize(..all.len())];
        if !self.obstacles.remove(&obstacle) {
            self.obstacles.insert(obstacle);
        }
        self.story.push(format!("obstacles: {:?}", self.obstacles));
    }

    /// Puts an earlier version of the binding's Secret back, or one with a wrong password.
    fn tamper_with_secret(&mut self) {
        let Some(mut secret) = self.rng.choice(&self.delivered).cloned() else {
            return;
        };
        if !self.secrets.contains_key("app") {
            return;
        }
        if self.rng.bool() {
            set_password(&mut secret, "wrong");
        }
        self.store_secret(secret);
        self.story
            .push(format!("the password is changed to {:?}", self.password()));
    }

    fn delete_a_secret(&mut self) {
        let Some(name) = self.rng.choice(self.secrets.keys()).cloned() else {
            return;
        };
        self.story.push(format!("delete Secret {name}"));
        self.secrets.remove(&name);
    }

    /// From a backup of a quiet cluster.
    fn restore(&mut self) {
        self.converge();
        if self
            .instance
            .current()
            .is_some_and(|object| object.metadata.deletion_timestamp.is_none())
        {
            let uid = self.version.to_string();
            self.edit::<Instances>("restore", |object| {
                object.metadata.uid = Some(uid.clone());
                object.status = None;
            });
            self.edit::<Bindings>("restore", |object| {
                object.metadata.uid = Some(uid);
                object.status = None;
            });
            self.restart();
            self.restarted_for = None;
            if self.rng.bool() {
                self.apply_git_before_the_broker_is_back();
            }
        }
        self.is_hostile = true;
    }

    /// From Git alone, after a quiet cluster is lost.
    fn rebuild(&mut self) {
        fn as_in_git(meta: &mut ObjectMeta, uid: u64) {
            meta.uid = Some(uid.to_string());
            meta.annotations = None;
            meta.finalizers = None;
        }
        if self.instance.last().spec.stable_key.is_none() {
            return;
        }
        self.converge();
        if self
            .instance
            .current()
            .is_some_and(|object| object.metadata.deletion_timestamp.is_none())
        {
            let uid = self.version;
            self.edit::<Instances>("rebuild", |object| {
                as_in_git(&mut object.metadata, uid);
                object.status = None;
            });
            self.edit::<Bindings>("rebuild", |object| {
                as_in_git(&mut object.metadata, uid);
                object.status = None;
            });
            self.instance.forget_history();
            self.binding.forget_history();
            self.restart();
            self.secrets.clear();
            self.delivered.clear();
            self.restarted_for = None;
            // The lost cluster's credentials stay until the instance goes, and are nobody's to unbind.
            self.broker.bindings.clear();
            self.is_rebuilt = true;
        }
        self.is_hostile = true;
    }

    fn apply_git_before_the_broker_is_back(&mut self) {
        self.obstacles.insert(Obstacle::BrokerIsMissing);
        self.pass::<Instances>();
        self.pass::<Bindings>();
        self.edit::<Instances>("apply", |object| object.metadata.annotations = None);
        self.edit::<Bindings>("apply", |object| object.metadata.annotations = None);
        self.obstacles.clear();
    }
}

#[test]
fn no_history_leaks_destroys_or_loses_anything() {
    let histories = std::env::var("OSB_HISTORIES").map_or(1200, |count| count.parse().unwrap());
    let catalogs = [catalog(true), catalog(false)];
    let mut calls = 0;
    for seed in 0..histories {
        let mut world = World::new(seed, &catalogs);
        for _ in 0..world.rng.u32(10..70) {
            world.random_event();
        }
        world.converge();
        world.check_at_rest();
        if seed % 40 == 0 {
            world.check_renewal();
        } else {
            world.check_loss_is_noticed();
        }
        calls += world.broker.calls;
    }
    assert!(
        calls > 5 * histories,
        "the histories hardly reach the broker"
    );
}
