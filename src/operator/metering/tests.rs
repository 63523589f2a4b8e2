//! What takes too long to wait for on a real clock.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use clap::Parser;
use kube::client::Body;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, sleep},
};

use super::{Metering, connections, ledger::Entry, listen, slots::Slots};
use crate::{api::Key, operator::flags::Command, protocol::exoscale::signature::Authorization};

/// An API server that gives `answer` for a URI, or hangs if there is none.
fn api_server(mut answer: impl FnMut(&str) -> Option<Value> + Send + 'static) -> kube::Client {
    let service = tower::service_fn(move |request: http::Request<Body>| {
        let answer = answer(&request.uri().to_string());
        async move {
            let Some(answer) = answer else {
                return std::future::pending().await;
            };
            let body = Body::from(answer.to_string().into_bytes());
            Ok::<_, Infallible>(http::Response::new(body))
        }
    });
    kube::Client::new(service, "default")
}

fn start(client: &kube::Client) -> Metering {
    let Command::Run(flags) = Command::parse_from(["osb-operator", "run"]) else {
        unreachable!()
    };
    let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
    Metering::start(listener, client, &flags, "test")
}

fn authorization(expires: i64) -> String {
    let signature = BASE64_STANDARD.encode([0; 32]);
    format!("EXO2-HMAC-SHA256 credential=k,expires={expires},signature={signature}")
}

#[tokio::test(start_paused = true)]
async fn a_request_that_stalls_is_given_up() {
    let receiver = start(&api_server(|_| None)).receiver();
    let request = format!(
        "POST /v1.alpha/metering:apply HTTP/1.1\r\nContent-Length: 2\r\nAuthorization: {}\r\n\r\n{{",
        authorization(1)
    );
    for (sent, status) in [(0, None), (20, None), (request.len(), Some("408"))] {
        let (mut vendor, stream) = tokio::io::duplex(4096);
        vendor.write_all(&request.as_bytes()[..sent]).await.unwrap();
        let slot = Slots::new().take().await;
        let served = connections::serve_one(stream, &receiver, &slot);
        let started = Instant::now();
        tokio::time::timeout(Duration::from_mins(1), served)
            .await
            .unwrap();
        let mut answer = String::new();
        vendor.read_to_string(&mut answer).await.unwrap();
        assert_eq!(answer.split(' ').nth(1), status);
        assert!((9..=12).contains(&started.elapsed().as_secs()));
    }
}

#[tokio::test(start_paused = true)]
async fn keys_are_listed_again_after_a_restore_of_etcd_that_no_watch_notices() {
    let (version, lists) = (Arc::new(AtomicUsize::new(9)), Arc::new(AtomicUsize::new(0)));
    let (newest, counter) = (version.clone(), lists.clone());
    let _metering = start(&api_server(move |uri| {
        counter.fetch_add(uri.contains("/secrets?limit").into(), Relaxed);
        let metadata = json!({"resourceVersion": newest.load(Relaxed).to_string()});
        (!uri.contains("watch=true")).then(|| json!({"metadata": metadata, "items": []}))
    }));
    sleep(Duration::from_secs(45)).await;
    assert_eq!(lists.load(Relaxed), 1);
    version.store(5, Relaxed);
    sleep(Duration::from_secs(30)).await;
    assert_eq!(lists.load(Relaxed), 2);
}

#[tokio::test(start_paused = true)]
async fn few_reports_wait_for_a_write_that_hangs() {
    let writer = start(&api_server(|_| None)).receiver().writer.clone();
    let signed = Authorization::parse(authorization(1_800_000_000).as_bytes()).unwrap();
    let seconds_to_refuse = async |broker: &str, delay: u64| {
        sleep(Duration::from_secs(delay)).await;
        let (broker, started) = (Key::new("team", broker), Instant::now());
        let verdict = writer.store(&broker, Entry::new(&signed, Vec::new())).await;
        assert_eq!(verdict.unwrap_err().status, 503);
        started.elapsed().as_secs()
    };
    let burst = futures::future::join_all((0..200).map(|_| seconds_to_refuse("a", 0)));
    let (mut burst, late, other) =
        tokio::join!(burst, seconds_to_refuse("a", 2), seconds_to_refuse("b", 2));
    burst.sort_unstable();
    assert_eq!((burst[0], burst[167]), (3, 3));
    assert!(burst[168] >= 15);
    assert_eq!((late, other), (0, 15));
}

#[tokio::test(start_paused = true)]
async fn an_unknown_key_is_forbidden_only_while_the_watches_are_up() {
    let is_up = Arc::new(AtomicBool::new(true));
    let answers = is_up.clone();
    let metering = start(&api_server(move |uri| {
        let list = json!({"metadata": {"resourceVersion": "1"}, "items": []});
        (answers.load(Relaxed) && !uri.contains("watch=true")).then_some(list)
    }));
    let signed = Authorization::parse(authorization(1).as_bytes()).unwrap();
    let (receiver, slot) = (metering.receiver(), Slots::new().take().await);
    for (up, status) in [(true, 403), (false, 503), (true, 403)] {
        is_up.store(up, Relaxed);
        // Longer than the interval between two lists.
        sleep(Duration::from_mins(70)).await;
        let verdict = receiver.directory.signer(&signed, b"", &slot).await;
        assert_eq!(verdict.unwrap_err().status, status);
    }
}
