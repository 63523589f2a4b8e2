//! Chooses the remedies for the object at the root of a problem.

use serde::Deserialize;
use serde_json::json;

use super::{
    case::{Case, Surroundings, broker_of},
    corrections, missing_sources,
};
use crate::{
    api::{Key, Reason, ServiceBrokerSpec, names},
    cli::{
        health::{HealthReason, State},
        kind::Kind,
        object::Object,
        remedy::Remedy,
        resource::{DEPLOYMENTS, OPERATOR_LABEL},
        rights::Right,
    },
    util::text,
};

const MAX_DEPENDENTS: usize = 10;

/// What `why` advises.
pub struct Advice {
    pub remedies: Vec<Remedy>,
    /// The reason, where there is no remedy made for it. The manual's words for it then fill the gap.
    pub general: Option<Reason>,
}

/// Whether the fault may lie with the broker's address or login.
pub fn is_about_the_connection(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::Unreachable
            | Reason::Unauthorized
            | Reason::Timeout
            | Reason::NoAnswer
            | Reason::Redirected
            | Reason::VersionRefused
    )
}

fn is_about_the_broker(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::BrokerNotFound
            | Reason::BrokerNotReady
            | Reason::BrokerDeleting
            | Reason::BrokerBusy
            | Reason::BrokerError
    )
}

/// For an object that the user may not read.
pub fn of_hidden(kind: Kind, key: &Key) -> Advice {
    let advice = format!("The cause is in {} {key}", kind.name());
    Advice {
        remedies: vec![Remedy::plugin(&advice, "why", kind, key)],
        general: None,
    }
}

pub fn of(object: &Object, around: &Surroundings) -> Advice {
    let case = Case {
        object,
        health: object.health(),
        around,
    };
    let reason = case.health.reported();
    let mut advice = match case.specific() {
        Some(remedies) => Advice {
            remedies,
            // A tenant cannot read the broker, and may never have heard of its quotas.
            general: reason.filter(|reason| *reason == Reason::QuotaExceeded),
        },
        None if case.health.state == State::Ready => Advice {
            remedies: Vec::new(),
            general: None,
        },
        None => Advice {
            remedies: case.general(),
            general: reason,
        },
    };
    if let Some(shorten) = case.shorten_url() {
        advice.remedies.insert(0, shorten);
    }
    let is_failing =
        object.progress.removal_retry.is_some() || reason.is_some_and(is_about_the_broker);
    if is_failing && case.is_deleting_at_broker() {
        advice.remedies.push(
            case.retain("If the broker is gone for good, set Retain. The deletion then finishes, and whatever the broker still has stays there"),
        );
    }
    advice
}

/// The remedies, by reason. Each group returns `None` for the reasons that are not its own.
impl Case<'_> {
    fn specific(&self) -> Option<Vec<Remedy>> {
        let reason = match self.health.reason {
            HealthReason::Reported(reason) => reason,
            HealthReason::Paused => return Some(self.paused()),
            HealthReason::NotObserved => return Some(vec![self.operator_logs()]),
            _ => return None,
        };
        if reason == Reason::QuotaExceeded {
            return Some(self.quota());
        }
        if let Some(remedy) = self.in_any_state(reason) {
            return Some(vec![remedy]);
        }
        if self.health.state.is_at_rest() {
            return None;
        }
        let groups = [
            Self::deletion,
            Self::held_failure,
            Self::references,
            Self::identity,
            Self::broker,
            Self::catalog_choice,
            Self::credentials,
            Self::spec,
        ];
        groups.iter().find_map(|group| group(self, reason))
    }

    /// For a reason with no remedy of its own.
    fn general(&self) -> Vec<Remedy> {
        let progress = &self.object.progress;
        if self.health.state.is_at_rest() {
            return Vec::new();
        }

        if self.health.state == State::Stalled {
            return vec![
                self.edit("If the spec is wrong, correct it"),
                self.retry("If the problem was at the broker and is fixed now, try again"),
            ];
        }
        if progress.retry.is_some() || progress.removal_retry.is_some() || self.is(Kind::Broker) {
            return vec![self.retry("The operator keeps trying. To make it try now")];
        }
        let goal = if self.object.is_deleting() {
            "--for=delete"
        } else {
            "--for=condition=Reconciling=false"
        };
        let wait = self.kubectl(
            "The operator is still working. To wait until it is done",
            "wait",
        );
        vec![wait.with(goal).with("--timeout=30m")]
    }

    /// These call for something even while the object is at rest.
    fn in_any_state(&self, reason: Reason) -> Option<Remedy> {
        Some(match reason {
            Reason::Suspended | Reason::PurgeImminent => self.resume("Resume it"),
            Reason::WorkloadNotFound => self.edit("Correct spec.rollout"),
            Reason::EndDateRequired if self.is(Kind::Instance) => self.set(
                "Set the end date from the message, or a later one, in place of YYYY-MM-DD",
                &json!({"waldur": {"endDate": "YYYY-MM-DD"}}),
            ),
            Reason::EndDateSet | Reason::TerminationOrdered => {
                self.retry("To keep the resource, cancel its termination in Waldur. Then have the operator check again")
            }
            _ => return None,
        })
    }

    fn paused(&self) -> Vec<Remedy> {
        if !self.is_deleting_at_broker() || self.object.is_retained() {
            return vec![self.unset("Unpause it", names::PAUSED)];
        }
        vec![
            self.retain("It is being deleted. To keep it at the broker, first set Retain"),
            self.unset(
                "Unpause it. Without Retain, the operator then DESTROYS it at the broker",
                names::PAUSED,
            ),
        ]
    }

    fn deletion(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let unprotect = |consequence| Remedy::unprotect(self.object, consequence);
        Some(match reason {
            Reason::Protected if self.is(Kind::Broker) => {
                unprotect(" if you want the broker deleted")
            }
            Reason::Protected if self.object.is_retained() => {
                unprotect(". It has deletionPolicy: Retain, so nothing is deleted at the broker")
            }
            Reason::Protected => {
                let mut remedies = vec![self.retain("To keep it at the broker, first set Retain")];
                remedies.extend(unprotect(
                    ". Without Retain, the operator then DESTROYS it at the broker",
                ));
                remedies
            }
            Reason::HasBindings | Reason::HasInstances => self.remove_dependents(),
            Reason::Purged => {
                self.delete("Nothing is left at the broker, so you can delete the object")
            }
            _ => return None,
        })
    }

    fn remove_dependents(&self) -> Vec<Remedy> {
        let mut remedies = Vec::new();
        if self.is(Kind::Instance) && !self.object.is_retained() {
            remedies.push(self.retain(
                "Once its bindings are gone, the operator DESTROYS the instance and its data. To keep them, first set Retain",
            ));
        }
        if self.around.dependents.is_empty() {
            let advice =
                "Find the objects that the message names, so that their owners can delete them";
            let everywhere = Right::to("list", Kind::Instance.resource(), &Key::default());
            remedies.push(Remedy::new(advice, "kubectl osb tree -A").needing(everywhere));
        }
        for dependent in self.around.dependents.iter().take(MAX_DEPENDENTS) {
            let key = &dependent.key;
            if dependent.kind == Kind::Binding {
                remedies.extend(Remedy::unbind(dependent));
                continue;
            }
            let effect = if dependent.is_retained() {
                "It has deletionPolicy: Retain, so it stays at the broker"
            } else {
                "This DESTROYS its data, unless you first set its deletionPolicy to Retain"
            };
            let advice = format!("If nothing needs instance {key}, delete it. {effect}");
            remedies.push(Remedy::plugin(&advice, "deprovision", Kind::Instance, key));
        }
        remedies
    }

    /// No command here deletes anything: the instances that fill the quota hold somebody's data.
    fn quota(&self) -> Vec<Remedy> {
        let key = &self.object.key;
        let mut remedies = vec![
            Remedy::list(
                "See the instances in this namespace. Deprovisioning one that counts against the quota makes room, but DESTROYS its data",
                Kind::Instance,
                &key.namespace,
            ),
            Remedy::catalog("See the other plans", &key.namespace),
            self.choose_plan(),
        ];
        if self.object.text("/status/presence") == "Present" {
            remedies.push(self.keep_plan(
                "The instance still runs on its current plan. To cancel the plan change",
            ));
        }
        remedies.push(self.edit_broker("Or raise the limit in the broker's spec.quotas"));
        remedies
    }

    fn held_failure(&self, _: Reason) -> Option<Vec<Remedy>> {
        let effect = self.object.effect_of_reordering()?;
        let id = self.object.text("/status/id");
        Some(vec![
            self.retry(&format!(
                "The failed instance is still at the broker, with the ID {id}, and may cost money. Inspect it there first. When you retry, {effect}"
            )),
            self.edit("Or change the plan or the parameters, which has the same effect as a retry"),
        ])
    }

    /// The fields that say what the object refers to.
    fn references(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let (object, around) = (self.object, self.around);
        let is_correctable = object.can_be_corrected();
        let is_new_order = is_correctable && self.is(Kind::Instance);
        Some(match reason {
            Reason::ServiceNotFound if is_new_order => corrections::service(object, &around.offers),
            Reason::AmbiguousService if is_new_order => corrections::service_id(object),
            Reason::BrokerNotFound | Reason::AmbiguousBroker if is_new_order => {
                corrections::broker(object, &around.offers)
            }
            Reason::InstanceNotFound if is_correctable => {
                corrections::instance(object, &around.instances)
            }
            Reason::InstanceNotFound => {
                let advice = "Restore the instance that the message names, or create this object again for one of these";
                vec![Remedy::list(
                    advice,
                    Kind::Instance,
                    &object.instance()?.namespace,
                )]
            }
            Reason::BrokerNotFound => {
                let advice = "Its broker has to be created again under the same name. To see which brokers exist";
                vec![Remedy::list(
                    advice,
                    Kind::Broker,
                    &broker_of(object)?.namespace,
                )]
            }
            Reason::ServiceNotFound | Reason::AmbiguousBroker | Reason::AmbiguousService => {
                vec![Remedy::catalog(
                    "See what the brokers offer",
                    &object.key.namespace,
                )]
            }
            _ => return None,
        })
    }

    fn identity(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let message = &self.health.message;
        Some(match reason {
            Reason::ForeignOrigin if message.contains("--cluster-id") => {
                let advice = "Set the operator's --cluster-id back to the first part of status.origin. To see its current flags";
                let place = Key::new(&self.around.operator_namespace, "");
                let show = Remedy::on(advice, "kubectl get", "deployment", &place);
                vec![show.with(&format!("-l {OPERATOR_LABEL} -o yaml")).needing(Right::to("list", DEPLOYMENTS, &place))]
            }
            Reason::ForeignOrigin => self.delete(
                "This object is a copy, so deleting it changes nothing at the broker. Delete it, and create it again without its status and without the annotations origin and record",
            ),
            Reason::InvalidRecord => {
                vec![self.edit("Restore the annotation osb-operator.dev/record, from the same backup as osb-operator.dev/origin")]
            }
            Reason::AdoptionRefused => {
                vec![self.edit_broker(
                    "Add this namespace and ID to the broker's spec.adoptions",
                )]
            }
            Reason::AdoptionFailed if message.contains("spec.plan") => vec![self.set(
                "Replace PLAN with the plan in the message",
                &json!({"plan": "PLAN"}),
            )],
            Reason::AdoptionFailed | Reason::IDInUse => {
                let mut remedies = vec![self.retain("First set Retain, so that deleting this object cannot destroy anything at the broker")];
                remedies.extend(self.delete("Then delete it, and create it again with the right ID or stableKey"));
                remedies
            }
            Reason::InstanceLost => {
                vec![self.retry("Ask the broker's owner to restore the instance. Then have the operator check again")]
            }
            Reason::InstanceRecreated => {
                vec![self.retry("Check its data at the broker. Then accept the instance as it is")]
            }
            _ => return None,
        })
    }

    /// The way to the broker, and what only its owner or its provider can change.
    fn broker(&self, reason: Reason) -> Option<Vec<Remedy>> {
        Some(match reason {
            Reason::KubernetesError => vec![self.operator_logs()],
            Reason::SecretNotFound => vec![missing_sources::broker_secret(
                self.object,
                &self.health.message,
            )?],
            Reason::Unauthorized | Reason::InvalidConfiguration => self.correct_login(),
            _ if is_about_the_connection(reason) => vec![
                self.edit_broker("Check the broker's url, tls, timeout and osbVersion"),
                self.retry("When the broker can be reached, try again"),
            ],
            Reason::NotAllowed => vec![self.open_to_namespace()],
            Reason::ActionRefused => vec![self.edit_broker(
                "If the broker's settings forbid the action, allow it in the broker's spec.waldur",
            )],
            Reason::OrderOverdue => {
                vec![self.retry("Ask the approver to approve or reject the order in Waldur. Then have the operator check again")]
            }
            Reason::Unusable if self.object.text("/status/details/state") == "Erred" => {
                vec![self.retry(
                    "Ask the provider to repair the resource. Then have the operator check again",
                )]
            }
            _ => return None,
        })
    }

    /// A wrong path can cause any kind of failure, such as a refused login or a redirect.
    fn shorten_url(&self) -> Option<Remedy> {
        if !self.is(Kind::Broker) || !self.health.message.contains("Reading the catalog failed") {
            return None;
        }
        let spec = ServiceBrokerSpec::deserialize(&self.object.value["spec"]).ok()?;
        let (base, path) = spec.split_added_path()?;
        let advice = format!("The operator adds {path} itself, so remove it from spec.url");
        Some(self.set(&advice, &json!({"url": base})))
    }

    fn correct_login(&self) -> Vec<Remedy> {
        let Some((name, _)) = missing_sources::login(self.object) else {
            return vec![
                self.edit_broker("Correct the broker's auth, or the Secret that it names"),
            ];
        };
        let secret = self.object.key.sibling(name);
        vec![
            Remedy::kubectl("Correct the login", "edit", Kind::Secret, &secret),
            self.edit_broker("Or correct the broker's auth and tls"),
        ]
    }

    fn open_to_namespace(&self) -> Remedy {
        if let Some(instance) = self.object.instance()
            && self.health.message.contains("ServiceInstance ")
        {
            let advice = "Add this namespace to the instance's spec.allowedNamespaces";
            return Remedy::kubectl(advice, "edit", Kind::Instance, &instance);
        }
        self.edit_broker("Add this namespace to the broker's spec.allowedNamespaces")
    }

    /// The choice of a plan.
    fn catalog_choice(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let list = Remedy::catalog("See the plans", &self.object.key.namespace);
        Some(match reason {
            Reason::AmbiguousPlan => vec![
                list.with("-o wide"),
                self.set(
                    "Replace ID with the ID of the plan that you want",
                    &json!({"plan": "ID"}),
                ),
            ],
            Reason::PlanNotFound
            | Reason::PlanRequired
            | Reason::PlanRemoved
            | Reason::PlanNotOrderable
            | Reason::PlanTaken
                if self.is(Kind::Instance) =>
            {
                vec![list, self.choose_plan()]
            }
            Reason::PlanNotUpdatable => {
                vec![self.keep_plan("Set spec.plan back to the current plan")]
            }
            _ => return None,
        })
    }

    fn credentials(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let key = &self.object.key;
        Some(match reason {
            Reason::SecretConflict if self.is(Kind::Binding) => {
                let other_name = format!("{}-credentials", text::slug(&key.name, 200));
                let in_the_way = key.sibling(self.object.secret_name());
                let advice = "Or delete the existing Secret, if nothing needs it. Its contents are lost for good";
                vec![
                    self.set(
                        "Put the credentials in a Secret with another name",
                        &json!({"secret": {"name": other_name}}),
                    ),
                    Remedy::kubectl(advice, "delete", Kind::Secret, &in_the_way),
                ]
            }
            Reason::TemplateError | Reason::KeyClash | Reason::SecretTooLarge => {
                vec![self.edit("Correct spec.secret.template")]
            }
            Reason::TooManyCredentials => vec![self.set(
                "Shorten the overlap. This revokes older credentials, which Pods may still use",
                &json!({"rotation": {"overlap": "1m"}}),
            )],
            Reason::NotBindable | Reason::InstanceReplaced if self.is(Kind::Binding) => self.delete(
                "Delete the binding. This revokes any credentials that it has, unless its deletionPolicy is Retain",
            ),
            _ => return None,
        })
    }

    /// The parameters, and the rest of the spec.
    fn spec(&self, reason: Reason) -> Option<Vec<Remedy>> {
        let object = self.object;
        Some(match reason {
            Reason::ParametersNotFound => vec![missing_sources::parameter_source(
                object,
                &self.health.message,
            )],
            // An action's spec cannot be edited.
            _ if self.is(Kind::Action) && self.health.state == State::Stalled => self.delete(
                "An action runs only once. Check its result at the broker, then delete this action and create another",
            ),
            Reason::InvalidParameters if self.is(Kind::Instance) => {
                let path = format!(
                    "{}/{}",
                    object.text("/spec/service"),
                    object.text("/spec/plan")
                );
                let path = path.trim_end_matches('/');
                let mut explain = Remedy::on("See which parameters the plan accepts", "kubectl osb explain", path, &object.key);
                if let Some(broker) = object.broker() {
                    explain = explain.with(&format!("--broker {broker}"));
                }
                vec![
                    explain,
                    self.edit("Correct the parameters"),
                ]
            }
            Reason::Unsupported if object.text("/spec/state") == "Suspended" => {
                vec![self.resume("Cancel the suspension")]
            }
            Reason::InvalidParameters
            | Reason::Unsupported
            | Reason::MaintenanceUnavailable
            | Reason::Unusable
            | Reason::WriteRefused => vec![self.edit("Correct the spec as the message says")],
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::object::tests::showing;

    #[test]
    fn a_name_from_a_broker_stays_one_shell_word() {
        let mut instance = showing(Kind::Instance, "Stalled", "PlanNotUpdatable", "");
        instance.value["status"]["applied"] = json!({"planName": "it's $(big)"});
        let expected = r#"kubectl patch osbinstance a -n shop --type merge -p '{"spec":{"plan":"it'\''s $(big)"}}'"#;
        assert_eq!(
            of(&instance, &Surroundings::default()).remedies[0].command,
            expected
        );
    }

    fn commands(object: &Object) -> Vec<String> {
        let remedies = of(object, &Surroundings::default()).remedies;
        remedies.into_iter().map(|remedy| remedy.command).collect()
    }

    #[test]
    fn a_reference_is_corrected_in_place_unless_a_broker_may_know_it() {
        for (kind, reason) in [
            (Kind::Instance, "ServiceNotFound"),
            (Kind::Instance, "AmbiguousService"),
            (Kind::Instance, "AmbiguousBroker"),
            (Kind::Instance, "BrokerNotFound"),
            (Kind::Binding, "InstanceNotFound"),
        ] {
            let mut object = showing(kind, "Stalled", reason, "");
            object.value["spec"] =
                json!({"brokerRef": {"name": "b"}, "instanceRef": {"name": "i"}});
            let has = |object: &Object, verb: &str| {
                commands(object)
                    .iter()
                    .any(|command| command.starts_with(&format!("kubectl {verb}")))
            };
            assert!(has(&object, "patch") || has(&object, "edit"), "{reason}");
            assert!(!has(&object, "delete"), "{reason}");
            object.value["status"]["restoring"] = json!({"origin": "a backup"});
            assert!(
                !["patch", "edit", "delete"]
                    .iter()
                    .any(|verb| has(&object, verb)),
                "{reason}"
            );
        }
    }

    #[test]
    fn a_url_that_ends_in_the_protocols_path_is_shortened() {
        for (reason, protocol, ending, is_shortened) in [
            ("InvalidAnswer", "OSB", "/v2", true),
            ("Unauthorized", "OSB", "/v2/", true),
            ("Redirected", "OSB", "/v2/catalog", true),
            ("BrokerError", "Waldur", "/api/", true),
            ("InvalidAnswer", "Waldur", "/v2", false),
        ] {
            let mut broker = showing(
                Kind::Broker,
                "Reconciling",
                reason,
                "Reading the catalog failed",
            );
            broker.value["spec"] =
                json!({"protocol": protocol, "url": format!("http://127.0.0.1/osb{ending}")});
            let patches = commands(&broker)[0].contains(r#""url":"http://127.0.0.1/osb""#);
            assert_eq!(patches, is_shortened, "{protocol} {ending}");
        }
    }

    #[test]
    fn a_secrets_name_is_found_among_other_facts() {
        let message = "waiting for Secret shop/login.ca; namespace a/b has one";
        let mut broker = showing(Kind::Broker, "Reconciling", "SecretNotFound", message);
        broker.value["spec"] = json!({"auth": {"basic": {"secretName": "login"}}, "tls": {"caSecretName": "login.ca"}});
        assert_eq!(
            commands(&broker),
            ["kubectl create secret generic login.ca -n shop --from-file=ca.crt"]
        );
    }

    #[test]
    fn the_missing_source_is_the_one_to_create() {
        let message = "waiting for ConfigMap site-2, named in parametersFrom";
        let mut instance = showing(Kind::Instance, "Reconciling", "ParametersNotFound", message);
        let source = |name| json!({"configMapKeyRef": {"name": name, "key": "k"}});
        instance.value["spec"] = json!({"parametersFrom": [source("site"), source("site-2")]});
        assert_eq!(
            of(&instance, &Surroundings::default()).remedies[0].command,
            "kubectl create configmap site-2 -n shop --from-file=k=FILE"
        );
    }

    #[test]
    fn only_a_reason_with_no_remedy_of_its_own_gets_the_manuals() {
        for (condition, reason, expected) in [
            ("Stalled", "OrderErred", Some(Reason::OrderErred)),
            ("Stalled", "PlanNotFound", None),
            ("Stalled", "FromTheFuture", None),
            ("Ready", "Provisioned", None),
        ] {
            let instance = showing(Kind::Instance, condition, reason, "");
            assert_eq!(instance.health().reason.name(), reason);
            assert_eq!(
                of(&instance, &Surroundings::default()).general,
                expected,
                "{reason}"
            );
        }
    }
}
