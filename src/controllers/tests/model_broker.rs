//! The model's broker. It also checks, at each request, the promises that must hold at all times.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::world::World;
use crate::{
    api::DeletionPolicy,
    protocol::{Answer, Cause, Failure, Outcome, Request, Running, Verb, aspect},
    util::duration::after,
};

#[derive(Clone, Default)]
pub struct Held {
    pub plan: String,
    pub parameters: Option<Value>,
    pub expires_at: Option<Timestamp>,
    handed_out: bool,
    running: Option<Work>,
    failed: bool,
}

#[derive(Clone, PartialEq)]
enum Work {
    Create,
    Change(String, Option<Value>),
    Delete,
}

#[derive(Default)]
pub struct ModelBroker {
    pub instances: BTreeMap<String, Held>,
    pub bindings: BTreeMap<String, Held>,
    pub credentials_once: bool,
    /// Of the credentials that it makes from now on.
    pub lifetime: Option<Duration>,
    /// It answers a poll with a 4xx where an operation has failed, or a deletion has ended.
    pub refuses_polls: bool,
    /// Requests that take effect at these times, long after their answers were lost.
    pub late: Vec<(Timestamp, Request)>,
    /// The IDs that such requests have named.
    pub late_ids: BTreeSet<String>,
    pub calls: u64,
    pub used_ids: BTreeSet<String>,
}

fn trouble() -> Failure {
    Failure::new(Cause::BrokerError, "the model says no")
}

fn id(request: &Request) -> &String {
    request
        .binding
        .as_ref()
        .map_or(&request.instance.id, |binding| &binding.id)
}

impl World {
    pub(super) fn answer(&mut self, request: &Request) -> Outcome {
        if matches!(request.verb, Verb::Recheck(_)) {
            return if self.broker.instances.contains_key(id(request)) {
                Outcome::done()
            } else {
                Outcome::Gone
            };
        }
        self.broker.calls += 1;
        if request.binding.is_none() {
            self.check_platform_rules(request);
        }
        if matches!(request.verb, Verb::Remove) {
            self.check_removal(request);
        }
        let creates = matches!(request.verb, Verb::Provision(_) | Verb::Bind { .. });
        let lost = if creates && self.rng.bool() {
            Outcome::Failed
        } else if request.only_reads() {
            Outcome::Retry
        } else {
            Outcome::Uncertain
        };
        match if self.is_hostile {
            self.rng.u8(..16)
        } else {
            u8::MAX
        } {
            0 => Outcome::Retry(trouble()),
            1 if !request.only_reads() => Outcome::Rejected(trouble()),
            2 => lost(trouble()),
            3 => {
                self.serve(request);
                lost(trouble())
            }
            4 if creates || matches!(request.verb, Verb::Update(..)) => {
                let lateness = Duration::from_secs(self.rng.u64(1..300));
                self.broker
                    .late
                    .push((after(self.now, lateness), request.clone()));
                self.broker.late_ids.insert(id(request).clone());
                let failure = Failure {
                    may_still_act: true,
                    ..trouble()
                };
                if creates {
                    Outcome::Failed(failure)
                } else {
                    Outcome::Uncertain(failure)
                }
            }
            // A proxy sends it twice, and nothing confirms the 409.
            5 if creates => {
                self.serve(request);
                Outcome::Uncertain(Failure {
                    repeatable: false,
                    ..trouble()
                })
            }
            _ => match (&request.verb, self.serve(request)) {
                (Verb::Poll { .. }, Outcome::Failed(_))
                | (Verb::Poll { removal: true, .. }, Outcome::Done(_))
                    if self.broker.refuses_polls =>
                {
                    Outcome::Rejected(trouble())
                }
                (_, outcome) => outcome,
            },
        }
    }

    /// The model's broker takes the requests for one ID in turn, so a late one never brings back what was deleted.
    pub(super) fn finish_late_requests(&mut self) {
        for (due, request) in std::mem::take(&mut self.broker.late) {
            let is_update = matches!(request.verb, Verb::Update(..));
            let is_idle = self
                .all(&request)
                .get(id(&request))
                .is_some_and(|held| held.running.is_none());
            if due > self.now {
                self.broker.late.push((due, request));
            } else if (is_update && is_idle) || !self.broker.used_ids.contains(id(&request)) {
                self.story
                    .push(format!("a late {} takes effect", request.name()));
                self.serve(&request);
                self.finish(&request, false);
            }
        }
    }

    fn check_removal(&self, request: &Request) {
        if request.binding.is_some() {
            let asked = self.binding.last().metadata.deletion_timestamp.is_some();
            let held = self.broker.bindings.get(id(request));
            let has_expired =
                held.is_some_and(|held| held.expires_at.is_some_and(|expiry| expiry <= self.now));
            return self.require(
                asked || has_expired || self.password().as_ref() != Some(id(request)),
                "credentials in use are unbound",
            );
        }
        let instance = self.instance.last();
        let asked = instance.metadata.deletion_timestamp.is_some()
            && instance.spec.deletion_policy != Some(DeletionPolicy::Retain);
        self.require(
            asked || !self.trusted_ids.contains(id(request)),
            "an instance is destroyed unasked",
        );
        let is_abandoned = !self.trusted_ids.contains(id(request));
        self.require(
            is_abandoned || self.broker.bindings.is_empty(),
            "an instance is deprovisioned before its bindings",
        );
    }

    fn all(&mut self, request: &Request) -> &mut BTreeMap<String, Held> {
        if request.binding.is_some() {
            &mut self.broker.bindings
        } else {
            &mut self.broker.instances
        }
    }

    fn serve(&mut self, request: &Request) -> Outcome {
        let pending = |existed| {
            Outcome::Pending(Running {
                answer: Answer {
                    existed,
                    ..Answer::default()
                },
                ..Running::default()
            })
        };
        let held = self.all(request).get(id(request)).cloned();
        let work = match (&request.verb, &held) {
            (Verb::Provision(order), None) => {
                return self.create(request, &order.plan_id, order.parameters.as_ref());
            }
            (Verb::Bind { parameters, .. }, None) => {
                return self.create(request, "", parameters.as_ref());
            }
            (Verb::Remove, None) => {
                return Outcome::Done(Answer {
                    found_nothing: true,
                    ..Answer::default()
                });
            }
            (Verb::Poll { removal: true, .. }, None) => return Outcome::done(),
            (Verb::Fetch, None) => return Outcome::Gone,
            (_, None) => return Outcome::Retry(trouble()),
            (Verb::Poll { .. }, Some(_)) if self.one_in(3) => return pending(true),
            (Verb::Poll { .. }, Some(_)) => return self.finish(request, true),
            (
                Verb::Provision(_) | Verb::Bind { .. } | Verb::Fetch,
                Some(Held {
                    running: Some(Work::Create),
                    ..
                }),
            ) => {
                return pending(true);
            }
            // In the end the broker makes it anew.
            (
                Verb::Provision(order),
                Some(Held {
                    failed: true,
                    running: None,
                    ..
                }),
            ) if request.instance.has_stable_id && !self.is_hostile => {
                self.broker.instances.remove(id(request));
                return self.create(request, &order.plan_id, order.parameters.as_ref());
            }
            (Verb::Provision(_) | Verb::Bind { .. }, Some(Held { failed: true, .. })) => {
                return Outcome::Failed(trouble());
            }
            (Verb::Update(order, changed), Some(held)) => Work::Change(
                if changed.contains(aspect::PLAN) {
                    &order.plan_id
                } else {
                    &held.plan
                }
                .clone(),
                if changed.contains(aspect::PARAMETERS) {
                    &order.parameters
                } else {
                    &held.parameters
                }
                .clone()
                .filter(|parameters| *parameters != json!({})),
            ),
            (Verb::Remove, Some(_)) => Work::Delete,
            _ => return self.hand_out(request, true),
        };
        match held.and_then(|held| held.running) {
            Some(running) if running == work => pending(true),
            // Time passes at the broker too.
            Some(_) => {
                self.finish(request, true);
                Outcome::Retry(trouble())
            }
            None => self.begin(request, work),
        }
    }

    fn create(&mut self, request: &Request, plan: &str, parameters: Option<&Value>) -> Outcome {
        let is_new = self.broker.used_ids.insert(id(request).clone());
        let is_stable = request.instance.has_stable_id && request.binding.is_none();
        self.require(is_new || is_stable, "an ID is used twice");
        self.require(
            request.binding.is_some() == self.broker.instances.contains_key(&request.instance.id),
            "a binding has no instance",
        );
        let was_late = |id: &String| self.broker.late_ids.contains(id);
        let is_only = was_late(id(request)) || self.broker.instances.keys().all(was_late);
        self.require(
            request.binding.is_some() || is_only,
            "an instance is made twice",
        );
        let expires_at = self
            .broker
            .lifetime
            .map(|lifetime| after(self.now, lifetime));
        self.all(request).insert(
            id(request).clone(),
            Held {
                plan: plan.into(),
                parameters: parameters.cloned(),
                expires_at,
                ..Held::default()
            },
        );
        self.begin(request, Work::Create)
    }

    fn begin(&mut self, request: &Request, work: Work) -> Outcome {
        let creates = work == Work::Create;
        self.all(request)
            .entry(id(request).clone())
            .and_modify(|held| held.running = Some(work));
        if self.rng.u8(..3) == 0 {
            return Outcome::Pending(Running::default());
        }
        let outcome = self.finish(request, false);
        if creates {
            self.hand_out(request, false)
        } else {
            outcome
        }
    }

    fn finish(&mut self, request: &Request, may_fail: bool) -> Outcome {
        let (fails, takes_effect) = (may_fail && self.one_in(5), self.rng.bool());
        let all = self.all(request);
        let held = all.get_mut(id(request)).unwrap();
        match held.running.take() {
            Some(Work::Change(plan, parameters)) if !fails || takes_effect => {
                (held.plan, held.parameters) = (plan, parameters);
            }
            Some(Work::Delete) if !fails => {
                all.remove(id(request));
            }
            Some(_) => {}
            // The same poll gives the same verdict.
            None => return held.verdict(),
        }
        all.entry(id(request).clone())
            .and_modify(|held| held.failed = fails);
        if fails {
            Outcome::Failed(trouble())
        } else {
            Outcome::done()
        }
    }

    fn hand_out(&mut self, request: &Request, existed: bool) -> Outcome {
        let once = self.broker.credentials_once;
        let body = request.binding.as_ref().map(|binding| {
            let held = self.broker.bindings.get_mut(&binding.id).unwrap();
            let again = std::mem::replace(&mut held.handed_out, true);
            if once && again {
                json!({})
            } else {
                json!({"credentials": {"password": binding.id}, "metadata": {"expires_at": held.expires_at}})
            }
        });
        Outcome::Done(Answer {
            existed,
            body: body.map(|body| body.to_string().into_bytes()),
            ..Answer::default()
        })
    }
}

impl Held {
    fn verdict(&self) -> Outcome {
        if self.failed {
            Outcome::Failed(trouble())
        } else {
            Outcome::done()
        }
    }
}
