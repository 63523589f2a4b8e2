//! A real API server with the chart's RBAC installed, and an administrator's client for it.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, LazyLock},
};

use parking_lot::Mutex;
use reqwest::{Certificate, Method, blocking::Client};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{
    Value,
    chart::Release,
    eventually,
    helper::{self, Helper, Ran, TOOLS},
    json, text,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Broker,
    Plan,
    Instance,
    Binding,
    Action,
    Usage,
    Secret,
    ConfigMap,
    Event,
    Deployment,
    StatefulSet,
    DaemonSet,
}

impl Kind {
    /// The API version and the kind's name.
    pub fn names(self) -> (&'static str, String) {
        match self {
            Self::Broker
            | Self::Plan
            | Self::Instance
            | Self::Binding
            | Self::Action
            | Self::Usage => ("osb-operator.dev/v1", format!("Service{self:?}")),
            Self::Secret | Self::ConfigMap | Self::Event => ("v1", format!("{self:?}")),
            Self::Deployment | Self::StatefulSet | Self::DaemonSet => {
                ("apps/v1", format!("{self:?}"))
            }
        }
    }

    pub fn path(self, namespace: &str, name: &str) -> String {
        let (version, kind) = self.names();
        let path = format!(
            "/{}/{version}/namespaces/{namespace}/{}s/{name}",
            if version == "v1" { "api" } else { "apis" },
            kind.to_lowercase()
        );
        path.trim_end_matches('/').to_owned()
    }
}

/// Where a whole manifest lives.
pub fn path_of(object: &Value) -> String {
    let (version, metadata) = (text(&object["apiVersion"]), &object["metadata"]);
    let namespace = metadata["namespace"].as_str();
    format!(
        "/{}/{version}{}/{}/{}",
        if version == "v1" { "api" } else { "apis" },
        namespace
            .map(|name| format!("/namespaces/{name}"))
            .unwrap_or_default(),
        format!("{}s", text(&object["kind"]).to_lowercase()).replace("policys", "policies"),
        text(&metadata["name"])
    )
}

fn copy(folder: &Path, into: &Path) {
    helper::run(Command::new("cp").arg("-Rp").args([folder, into]), "").ok();
}

pub struct Plane {
    pub folder: PathBuf,
    pub url: String,
    pub authority: Certificate,
    pub admin_token: String,
    /// Of the chart's service account, with the default values.
    pub operator_token: String,
    client: Client,
    releases: Mutex<Vec<(Release, String)>>,
    helper: Mutex<Helper>,
}

impl Plane {
    pub fn shared() -> Arc<Self> {
        static SHARED: LazyLock<Arc<Plane>> = LazyLock::new(|| Plane::private(&[]));
        SHARED.clone()
    }

    /// For tests that delete CRDs, restart servers or count requests.
    pub fn private(more_crds: &[&Path]) -> Arc<Self> {
        let folder = tempfile::Builder::new()
            .prefix("osb-plane-")
            .tempdir()
            .unwrap()
            .keep();
        let crds = more_crds.iter().flat_map(|path| ["--crds".as_ref(), *path]);
        let mut helper = Helper::start(
            "hack/cluster.py",
            [&folder, Path::new("--remove")].into_iter().chain(crds),
        );
        assert_eq!(helper.line(), "ready");
        let config: Value =
            serde_json::from_slice(&std::fs::read(folder.join("kubeconfig")).unwrap()).unwrap();
        let authority =
            Certificate::from_pem(&std::fs::read(folder.join("certs/apiserver.crt")).unwrap())
                .unwrap();
        let mut plane = Self {
            url: text(&config["clusters"][0]["cluster"]["server"]),
            admin_token: text(&config["users"][0]["user"]["token"]),
            operator_token: String::new(),
            client: Client::builder()
                .no_proxy()
                .tls_certs_only([authority.clone()])
                .timeout(super::PATIENCE)
                .build()
                .unwrap(),
            authority,
            folder,
            releases: Mutex::default(),
            helper: Mutex::new(helper),
        };
        plane.create_namespace("osb-system");
        Release::of(&[]).install_all_roles(&plane);
        plane.operator_token = plane.token_for(&[]);
        Arc::new(plane)
    }

    /// The token of the chart's release for an operator with these flags. A restart finds it installed.
    pub fn token_for(&self, flags: &[String]) -> String {
        let release = Release::of(flags);
        let known = self
            .releases
            .lock()
            .iter()
            .find(|(other, _)| *other == release)
            .cloned();
        known.map_or_else(
            || {
                let token = release.install(self);
                let mut releases = self.releases.lock();
                releases.retain(|(other, _)| !other.is_named_like(&release));
                releases.push((release, token.clone()));
                token
            },
            |(_, token)| token,
        )
    }

    /// Creates or updates an object. False if its namespace is missing.
    #[track_caller]
    pub fn apply(&self, object: &Value) -> bool {
        let path = path_of(object);
        let mut result = self.request(Method::POST, path.rsplit_once('/').unwrap().0, object);
        if result.0 == 409 {
            result = self.request(Method::PATCH, &path, object);
        }
        let (status, answer) = result;
        assert!(
            status < 300 || answer["details"]["kind"] == "namespaces",
            "{path}: {answer}"
        );
        status < 300
    }

    pub fn create_namespace(&self, name: &str) {
        self.must(
            Method::POST,
            "/api/v1/namespaces",
            &json!({"metadata": {"name": name}}),
        );
    }

    /// `etcd` or `apiserver`.
    pub fn restart(&self, server: &str) {
        assert_eq!(
            self.helper.lock().ask(&format!("restart {server}")),
            "ready"
        );
    }

    /// A copy of etcd's data.
    pub fn snapshot(&self) -> TempDir {
        let snapshot = tempfile::tempdir().unwrap();
        self.signal_etcd(Signal::STOP);
        copy(&self.folder.join("etcd"), snapshot.path());
        self.signal_etcd(Signal::CONT);
        snapshot
    }

    /// Takes etcd back to a snapshot, revision and all, and restarts the API server.
    pub fn restore(&self, snapshot: &TempDir) {
        self.signal_etcd(Signal::STOP);
        std::fs::remove_dir_all(self.folder.join("etcd")).unwrap();
        copy(&snapshot.path().join("etcd"), &self.folder);
        self.restart("etcd");
        self.restart("apiserver");
    }

    fn signal_etcd(&self, signal: Signal) {
        let pids: BTreeMap<String, i32> =
            serde_json::from_slice(&std::fs::read(self.folder.join("pids.json")).unwrap()).unwrap();
        kill_process(Pid::from_raw(pids["etcd"]).unwrap(), signal).unwrap();
    }

    /// Writes a kubeconfig that reaches the API server at `url`.
    pub fn kubeconfig(&self, path: &Path, url: &str, token: &str) {
        let authority = url
            .starts_with("https")
            .then(|| self.folder.join("certs/apiserver.crt"));
        let config = json!({
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": {"server": url, "certificate-authority": authority}}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        });
        std::fs::write(path, config.to_string()).unwrap();
    }

    pub fn kubectl(&self, arguments: &[&str], input: &str) -> Ran {
        let mut kubectl = Command::new(TOOLS.join("kubectl"));
        helper::run(
            kubectl
                .env("KUBECONFIG", self.folder.join("kubeconfig"))
                .env("KUBECACHEDIR", self.folder.join("cache"))
                .args(arguments),
            input,
        )
    }

    /// The status and the body. Waits for a server that is restarting.
    pub fn request(&self, method: Method, path: &str, body: &Value) -> (u16, Value) {
        eventually("the API server", || {
            let mut request = self
                .client
                .request(method.clone(), format!("{}{path}", self.url))
                .bearer_auth(&self.admin_token);
            if !body.is_null() {
                request = request
                    .header(
                        "content-type",
                        if method == Method::PATCH {
                            "application/merge-patch+json"
                        } else {
                            "application/json"
                        },
                    )
                    .body(body.to_string());
            }
            let response = request.send().map_err(|error| format!("{error:?}"))?;
            let (status, body) = (
                response.status().as_u16(),
                response.text().map_err(|error| error.to_string())?,
            );
            if matches!(status, 429 | 503 | 504) {
                Err(body)
            } else {
                Ok((
                    status,
                    serde_json::from_str(&body).unwrap_or(Value::String(body)),
                ))
            }
        })
    }

    #[track_caller]
    pub fn must(&self, method: Method, path: &str, body: &Value) -> Value {
        let (status, answer) = self.request(method.clone(), path, body);
        assert!(
            status < 300,
            "{method} {path}: {status} {}",
            answer["message"]
        );
        answer
    }
}
