//! `tree`: what depends on what, and how each is doing.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    api::{AllowedNamespaces, Key, names},
    cli::{
        catalogs::Catalogs,
        failure::permitted,
        flags::Global,
        health::{Health, HealthReason, State},
        invocation,
        json::key_of,
        kind::Kind,
        object::Object,
        session::Session,
        terminal::{self, Table},
    },
    util::text,
};

const METADATA_ONLY: &str = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1";

/// The options of `tree`.
#[derive(clap::Args)]
pub struct Options {
    /// Show all namespaces
    #[arg(short = 'A', long)]
    all_namespaces: bool,
}

#[derive(Serialize)]
struct Node {
    kind: String,
    #[serde(flatten)]
    key: Key,
    #[serde(flatten)]
    health: Health,
    #[serde(skip_serializing_if = "String::is_empty")]
    id: String,
    children: Vec<Node>,
}

impl Node {
    fn new(kind: Kind, key: Key, health: Health, children: Vec<Self>) -> Self {
        Self {
            kind: kind.name(),
            key,
            health,
            id: String::new(),
            children,
        }
    }

    fn of(object: &Object, children: Vec<Self>) -> Self {
        let node = Self::new(object.kind, object.key.clone(), object.health(), children);
        Self {
            id: object.text("/status/id").into(),
            ..node
        }
    }
}

pub async fn run(global: &Global, options: Options) -> Result<()> {
    let session = Session::open(global).await?;
    let roots = roots(&session, options.all_namespaces).await?;
    if let Some(format) = global.structured() {
        return terminal::show(format, &json!({"items": roots}));
    }
    if roots.is_empty() {
        let place = if options.all_namespaces {
            "The cluster".into()
        } else {
            format!("Namespace {}", session.namespace)
        };
        terminal::tell(&format!(
            "{place} has no instances or bindings. To see what you can order, run: {}",
            invocation::command_in_namespace("kubectl osb catalog")
        ));
        return Ok(());
    }
    let mut drawing = Drawing {
        table: Table::default(),
        is_wide: global.is_wide(),
    };
    drawing.row(["NAMESPACE", "NAME", "STATE", "REASON", "ID", "MESSAGE"]);
    for root in &roots {
        drawing.draw(root, "", "");
    }
    drawing.table.print();
    Ok(())
}

/// The brokers with all that hangs on them, then the instances that have no broker yet.
async fn roots(session: &Session, everywhere: bool) -> Result<Vec<Node>> {
    let scope = if everywhere { "" } else { &session.namespace };
    let (instances, bindings) = tokio::try_join!(
        session.objects(Kind::Instance, scope),
        session.objects(Kind::Binding, scope)
    )?;
    let selector = format!(
        "labelSelector={}&",
        text::percent_encode(&format!("{}={}", names::ROLE, names::ROLE_CREDENTIALS))
    );
    let secrets = permitted(
        session
            .select::<Value>(Kind::Secret.resource(), scope, &selector, METADATA_ONLY)
            .await,
    )?;
    let secrets = secrets.map(|secrets| secrets.iter().map(key_of).collect());

    let mut by_instance = BTreeMap::<_, Vec<_>>::new();
    for binding in &bindings {
        let node = Node::of(binding, Vec::from_iter(secret_of(binding, &secrets)));
        by_instance
            .entry(binding.instance().unwrap_or_default())
            .or_default()
            .push(node);
    }
    let mut by_broker = BTreeMap::<_, Vec<_>>::new();
    for instance in &instances {
        let node = Node::of(
            instance,
            by_instance.remove(&instance.key).unwrap_or_default(),
        );
        by_broker.entry(instance.broker()).or_default().push(node);
    }
    for (key, children) in by_instance {
        let (node, broker) = look_up(session, Kind::Instance, key, children).await?;
        by_broker.entry(broker).or_default().push(node);
    }
    let without_broker = by_broker.remove(&None).unwrap_or_default();
    let mut roots = Vec::new();
    for broker in brokers(session, everywhere).await? {
        let children = by_broker.remove(&Some(broker.key.clone()));
        roots.push(Node::of(&broker, children.unwrap_or_default()));
    }
    for (key, children) in by_broker {
        let key = key.unwrap_or_default();
        let (node, _) = look_up(session, Kind::Broker, key, children).await?;
        roots.push(node);
    }
    roots.extend(without_broker);

    Ok(roots)
}

/// The namespace's own brokers, and those of the operator's that are open to it.
async fn brokers(session: &Session, everywhere: bool) -> Result<Vec<Object>> {
    if everywhere {
        return Ok(permitted(session.objects(Kind::Broker, "").await)?.unwrap_or_default());
    }
    let (namespace, _) = Catalogs::namespace(session, &session.namespace).await?;
    let mut brokers = Vec::new();
    for scope in BTreeSet::from([&session.namespace, &session.operator_namespace]) {
        brokers.extend(permitted(session.objects(Kind::Broker, scope).await)?.unwrap_or_default());
    }
    brokers.retain(|broker| {
        let grant = serde_json::from_value::<AllowedNamespaces>(
            broker.value["spec"]["allowedNamespaces"].clone(),
        );
        broker.key.namespace == session.namespace
            || grant
                .unwrap_or_default()
                .admits(&broker.key.namespace, &namespace)
    });
    Ok(brokers)
}

/// A node for an object that was not listed, and that object's broker.
async fn look_up(
    session: &Session,
    kind: Kind,
    key: Key,
    children: Vec<Node>,
) -> Result<(Node, Option<Key>)> {
    Ok(match permitted(session.object(kind, &key).await)? {
        Ok(Some(object)) => (Node::of(&object, children), object.broker()),
        Ok(None) => (Node::new(kind, key, Health::missing(), children), None),
        Err(_) => (Node::new(kind, key, Health::not_shown(), children), None),
    })
}

fn secret_of(binding: &Object, secrets: &Result<BTreeSet<Key>, String>) -> Option<Node> {
    let key = binding
        .key
        .sibling(binding.value.pointer("/status/binding/name")?.as_str()?);
    let delivered = Health::new(State::Ready, HealthReason::Delivered, "");
    let health = match secrets {
        Ok(secrets) if secrets.contains(&key) => delivered,
        Ok(_) => Health::missing(),
        // A binding is Ready only while its Secret has the credentials.
        Err(_) if binding.progress.is_ready() => delivered,
        Err(_) => Health::not_shown(),
    };
    Some(Node::new(Kind::Secret, key, health, Vec::new()))
}

struct Drawing {
    table: Table,
    is_wide: bool,
}

impl Drawing {
    fn row(&mut self, [namespace, name, state, reason, id, message]: [&str; 6]) {
        if self.is_wide {
            self.table
                .row([namespace, name, state, reason, id, message]);
        } else {
            self.table.row([namespace, name, state, reason, message]);
        }
    }

    fn draw(&mut self, node: &Node, branch: &str, trunk: &str) {
        let Health {
            state,
            reason,
            message,
        } = &node.health;
        let message = match state {
            _ if self.is_wide => message.clone(),
            State::Ready | State::NotShown => String::new(),
            _ => text::fit(message, 100),
        };
        let name = format!(
            "{branch}{}/{}",
            node.kind.trim_start_matches("Service").to_lowercase(),
            node.key.name
        );
        let (state_name, reason) = match state {
            State::NotShown => ("-".into(), "-"),
            _ => (format!("{state:?}"), reason.name()),
        };
        self.row([
            &node.key.namespace,
            &name,
            &state_name,
            reason,
            &node.id,
            &message,
        ]);
        self.table.colour(2, state.colour());
        for (position, child) in node.children.iter().enumerate() {
            let (branch, below) = if position + 1 == node.children.len() {
                ("└─", "  ")
            } else {
                ("├─", "│ ")
            };
            self.draw(
                child,
                &format!("{trunk}{branch}"),
                &format!("{trunk}{below}"),
            );
        }
    }
}
