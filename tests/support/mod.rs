//! A real control plane, the real binaries, and brokers that do as a test says.

pub mod admission;
pub mod broker;
pub mod chart;
pub mod helper;
pub mod operator;
pub mod plane;
pub mod proxy;
pub mod vendor;
pub mod waldur;
pub mod world;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::LazyLock,
    time::{Duration, Instant},
};

pub use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

pub use self::{
    broker::{Fake, Script},
    operator::Operator,
    plane::{Kind, Kind::*, Plane},
    world::World,
};

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

/// Only reached when a test fails, so it can be generous to a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Reference data that is not part of the repository.
pub fn reference_data(name: &str) -> Option<PathBuf> {
    use std::io::Write;
    let path = root().join("../shared").join(name);
    if !path.exists() {
        // Not eprintln, which the test runner would swallow.
        let _ = writeln!(
            std::io::stderr(),
            "skipped: the reference data {name} is not beside this checkout"
        );
    }
    path.exists().then_some(path)
}

/// Waits until `probe` passes. Its last error says what was there instead.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Result<T, String>) -> T {
    let patience = std::env::var("OSB_TEST_PATIENCE").map_or(PATIENCE, |seconds| {
        Duration::from_secs(seconds.parse().unwrap())
    });
    let started = Instant::now();
    loop {
        match probe() {
            Ok(found) => return found,
            Err(instead) if started.elapsed() > patience => {
                panic!("gave up waiting for {what}; last seen: {instead}")
            }
            Err(_) => std::thread::sleep(
                (started.elapsed() / 5)
                    .clamp(Duration::from_millis(10), Duration::from_millis(200)),
            ),
        }
    }
}

#[track_caller]
pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()).ok_or_else(String::new));
}

/// A JSON merge patch.
pub fn merged(mut base: Value, patch: Value) -> Value {
    let (Some(fields), Value::Object(changes)) = (base.as_object_mut(), &patch) else {
        return patch;
    };
    for (key, change) in changes {
        let before = fields.remove(key).unwrap_or_default();
        if !change.is_null() {
            fields.insert(key.clone(), merged(before, change.clone()));
        }
    }
    base
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value
        .as_str()
        .unwrap_or_else(|| panic!("{value} is not a string"))
        .to_owned()
}

#[track_caller]
pub fn assert_contains(whole: &str, part: &str) {
    assert!(whole.contains(part), "{part:?} is not in {whole:?}");
}

/// A server on loopback that stops when this is dropped.
pub struct Served {
    pub address: SocketAddr,
    task: tokio::task::JoinHandle<()>,
}

impl Served {
    pub fn new(routes: axum::Router) -> Self {
        use axum::serve::ListenerExt;
        Self::on(routes, |listener| {
            listener.tap_io(|connection| connection.set_nodelay(true).unwrap_or_default())
        })
    }

    pub fn on<L: axum::serve::Listener<Addr = SocketAddr>>(
        routes: axum::Router,
        wrap: impl FnOnce(TcpListener) -> L,
    ) -> Self {
        let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (address, listener) = (listener.local_addr().unwrap(), wrap(listener));
        let routes = routes.layer(axum::extract::DefaultBodyLimit::disable());
        Self {
            address,
            task: RUNTIME.spawn(async { axum::serve(listener, routes).await.unwrap() }),
        }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub struct TlsListener(pub TcpListener, pub TlsAcceptor);

impl axum::serve::Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let (stream, peer) = self.0.accept().await.unwrap();
            if let Ok(stream) = self.1.accept(stream).await {
                return (stream, peer);
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

/// In a handler: closes the connection with no answer.
pub fn hang_up() -> ! {
    std::panic::resume_unwind(Box::new(()))
}
