//! Remedies for a Secret or a ConfigMap that an object waits for.

use crate::cli::{
    json::{list_at, text_at},
    kind::Kind,
    object::Object,
    remedy::Remedy,
    resource::Resource,
    rights::Right,
};

const CONFIG_MAPS: Resource = Resource("v1", "configmaps");

/// A broker's login Secret, and its keys.
pub fn login(broker: &Object) -> Option<(&str, &'static [&'static str])> {
    let (scheme, settings) = broker
        .value
        .pointer("/spec/auth")?
        .as_object()?
        .iter()
        .next()?;
    let keys: &[_] = match scheme.as_str() {
        "basic" => &["username", "password"],
        "oauth2" => &["clientID", "clientSecret"],
        "ibmIAM" => &["apiKey"],
        _ => &["token"],
    };
    Some((text_at(settings, "/secretName"), keys))
}

/// Whether the message has these words, and not only as the start of a longer name.
fn mentions(message: &str, words: &str) -> bool {
    let continues_name = |c: char| c.is_ascii_alphanumeric() || c == '-';
    message.match_indices(words).any(|(at, _)| {
        let rest = &message[at + words.len()..];
        !rest
            .strip_prefix('.')
            .unwrap_or(rest)
            .starts_with(continues_name)
    })
}

/// Creates the one of the broker's Secrets that the condition's message names.
pub fn broker_secret(broker: &Object, message: &str) -> Option<Remedy> {
    let candidates = [
        login(broker).map_or("", |(name, _)| name),
        broker.text("/spec/tls/clientSecretName"),
        broker.text("/spec/tls/caSecretName"),
    ];
    let name = candidates.into_iter().find(|name| {
        !name.is_empty() && mentions(message, &format!("Secret {}", broker.key.sibling(name)))
    })?;
    let key = broker.key.sibling(name);
    let mut remedy = Remedy::on(
        "Create the Secret, with your own values",
        "kubectl create secret generic",
        name,
        &key,
    )
    .needing(Right::to("create", Kind::Secret.resource(), &key));
    Some(match login(broker) {
        Some((login, keys)) if login == name => {
            for key in keys {
                remedy = remedy.with(&format!("--from-literal={key}={}", key.to_uppercase()));
            }
            remedy
        }
        _ if broker.text("/spec/tls/clientSecretName") == name => {
            remedy.with("--from-file=tls.crt --from-file=tls.key")
        }
        _ => remedy.with("--from-file=ca.crt"),
    })
}

/// Creates or completes the entry of `parametersFrom` that the condition's message names.
pub fn parameter_source(object: &Object, message: &str) -> Remedy {
    let kinds = [
        (
            "secretKeyRef",
            "Secret",
            "secret generic",
            Kind::Secret.resource(),
        ),
        ("configMapKeyRef", "ConfigMap", "configmap", CONFIG_MAPS),
    ];
    for source in list_at(&object.value, "/spec/parametersFrom") {
        for (field, kind, create, resource) in kinds {
            let Some(name) = source[field]["name"].as_str() else {
                continue;
            };
            let Some(key) = source[field]["key"].as_str() else {
                continue;
            };
            let place = object.key.sibling(name);
            if mentions(message, &format!("for {kind} {name}")) {
                let advice = format!(
                    "Create the {kind}. Replace FILE with the file that holds the parameters"
                );
                return Remedy::on(&advice, &format!("kubectl create {create}"), name, &place)
                    .with(&format!("--from-file={key}=FILE"))
                    .needing(Right::to("create", resource, &place));
            }
            if mentions(message, &format!("key {key} in {kind} {name}")) {
                let edit = format!("kubectl edit {}", kind.to_lowercase());
                return Remedy::on(&format!("Add the key {key}"), &edit, name, &place)
                    .needing(Right::to("patch", resource, &place));
            }
        }
    }
    Remedy::kubectl(
        "Correct spec.parametersFrom",
        "edit",
        object.kind,
        &object.key,
    )
}
