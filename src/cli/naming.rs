//! The ways in which a command line names an object.

use anyhow::{Result, bail};

use super::{flags::Global, kind::Kind};

const KINDS: &str = "broker, instance, binding, action or secret";

/// A mistake in the command line that clap cannot see. The exit code is 2, as it is for clap's own errors.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// The one or two words that name an object.
#[derive(clap::Args)]
pub struct ObjectWords {
    /// The object, as KIND/NAME or KIND NAME. NAME can be NAMESPACE/NAME. Only why and retry require KIND
    #[arg(value_name = "[KIND/]NAME")]
    pub first: String,
    #[arg(value_name = "NAME", hide = true)]
    pub second: Option<String>,
}

/// What the words say.
#[derive(Debug, PartialEq)]
pub struct Named {
    pub kind: Kind,
    pub namespace: Option<String>,
    pub name: String,
}

impl ObjectWords {
    /// `expected` is the verb's kind, if it has only one. A first part that spells a kind is never a namespace.
    pub fn read(&self, expected: Option<Kind>) -> Result<Named> {
        let first = self.first.as_str();
        let (kind, rest) = match (&self.second, first.split_once('/')) {
            (Some(second), _) => match Kind::parse(first) {
                Some(kind) => (Some(kind), second.as_str()),
                None => bail!(Usage(format!(
                    "{first:?} is not a kind; name one object, as KIND NAME or KIND/NAME, where KIND is {KINDS}"
                ))),
            },
            (None, Some((head, rest))) if Kind::parse(head).is_some() => (Kind::parse(head), rest),
            (None, _) => (None, first),
        };
        let kind = match (kind, expected) {
            (Some(kind), Some(expected)) if kind != expected => bail!(
                "this command is for a {}, not a {}",
                expected.name(),
                kind.name()
            ),
            (Some(kind), _) | (None, Some(kind)) => kind,
            (None, None) => bail!(Usage(format!(
                "write KIND/NAME or KIND NAME, where KIND is {KINDS}"
            ))),
        };
        let Ok(reference) = super::flags::reference(rest) else {
            bail!(Usage(format!(
                "{rest:?} is not a name; write NAME or NAMESPACE/NAME"
            )));
        };
        Ok(Named {
            kind,
            namespace: reference.namespace,
            name: reference.name,
        })
    }
}

impl Named {
    /// The global flags, with the object's namespace as if -n had given it.
    pub fn scope(&self, global: &Global) -> Result<Global> {
        let mut global = global.clone();
        let Some(namespace) = &self.namespace else {
            return Ok(global);
        };
        if let Some(flag) = global.namespace.replace(namespace.clone())
            && !flag.is_empty()
            && flag != *namespace
        {
            bail!(Usage(format!(
                "{namespace}/{} names namespace {namespace}, but -n names {flag}; leave out one of them",
                self.name
            )));
        }
        Ok(global)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str, expected: Option<Kind>) -> Option<String> {
        let mut words = line.split(' ').map(String::from);
        let words = ObjectWords {
            first: words.next()?,
            second: words.next(),
        };
        let named = words.read(expected).ok()?;
        let namespace = named.namespace.unwrap_or_default();
        Some(format!("{} {namespace}/{}", named.kind.word(), named.name))
    }

    #[test]
    fn an_object_is_named_as_kubectl_and_our_messages_spell_it() {
        let instance = Some(Kind::Instance);
        for (line, expected, meaning) in [
            ("instance/db", None, Some("instance /db")),
            ("ServiceInstance shop/db", None, Some("instance shop/db")),
            ("osbinstances db", None, Some("instance /db")),
            (
                "serviceinstance.osb-operator.dev/db",
                None,
                Some("instance /db"),
            ),
            ("secret/shop/db", None, Some("secret shop/db")),
            ("shop/db", instance, Some("instance shop/db")),
            ("instance", instance, Some("instance /instance")),
            ("instance broker/db", instance, Some("instance broker/db")),
            ("binding/db", instance, None),
            ("db cache", instance, None),
            ("instance/db cache", instance, None),
            ("instance/", instance, None),
            ("a/b/c", instance, None),
            ("db", None, None),
            ("pod/db", None, None),
            ("serviceinstance.servicecatalog.k8s.io/db", None, None),
        ] {
            assert_eq!(read(line, expected).as_deref(), meaning, "{line}");
        }
    }
}
