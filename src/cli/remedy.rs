//! A piece of advice with its command, and who can run that. Capitals in a command stand for what only the user knows.

use serde::Serialize;
use serde_json::{Value, json};

use super::{invocation, kind::Kind, object::Object, rights::Right, session::Session, shell};
use crate::api::{Key, markers};

/// What to do, and the command that does it.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Remedy {
    pub advice: String,
    pub command: String,
    /// Who can run the command, if the user cannot.
    #[serde(skip_serializing_if = "Option::is_none")]
    run_by: Option<String>,
    #[serde(skip)]
    needs: Option<Right>,
}

impl Remedy {
    /// For a command that any user can run.
    pub fn new(advice: &str, command: impl Into<String>) -> Self {
        Self {
            advice: advice.into(),
            command: command.into(),
            run_by: None,
            needs: None,
        }
    }

    /// Runs a verb of kubectl on an object.
    pub fn kubectl(advice: &str, verb: &str, kind: Kind, key: &Key) -> Self {
        Self::on(
            advice,
            &format!("kubectl {verb} {}", kind.short_name()),
            &key.name,
            key,
        )
        .needing(Right::to(rbac_verb(verb), kind.resource(), key))
    }

    /// Runs a verb of this plugin on an object.
    pub fn plugin(advice: &str, verb: &str, kind: Kind, key: &Key) -> Self {
        let argument = match verb {
            "why" | "retry" => format!("{}/{}", kind.word(), key.name),
            _ => key.name.clone(),
        };
        Self::on(advice, &format!("kubectl osb {verb}"), &argument, key).needing(Right::to(
            rbac_verb(verb),
            kind.resource(),
            key,
        ))
    }

    /// Runs `program` with one argument, in the namespace of `key`.
    pub fn on(advice: &str, program: &str, argument: &str, key: &Key) -> Self {
        let argument = shell::quote(argument);
        let namespace = shell::quote(&key.namespace);
        Self::new(advice, format!("{program} {argument} -n {namespace}"))
    }

    /// Lists the objects of a kind in a namespace.
    pub fn list(advice: &str, kind: Kind, namespace: &str) -> Self {
        let key = Key::new(namespace, "");
        Self::on(advice, "kubectl get", &kind.short_name(), &key).needing(Right::to(
            "list",
            kind.resource(),
            &key,
        ))
    }

    /// Lists the plans that a namespace can order.
    pub fn catalog(advice: &str, namespace: &str) -> Self {
        Self::new(advice, format!("kubectl osb catalog -n {namespace}"))
    }

    /// Merges `fields` into the object's spec.
    pub fn set(advice: &str, object: &Object, fields: &Value) -> Self {
        let patch = shell::quote(&json!({"spec": fields}).to_string());
        Self::kubectl(advice, "patch", object.kind, &object.key)
            .with("--type merge -p")
            .with(&patch)
    }

    /// A command for each annotation and label that protects the object. `consequence` follows each piece of advice.
    pub fn unprotect(object: &Object, consequence: &str) -> Vec<Self> {
        let mut remedies = Vec::new();
        for marker in markers::protections(&object.meta) {
            let verb = if marker.is_label { "label" } else { "annotate" };
            let advice = format!("Remove the {} {}{consequence}", marker.noun(), marker.key);
            let removal = shell::quote(&format!("{}-", marker.key));
            remedies.push(Self::kubectl(&advice, verb, object.kind, &object.key).with(&removal));
        }
        remedies
    }

    /// Deletes a binding, which takes more than one command if it is protected.
    pub fn unbind(binding: &Object) -> Vec<Self> {
        let key = &binding.key;
        let effect = if binding.is_retained() {
            "Its credentials stay valid"
        } else {
            "This revokes its credentials"
        };
        let advice = format!("If nothing needs binding {key}, delete it. {effect}");
        let mut remedies = Self::unprotect(binding, &format!(", which protects binding {key}"));
        remedies.push(Self::plugin(&advice, "unbind", Kind::Binding, key));
        remedies
    }

    /// Adds arguments to the command.
    pub fn with(mut self, arguments: &str) -> Self {
        self.command.push(' ');
        self.command.push_str(arguments);
        self
    }

    pub fn needing(mut self, right: Right) -> Self {
        self.needs = Some(right);
        self
    }

    /// The advice, and the command on a line of its own.
    pub fn lines(&self) -> [String; 2] {
        [format!("{}:", self.advice), format!("  {}", self.command)]
    }
}

/// The right that a verb of kubectl or of this plugin needs.
fn rbac_verb(verb: &str) -> &'static str {
    match verb {
        "why" => "get",
        "wait" => "watch",
        "provision" => "create",
        "delete" | "unbind" | "deprovision" => "delete",
        _ => "patch",
    }
}

/// Makes the commands ready to paste, and says who can run those that the user cannot.
pub async fn for_user(session: &Session, mut remedies: Vec<Remedy>) -> Vec<Remedy> {
    for remedy in &mut remedies {
        if let Some(right) = &remedy.needs
            && right.is_denied(session).await
        {
            let holder = right.holder();
            remedy.advice = format!(
                "{}. You may not {right}, so ask {holder} to run",
                remedy.advice
            );
            remedy.command = invocation::command_for_others(&remedy.command);
            remedy.run_by = Some(holder);
        } else {
            remedy.command = invocation::command(&remedy.command);
        }
    }
    remedies
}

/// An error that is printed with the commands that get past it.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Obstacle {
    problem: String,
    pub remedies: Vec<Remedy>,
}

impl Obstacle {
    pub async fn new(session: &Session, problem: String, remedies: Vec<Remedy>) -> Self {
        Self {
            problem,
            remedies: for_user(session, remedies).await,
        }
    }
}
