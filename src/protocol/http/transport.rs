//! Puts one request on the wire, and says why there is no reply if there is none.

use std::{sync::Arc, time::Duration};

use reqwest::{Client, RequestBuilder};

use super::{reply::Reply, tls};
use crate::{
    protocol::outcome::{Cause, Failure, Outcome},
    util::text,
};

/// Asked right before each request, so that a process that has stopped leading starts none.
pub type LeaderCheck = Arc<dyn Fn() -> bool + Send + Sync>;

/// Why there is no reply.
pub enum Silence {
    /// The request never left, so nothing has changed.
    Unsent(Failure),
    /// The request may have arrived.
    Unanswered(Failure),
}

impl Silence {
    /// The failure, for a request of which it does not matter whether it arrived.
    pub fn failure(self) -> Failure {
        match self {
            Self::Unsent(failure) | Self::Unanswered(failure) => failure,
        }
    }

    /// The outcome of a request that changes something, given what a lost answer means for it.
    pub fn outcome(self, unanswered: fn(Failure) -> Outcome) -> Outcome {
        match self {
            Self::Unsent(failure) => Outcome::Retry(failure),
            Self::Unanswered(failure) => unanswered(Failure {
                may_still_act: true,
                ..failure
            }),
        }
    }
}

/// Sends requests as they are given: to a broker, or to its token endpoint.
pub struct Transport {
    pub client: Client,
    pub timeout: Duration,
    pub leader_check: LeaderCheck,
}

impl Transport {
    /// Sends one request if this process still leads, and reads at most `limit` bytes. `peer` is for messages.
    pub async fn exchange(
        &self,
        request: RequestBuilder,
        limit: usize,
        peer: &str,
    ) -> Result<Reply, Silence> {
        if !(self.leader_check)() {
            return Err(Silence::Unsent(Failure::new(
                Cause::NotLeader,
                "the operator's Lease expired before it sent the request",
            )));
        }
        match request.timeout(self.timeout).send().await {
            Ok(response) => Ok(Reply::read(response, limit).await),
            Err(error) => Err(self.silence(&error.without_url(), peer)),
        }
    }

    /// Tells a request that never left from one whose answer was lost.
    fn silence(&self, error: &reqwest::Error, peer: &str) -> Silence {
        let cause = text::with_causes(error);
        // Under TLS 1.3 a refused client certificate shows only after the handshake, yet no request was read.
        if error.is_connect() || error.is_builder() || cause.contains("received fatal alert") {
            let advice =
                tls::explain(&cause).unwrap_or("check its URL, TLS settings and the network");
            Silence::Unsent(Failure::new(
                Cause::Unreachable,
                format!("cannot reach {peer}; {advice} ({cause})"),
            ))
        } else if error.is_timeout() {
            let limit = crate::util::duration::Period(self.timeout);
            Silence::Unanswered(Failure::new(
                Cause::Timeout,
                format!("{peer} did not answer within {limit} (the broker's spec.timeout)"),
            ))
        } else {
            Silence::Unanswered(Failure::new(
                Cause::NoAnswer,
                format!("the connection to {peer} broke ({cause})"),
            ))
        }
    }
}
