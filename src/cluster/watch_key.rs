//! Names for things that can change, small enough to keep several for each object.

use std::{
    hash::{BuildHasher, Hash, RandomState},
    ops::RangeInclusive,
    sync::LazyLock,
};

use super::client::Kind;
use crate::api::Key;

/// Names an object, an index or a limit. It is a hash under a key that differs in each process, so nobody can arrange a collision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WatchKey(u64);

impl WatchKey {
    pub fn new(parts: impl Hash) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(HASHER.hash_one(parts))
    }

    pub fn object<K: Kind>(key: &Key) -> Self {
        Self::new((K::kind(&()), key))
    }

    /// All pairs that start with this key, in a sorted set of pairs.
    pub(super) fn with_any(self) -> RangeInclusive<(Self, Self)> {
        (self, Self(u64::MIN))..=(self, Self(u64::MAX))
    }

    /// Changes only when an object leaves this index.
    pub fn departures(self) -> Self {
        Self::new(("departures", self))
    }

    /// Changes only when this index gets its first member or loses its last.
    pub fn occupancy(self) -> Self {
        Self::new(("occupancy", self))
    }
}
