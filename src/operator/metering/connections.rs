//! Serves one request on each connection. It uses hyper directly, since axum's server has no limits or deadlines.

use std::{convert::Infallible, sync::Arc, time::Duration};

use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{self, AsyncRead, AsyncWrite},
    net::TcpListener,
    time::timeout,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    receiver::Receiver,
    slots::{Slot, Slots},
};

const MAX_HEAD_BYTES: usize = 16 * 1024;
const HEAD_DEADLINE: Duration = Duration::from_secs(10);
const LINGER: Duration = Duration::from_secs(2);
/// At shutdown: how long a request may take to arrive, and then to be stored. The chart leaves 15 seconds for both.
const GRACE_TO_ARRIVE: Duration = Duration::from_secs(2);
const GRACE_TO_STORE: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, receiver: Arc<Receiver>, stop: CancellationToken) {
    let mut slots = Slots::new();
    let connections = TaskTracker::new();
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, _)) => {
                let Some(slot) = stop.run_until_cancelled(slots.take()).await else {
                    break;
                };
                let receiver = receiver.clone();
                connections.spawn(async move {
                    let served = serve_one(stream, &receiver, &slot);
                    slot.evicted.run_until_cancelled(served).await;
                });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection for usage reports");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }

    drop(listener);
    connections.close();
    let _ = timeout(GRACE_TO_ARRIVE, connections.wait()).await;
    slots.evict_all_unauthenticated();
    if timeout(GRACE_TO_STORE, connections.wait()).await.is_err() {
        tracing::warn!(
            reports = connections.len(),
            "giving up on usage reports in flight"
        );
    }
}

pub async fn serve_one(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    receiver: &Receiver,
    slot: &Slot,
) {
    let service =
        service_fn(
            |request| async move { Ok::<_, Infallible>(receiver.answer(request, slot).await) },
        );
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_DEADLINE)
        .max_buf_size(MAX_HEAD_BYTES)
        .keep_alive(false)
        // A report keeps its slot until it is stored, even if its sender hangs up. That bounds the writer's queues.
        .half_close(true)
        .serve_connection(TokioIo::new(&mut stream), service)
        .await;
    if served.is_err_and(|error| error.is_timeout()) || slot.is_authenticated() {
        return;
    }
    // Closing with unread data resets the connection, and the client would never see why it was refused.
    let _ = timeout(LINGER, io::copy(&mut stream, &mut io::sink())).await;
}
