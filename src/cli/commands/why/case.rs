//! The object that `why` advises on: questions about it, and the commands that act on it.

use serde_json::{Value, json};

use super::corrections::Offers;
use crate::{
    api::Key,
    cli::{
        health::Health,
        kind::Kind,
        object::Object,
        remedy::Remedy,
        resource::{OPERATOR_LABEL, Resource},
        rights::Right,
    },
};

const POD_LOGS: Resource = Resource("v1", "pods/log");

/// What the advice needs to know besides the object. Each list is filled only for the reasons that use it.
#[derive(Default)]
pub struct Surroundings {
    pub operator_namespace: String,
    /// What holds up the object's deletion.
    pub dependents: Vec<Object>,
    pub offers: Offers,
    /// The instances that a binding may have meant.
    pub instances: Vec<Key>,
}

/// The object's broker. Until one is chosen, only the message may name it.
pub fn broker_of(object: &Object) -> Option<Key> {
    object.broker().or_else(|| {
        let message = object.health().message;
        let (_, rest) = message.split_once("ServiceBroker ")?;
        let (namespace, name) = rest.split([' ', ':', ';', ',']).next()?.split_once('/')?;
        Some(Key::new(namespace, name.trim_end_matches('.')))
    })
}

/// The object to advise on.
pub struct Case<'a> {
    pub object: &'a Object,
    pub health: Health,
    pub around: &'a Surroundings,
}

impl Case<'_> {
    pub fn is(&self, kind: Kind) -> bool {
        self.object.kind == kind
    }

    /// Whether it is being deleted, and stands for something at a broker.
    pub fn is_deleting_at_broker(&self) -> bool {
        self.object.is_deleting() && (self.is(Kind::Instance) || self.is(Kind::Binding))
    }

    pub fn kubectl(&self, advice: &str, verb: &str) -> Remedy {
        Remedy::kubectl(advice, verb, self.object.kind, &self.object.key)
    }

    pub fn edit(&self, advice: &str) -> Remedy {
        self.kubectl(advice, "edit")
    }

    /// Only for an object whose deletion destroys no data, since it also removes any protection.
    pub fn delete(&self, advice: &str) -> Vec<Remedy> {
        let mut remedies = Remedy::unprotect(self.object, ", which would block the deletion below");
        remedies.push(self.kubectl(advice, "delete"));
        remedies
    }

    pub fn set(&self, advice: &str, fields: &Value) -> Remedy {
        Remedy::set(advice, self.object, fields)
    }

    pub fn choose_plan(&self) -> Remedy {
        self.set(
            "Choose a plan. Replace PLAN with a name from that list",
            &json!({"plan": "PLAN"}),
        )
    }

    pub fn keep_plan(&self, advice: &str) -> Remedy {
        let applied = &self.object.value["status"]["applied"];
        let plan = applied.get("planRef").unwrap_or(&applied["planName"]);
        self.set(advice, &json!({"plan": plan}))
    }

    pub fn retain(&self, advice: &str) -> Remedy {
        self.set(advice, &json!({"deletionPolicy": "Retain"}))
    }

    pub fn unset(&self, advice: &str, annotation: &str) -> Remedy {
        self.kubectl(advice, "annotate")
            .with(&format!("{annotation}-"))
    }

    pub fn retry(&self, advice: &str) -> Remedy {
        Remedy::plugin(advice, "retry", self.object.kind, &self.object.key).with("--wait")
    }

    pub fn resume(&self, advice: &str) -> Remedy {
        Remedy::plugin(advice, "resume", self.object.kind, &self.object.key)
    }

    pub fn edit_broker(&self, advice: &str) -> Remedy {
        if self.is(Kind::Broker) {
            return self.edit(advice);
        }
        if let Some(broker) = broker_of(self.object) {
            return Remedy::kubectl(advice, "edit", Kind::Broker, &broker);
        }
        let advice = format!("{advice}. Replace BROKER with the broker's name");
        Remedy::kubectl(
            &advice,
            "edit",
            Kind::Broker,
            &Key::new(&self.around.operator_namespace, "BROKER"),
        )
    }

    pub fn operator_logs(&self) -> Remedy {
        let place = Key::new(&self.around.operator_namespace, "");
        let advice = "If this lasts, check in the operator's log that it is running and watches this namespace";
        Remedy::on(advice, "kubectl logs -l", OPERATOR_LABEL, &place)
            .needing(Right::to("get", POD_LOGS, &place))
    }
}
