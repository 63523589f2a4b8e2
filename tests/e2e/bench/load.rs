//! Makes objects as fast as the cluster takes them, with the operator or in its place.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use futures::StreamExt;
use parking_lot::Mutex;
use reqwest::Method;
use serde::Deserialize;
use tokio::sync::oneshot;

use crate::support::{world::Space, *};

const IN_FLIGHT: usize = 32;

pub enum Maker {
    Operator,
    /// The floor: it makes the operator's six writes itself, copying this instance, binding and Secret.
    BareClient(Arc<[Value; 3]>),
}

type Waiters = Arc<Mutex<HashMap<String, oneshot::Sender<()>>>>;

pub struct Load {
    client: reqwest::Client,
    url: String,
    namespace: String,
    maker: Maker,
    next: AtomicUsize,
    /// By name. Both makers learn of readiness from a watch on the bindings.
    waiters: Waiters,
    watch: tokio::task::JoinHandle<()>,
}

impl Drop for Load {
    fn drop(&mut self) {
        self.watch.abort();
    }
}

async fn watch(client: reqwest::Client, url: String, waiters: Waiters) {
    #[derive(Deserialize)]
    struct Event {
        object: Object,
    }
    #[derive(Deserialize)]
    struct Object {
        metadata: Metadata,
    }
    #[derive(Deserialize)]
    struct Metadata {
        name: Option<String>,
    }
    // A watch that starts anew tells of every object, so none is missed when the server ends one.
    loop {
        let (mut chunks, mut pending) = (
            client
                .get(format!("{url}?watch=true"))
                .send()
                .await
                .unwrap()
                .bytes_stream(),
            Vec::new(),
        );
        while let Some(Ok(chunk)) = chunks.next().await {
            pending.extend_from_slice(&chunk);
            while let Some(end) = pending.iter().position(|byte| *byte == b'\n') {
                let line = String::from_utf8(pending.drain(..=end).collect()).unwrap();
                if line.contains(r#""status":"True","type":"Ready""#) {
                    let name = serde_json::from_str::<Event>(&line)
                        .unwrap()
                        .object
                        .metadata
                        .name
                        .unwrap();
                    waiters.lock().remove(&name).map(|waiter| waiter.send(()));
                }
            }
        }
    }
}

impl Load {
    pub fn new(space: &Space, maker: Maker) -> Self {
        let plane = &space.plane;
        let login = [(
            reqwest::header::AUTHORIZATION,
            format!("Bearer {}", plane.admin_token).parse().unwrap(),
        )]
        .into_iter()
        .collect();
        let client = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([plane.authority.clone()])
            .default_headers(login)
            .build()
            .unwrap();
        let waiters = Waiters::default();
        let watch = RUNTIME.spawn(watch(
            client.clone(),
            format!("{}{}", plane.url, Binding.path(&space.name, "")),
            waiters.clone(),
        ));
        Self {
            client,
            url: plane.url.clone(),
            namespace: space.name.clone(),
            maker,
            next: AtomicUsize::new(0),
            waiters,
            watch,
        }
    }

    async fn send(&self, method: Method, kind: Kind, name: &str, mut body: Value) -> Value {
        #[derive(Deserialize)]
        struct Answer {
            metadata: Value,
        }
        let media = if method == Method::PATCH {
            "application/merge-patch+json"
        } else {
            "application/json"
        };
        (body["apiVersion"], body["kind"]) = (json!(kind.names().0), json!(kind.names().1));
        let request = self.client.request(
            method,
            format!("{}{}", self.url, kind.path(&self.namespace, name)),
        );
        let response = request
            .header("content-type", media)
            .body(body.to_string())
            .send()
            .await
            .unwrap();
        assert!(
            response.status().is_success(),
            "{}",
            response.text().await.unwrap()
        );
        response.json::<Answer>().await.unwrap().metadata["resourceVersion"].take()
    }

    async fn create(&self, kind: Kind, name: &str, spec: Value) {
        self.send(
            Method::POST,
            kind,
            "",
            json!({"metadata": {"name": name}, "spec": spec}),
        )
        .await;
    }

    async fn bind(&self, name: &str, spec: &Value) -> oneshot::Receiver<()> {
        let (sender, ready) = oneshot::channel();
        self.waiters.lock().insert(name.to_owned(), sender);
        self.create(
            Binding,
            name,
            merged(json!({"instanceRef": {"name": name}}), spec.clone()),
        )
        .await;
        ready
    }

    async fn delete(&self, kind: Kind, name: &str) {
        let url = format!("{}{}", self.url, kind.path(&self.namespace, name));
        let response = self.client.delete(url).send().await.unwrap();
        response.error_for_status().unwrap().bytes().await.unwrap();
    }

    async fn write_as_the_operator(&self, name: &str, [instance, binding, secret]: &[Value; 3]) {
        for (kind, like) in [(Instance, instance), (Binding, binding)] {
            let marks = json!({"annotations": like["metadata"]["annotations"], "finalizers": like["metadata"]["finalizers"]});
            let version = self
                .send(Method::PATCH, kind, name, json!({"metadata": marks}))
                .await;
            for name in [format!("{name}-response"), name.to_owned()]
                .iter()
                .filter(|_| kind == Binding)
            {
                let metadata = json!({"name": name, "labels": secret["metadata"]["labels"], "annotations": secret["metadata"]["annotations"]});
                self.send(
                    Method::POST,
                    Secret,
                    "",
                    json!({"metadata": metadata, "data": secret["data"]}),
                )
                .await;
            }
            self.send(
                Method::PUT,
                kind,
                &format!("{name}/status"),
                json!({"metadata": {"name": name, "resourceVersion": version}, "status": like["status"]}),
            )
            .await;
        }
    }

    fn each(first: usize, count: usize, make: impl AsyncFn(&str)) {
        let names = futures::stream::iter(first..first + count).map(|n| format!("pair-{n}"));
        RUNTIME.block_on(names.for_each_concurrent(IN_FLIGHT, async |name| {
            tokio::time::timeout(PATIENCE, make(&name)).await.unwrap();
        }));
    }

    /// Each instance is created together with its binding, as applying one file would.
    pub fn pairs(&self, count: usize) {
        Self::each(
            self.next.fetch_add(count, Ordering::Relaxed),
            count,
            async |name| {
                self.create(Instance, name, json!({"service": "db", "plan": "small"}))
                    .await;
                let ready = self.bind(name, &json!({})).await;
                if let Maker::BareClient(like) = &self.maker {
                    self.write_as_the_operator(name, like).await;
                }
                ready.await.unwrap();
            },
        );
    }

    pub fn instances(&self, count: usize, spec: &Value) {
        Self::each(
            self.next.fetch_add(count, Ordering::Relaxed),
            count,
            async |name| self.create(Instance, name, spec.clone()).await,
        );
    }

    /// All instances are created, then all bindings, and only then does it wait. A restore or a large apply does that.
    pub fn burst(&self, count: usize, binding: &Value) {
        self.instances(count, &json!({"service": "db", "plan": "small"}));
        let first = self.next.load(Ordering::Relaxed) - count;
        let waiting = Mutex::new(Vec::new());
        Self::each(first, count, async |name| {
            let ready = self.bind(name, binding).await;
            waiting.lock().push(ready);
        });
        if let Maker::BareClient(like) = &self.maker {
            Self::each(first, count, async |name| {
                self.write_as_the_operator(name, like).await;
            });
        }
        for ready in waiting.into_inner() {
            RUNTIME.block_on(async {
                tokio::time::timeout(PATIENCE, ready)
                    .await
                    .unwrap()
                    .unwrap();
            });
        }
    }

    /// Deletes the pairs that were made last, which must be all that there are: first all bindings and then all instances, and waits until they are gone.
    pub fn teardown(&self, count: usize) {
        let first = self.next.load(Ordering::Relaxed) - count;
        for kind in [Binding, Instance] {
            Self::each(first, count, async |name| self.delete(kind, name).await);
        }
        if matches!(self.maker, Maker::BareClient(_)) {
            Self::each(first, count, async |name| {
                self.delete(Secret, name).await;
                self.delete(Secret, &format!("{name}-response")).await;
                for kind in [Binding, Instance] {
                    self.send(
                        Method::PATCH,
                        kind,
                        name,
                        json!({"metadata": {"finalizers": null}}),
                    )
                    .await;
                }
            });
        }
        // An instance outlasts its binding.
        let url = format!("{}{}?limit=1", self.url, Instance.path(&self.namespace, ""));
        until("the teardown", || {
            let list: Value = RUNTIME.block_on(async {
                self.client
                    .get(&url)
                    .send()
                    .await
                    .unwrap()
                    .json()
                    .await
                    .unwrap()
            });
            list["items"][0].is_null()
        });
    }

    pub fn unrelated_config_maps(&self, count: usize, annotation_bytes: usize) {
        Self::each(0, count, async |name| {
            let metadata =
                json!({"name": name, "annotations": {"large": "x".repeat(annotation_bytes)}});
            self.send(Method::POST, ConfigMap, "", json!({"metadata": metadata}))
                .await;
        });
    }

    pub fn unrelated_secrets(&self, count: usize) {
        Self::each(0, count, async |name| {
            self.send(
                Method::POST,
                Secret,
                "",
                json!({"metadata": {"name": format!("unrelated-{name}")}, "stringData": {"key": "x".repeat(1024)}}),
            )
            .await;
        });
    }
}
