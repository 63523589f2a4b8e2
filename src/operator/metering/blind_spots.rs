//! Whether a good API key may be missing from memory, so that an unknown key should get 503 and not 403. No I/O.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use tokio::time::Instant;

use super::follow::Phase;

/// A tenant can remove the operator's Role from its namespace, or delete the namespace. So a refusal there counts only
/// for this long, and only once in each `TENANT_INTERVAL`.
const TENANT_GRACE: Duration = Duration::from_secs(30);
const TENANT_INTERVAL: Duration = Duration::from_mins(10);

/// A namespace, or `None` for the whole cluster.
type Scope = Option<String>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Watched {
    Brokers,
    Secrets,
}

#[derive(Default)]
pub struct BlindSpots {
    own_namespace: String,
    /// The watches that have no complete list, as during an outage.
    listing: HashSet<(Scope, Watched)>,
    forbidden_watches: HashSet<(Scope, Watched)>,
    refused_reads: HashSet<Scope>,
    has_failed_reads: bool,
    grace_started: HashMap<Scope, Instant>,
}

impl BlindSpots {
    pub fn new(own_namespace: &str) -> Self {
        Self {
            own_namespace: own_namespace.to_owned(),
            ..Self::default()
        }
    }

    /// A forbidden watch stays so until a list succeeds, although it begins a list at every attempt.
    pub fn set_watch(&mut self, scope: Option<&str>, watched: Watched, phase: Phase, now: Instant) {
        let watch = (scope.map(str::to_owned), watched);
        if phase != Phase::Current && self.forbidden_watches.contains(&watch) {
            return;
        }
        self.listing.remove(&watch);
        self.forbidden_watches.remove(&watch);
        match phase {
            Phase::Listing => {
                self.listing.insert(watch);
            }
            Phase::Forbidden => {
                self.start_grace(watch.0.clone(), now);
                self.forbidden_watches.insert(watch);
            }
            Phase::Current => {}
        }
    }

    /// Takes the result of the latest round of reading Secrets.
    pub fn set_reads(&mut self, refused: HashSet<Scope>, has_failed: bool, now: Instant) {
        let before = std::mem::take(&mut self.refused_reads);
        for scope in refused.difference(&before) {
            self.start_grace(scope.clone(), now);
        }
        self.refused_reads = refused;
        self.has_failed_reads = has_failed;
    }

    fn start_grace(&mut self, scope: Scope, now: Instant) {
        let started = self.grace_started.entry(scope).or_insert(now);
        if now - *started >= TENANT_INTERVAL {
            *started = now;
        }
    }

    pub fn is_listing(&self) -> bool {
        !self.listing.is_empty()
    }

    pub fn may_hide_a_key(&self, now: Instant) -> bool {
        let counts = |scope: &Scope| {
            let is_tenants = scope
                .as_ref()
                .is_some_and(|name| *name != self.own_namespace);
            let started = self.grace_started.get(scope);
            !is_tenants || started.is_some_and(|started| now - *started < TENANT_GRACE)
        };
        let forbidden = self.forbidden_watches.iter().map(|(scope, _)| scope);
        self.has_failed_reads
            || self.is_listing()
            || forbidden.chain(&self.refused_reads).any(counts)
    }
}

#[cfg(test)]
mod tests {
    use super::{Phase::*, *};

    #[test]
    fn only_a_tenants_refusals_stop_counting() {
        let start = Instant::now();
        for (scope, is_tenants) in [(None, false), (Some("own"), false), (Some("team"), true)] {
            let mut spots = BlindSpots::new("own");
            for (seconds, phase, hides_a_key) in [
                (0, Listing, true),
                (1, Current, false),
                (2, Forbidden, true),
                (40, Listing, !is_tenants),
                (41, Current, false),
                (42, Forbidden, !is_tenants),
                (700, Forbidden, !is_tenants),
                (701, Current, false),
                (702, Forbidden, true),
                (703, Current, false),
            ] {
                let now = start + Duration::from_secs(seconds);
                spots.set_watch(scope, Watched::Brokers, phase, now);
                assert_eq!(
                    spots.may_hide_a_key(now),
                    hides_a_key,
                    "{scope:?} {seconds}"
                );
            }
            for (seconds, hides_a_key) in [(2000, true), (2700, !is_tenants)] {
                let now = start + Duration::from_secs(seconds);
                spots.set_reads([scope.map(str::to_owned)].into(), false, now);
                assert_eq!(
                    spots.may_hide_a_key(now),
                    hides_a_key,
                    "{scope:?} {seconds}"
                );
            }
        }
    }
}
