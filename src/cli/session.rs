//! The connection to the cluster, with the user's own rights.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow, bail, ensure};
use http::Method;
use parking_lot::Mutex;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use super::{
    client::{Client, RequestError},
    connection,
    failure::{self, Failure, permitted},
    flags::Global,
    invocation,
    kind::Kind,
    object::Object,
    resource::{NAMESPACES, Resource},
    terminal,
};
use crate::{api::Key, util::text};

pub const JSON: &str = "application/json";
const MERGE_PATCH: &str = "application/merge-patch+json";
const MANAGER: &str = "fieldManager=kubectl-osb";

/// A client for the cluster, with the namespaces that the command line chose.
pub struct Session {
    api: Client,
    server: String,
    is_namespace_named: bool,
    /// The namespaces that the user has been told do not exist.
    reported_missing: Mutex<BTreeSet<String>>,
    pub namespace: String,
    pub operator_namespace: String,
}

impl Session {
    /// For verbs that can work without the namespace. They warn if it does not exist.
    pub async fn open(global: &Global) -> Result<Self> {
        let session = Self::connect(global).await?;
        session.warn_if_missing(&session.namespace).await?;
        Ok(session)
    }

    /// For verbs that need the namespace to exist.
    pub async fn open_in_namespace(global: &Global) -> Result<Self> {
        let session = Self::connect(global).await?;
        let namespace = &session.namespace;
        if session.lacks_namespace(namespace).await? {
            if session.is_namespace_named {
                bail!(
                    "namespace {namespace} does not exist; check its spelling, or create it first"
                );
            }
            bail!(
                "namespace {namespace}, which your kubeconfig context uses, does not exist; choose another with -n"
            );
        }
        Ok(session)
    }

    /// Sends no request yet.
    pub async fn connect(global: &Global) -> Result<Self> {
        invocation::remember(global);
        let config = connection::configuration(global).await?;
        let server = connection::route(&config);
        let namespace = global.namespace.clone().filter(|name| !name.is_empty());
        let is_namespace_named = namespace.is_some();
        let namespace = namespace.unwrap_or_else(|| config.default_namespace.clone());
        for name in [&namespace, &global.operator_namespace] {
            let is_legal = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
            ensure!(
                !name.is_empty() && name.chars().all(is_legal),
                "{name:?} is not a valid name for a namespace; use only lower-case letters, digits and dashes"
            );
        }
        Ok(Self {
            api: Client::new(connection::client(config)?),
            server,
            is_namespace_named,
            reported_missing: Mutex::default(),
            namespace,
            operator_namespace: global.operator_namespace.clone(),
        })
    }

    /// False also where the user's rights do not let us know.
    pub async fn lacks_namespace(&self, name: &str) -> Result<bool, Failure> {
        match self.get::<Value>(NAMESPACES, &Key::new("", name)).await {
            Ok(found) => Ok(found.is_none() && !name.is_empty()),
            Err(failure @ Failure::Unavailable(_)) => Err(failure),
            Err(_) => Ok(false),
        }
    }

    pub async fn warn_if_missing(&self, namespace: &str) -> Result<(), Failure> {
        if self.lacks_namespace(namespace).await? {
            self.warn_of_missing(namespace);
        }
        Ok(())
    }

    /// Warns once for each namespace.
    pub fn warn_of_missing(&self, namespace: &str) {
        if !self.reported_missing.lock().insert(namespace.into()) {
            return;
        }
        let hint = if namespace == self.operator_namespace {
            "; if the operator runs in another namespace, set --operator-namespace"
        } else {
            ""
        };
        terminal::tell(&format!(
            "warning: namespace {namespace} does not exist{hint}"
        ));
    }

    pub fn client(&self) -> kube::Client {
        self.api.kube()
    }

    pub fn key(&self, name: &str) -> Key {
        Key::new(&self.namespace, name)
    }

    pub fn explain(
        &self,
        error: RequestError,
        verb: &str,
        resource: Resource,
        key: &Key,
    ) -> Failure {
        failure::explain(error, &self.server, verb, resource, key)
    }

    pub async fn get<T: DeserializeOwned>(
        &self,
        resource: Resource,
        key: &Key,
    ) -> Result<Option<T>, Failure> {
        if key.name.is_empty() {
            return Ok(None);
        }
        let answer = self
            .api
            .send(Method::GET, &resource.path(key), JSON, None)
            .await;
        match answer.map_err(|error| self.explain(error, "get", resource, key)) {
            Err(Failure::NotFound(_)) => Ok(None),
            other => other.map(Some),
        }
    }

    pub async fn list<T: DeserializeOwned>(
        &self,
        resource: Resource,
        namespace: &str,
    ) -> Result<Vec<T>, Failure> {
        self.select(resource, namespace, "", JSON).await
    }

    /// `query` is empty, or ends in `&`.
    pub async fn select<T: DeserializeOwned>(
        &self,
        resource: Resource,
        namespace: &str,
        query: &str,
        accept: &str,
    ) -> Result<Vec<T>, Failure> {
        #[derive(Deserialize)]
        struct Page<T> {
            metadata: kube::core::ListMeta,
            items: Option<Vec<T>>,
        }
        let key = Key::new(namespace, "");
        let mut all = Vec::new();
        let mut next = String::new();
        loop {
            let path = format!(
                "{}?{query}limit=500&continue={}",
                resource.path(&key),
                text::percent_encode(&next)
            );
            let page = self
                .api
                .send::<Page<T>>(Method::GET, &path, accept, None)
                .await;
            let page = page.map_err(|error| self.explain(error, "list", resource, &key))?;
            all.extend(page.items.unwrap_or_default());
            next = page.metadata.continue_.unwrap_or_default();
            if next.is_empty() {
                return Ok(all);
            }
        }
    }

    pub async fn object(&self, kind: Kind, key: &Key) -> Result<Option<Object>, Failure> {
        Ok(self
            .get(kind.resource(), key)
            .await?
            .map(|value| Object::new(kind, value)))
    }

    pub async fn objects(&self, kind: Kind, namespace: &str) -> Result<Vec<Object>, Failure> {
        Ok(self
            .list(kind.resource(), namespace)
            .await?
            .into_iter()
            .map(|value| Object::new(kind, value))
            .collect())
    }

    /// The object in this namespace, or an error that names the ones that are there. Without -n, a broker may
    /// also be in the operator's namespace.
    pub async fn existing(&self, kind: Kind, name: &str) -> Result<Object> {
        if let Some(object) = self.object(kind, &self.key(name)).await? {
            return Ok(object);
        }
        if kind == Kind::Broker && !self.is_namespace_named {
            let shared = Key::new(&self.operator_namespace, name);
            match permitted(self.object(kind, &shared).await)? {
                Ok(Some(broker)) => return Ok(broker),
                Ok(None) => {}
                Err(_) => bail!(
                    "namespace {} has no ServiceBroker {name}, and you may not read the shared brokers in namespace {}; ask the broker's owner to run this command",
                    self.namespace,
                    shared.namespace
                ),
            }
        }
        let others = self
            .objects(kind, &self.namespace)
            .await
            .unwrap_or_default();
        let advice = match text::nearest(name, others.iter().map(|other| other.key.name.as_str())) {
            names if names.is_empty() => "if it is in another namespace, name that with -n".into(),
            names => format!("it has {names}"),
        };
        Err(anyhow!(
            "namespace {} has no {} {name}; {advice}",
            self.namespace,
            kind.name()
        ))
    }

    /// The bindings to an instance, from every namespace if the user may see them.
    pub async fn bindings_of(&self, instance: &Key) -> Result<Vec<Object>> {
        let mut bindings = match permitted(self.objects(Kind::Binding, "").await)? {
            Ok(all) => all,
            Err(_) => permitted(self.objects(Kind::Binding, &instance.namespace).await)?
                .unwrap_or_default(),
        };
        bindings.retain(|binding| binding.instance().as_ref() == Some(instance));
        Ok(bindings)
    }

    async fn write(
        &self,
        (verb, method, media): (&str, Method, &str),
        resource: Resource,
        key: &Key,
        query: &str,
        body: &Value,
    ) -> Result<Value, Failure> {
        let target = if method == Method::POST {
            key.sibling("")
        } else {
            key.clone()
        };
        let answer = self
            .api
            .send(
                method,
                &format!("{}?{query}", resource.path(&target)),
                media,
                Some(body),
            )
            .await;
        answer.map_err(|error| self.explain(error, verb, resource, key))
    }

    pub async fn create(
        &self,
        resource: Resource,
        key: &Key,
        object: &Value,
        dry: bool,
    ) -> Result<Value, Failure> {
        self.write(
            ("create", Method::POST, JSON),
            resource,
            key,
            &options(dry),
            object,
        )
        .await
    }

    pub async fn patch(
        &self,
        resource: Resource,
        key: &Key,
        patch: &Value,
        dry: bool,
    ) -> Result<Value, Failure> {
        self.write(
            ("patch", Method::PATCH, MERGE_PATCH),
            resource,
            key,
            &options(dry),
            patch,
        )
        .await
    }

    /// `operations` are a JSON Patch.
    pub async fn json_patch(
        &self,
        resource: Resource,
        key: &Key,
        operations: &Value,
        dry: bool,
    ) -> Result<Value, Failure> {
        let request = ("patch", Method::PATCH, "application/json-patch+json");
        self.write(request, resource, key, &options(dry), operations)
            .await
    }

    /// A server-side apply that stores nothing.
    pub async fn dry_run_apply(
        &self,
        resource: Resource,
        key: &Key,
        object: &Value,
    ) -> Result<Value, Failure> {
        let request = ("patch", Method::PATCH, "application/apply-patch+yaml");
        self.write(
            request,
            resource,
            key,
            &format!("{}&force=true", options(true)),
            object,
        )
        .await
    }

    /// `options` are DeleteOptions. An object that is gone already is no failure.
    pub async fn delete(
        &self,
        resource: Resource,
        key: &Key,
        options: &Value,
    ) -> Result<(), Failure> {
        match self
            .write(("delete", Method::DELETE, JSON), resource, key, "", options)
            .await
        {
            Ok(_) | Err(Failure::NotFound(_)) => Ok(()),
            Err(failure) => Err(failure),
        }
    }
}

fn options(dry: bool) -> String {
    format!(
        "{MANAGER}&fieldValidation=Strict{}",
        if dry { "&dryRun=All" } else { "" }
    )
}
