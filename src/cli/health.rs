//! How an object is doing, summed up from its conditions.

use std::fmt;

use serde::{Serialize, Serializer};

use super::terminal::Colour;
use crate::api::Reason;

/// An object's conditions in one word.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum State {
    Ready,
    /// At rest and not usable, as when it is suspended.
    Idle,
    Reconciling,
    Stalled,
    /// The user may not read it, and it is the cause of a problem.
    Unknown,
    /// The user may not read it, which is normal for a shared broker.
    NotShown,
}

impl State {
    pub fn colour(self) -> Option<Colour> {
        match self {
            Self::Ready => Some(Colour::Green),
            Self::Reconciling => Some(Colour::Yellow),
            Self::Stalled => Some(Colour::Red),
            Self::Idle | Self::Unknown | Self::NotShown => None,
        }
    }

    pub fn is_at_rest(self) -> bool {
        matches!(self, Self::Ready | Self::Idle)
    }
}

/// What `tree`, `why` and `--wait` show of an object.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Health {
    pub state: State,
    pub reason: HealthReason,
    pub message: String,
}

impl Health {
    pub fn new(state: State, reason: HealthReason, message: &str) -> Self {
        Self {
            state,
            reason,
            message: message.into(),
        }
    }

    /// The operator's reason, if it gave one that this version knows.
    pub fn reported(&self) -> Option<Reason> {
        match self.reason {
            HealthReason::Reported(reason) => Some(reason),
            _ => None,
        }
    }

    pub fn missing() -> Self {
        Self::new(State::Stalled, HealthReason::Missing, "it does not exist")
    }

    pub fn not_shown() -> Self {
        Self::new(
            State::NotShown,
            HealthReason::NotShown,
            "its status is visible to its owner",
        )
    }

    pub fn hidden(advice: &str) -> Self {
        Self::new(State::Unknown, HealthReason::Forbidden, advice)
    }
}

impl fmt::Display for Health {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}: {}", self.reason, self.message)
    }
}

/// The cause of a state in one word: the operator's, or one that the plugin works out itself.
#[derive(Clone, Debug, PartialEq)]
pub enum HealthReason {
    Reported(Reason),
    /// Written by a newer operator, and shown as it is.
    Unrecognized(String),
    Paused,
    /// Status is about an older version of the spec.
    NotObserved,
    Missing,
    /// The user may not read the object.
    Forbidden,
    NotShown,
    /// A binding's Secret exists.
    Delivered,
}

impl HealthReason {
    pub fn from_condition(name: &str) -> Self {
        match Reason::parse(name) {
            Some(reason) => Self::Reported(reason),
            None => Self::Unrecognized(name.into()),
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Reported(reason) => reason.name(),
            Self::Unrecognized(name) => name,
            Self::Paused => "Paused",
            Self::NotObserved => "NotObserved",
            Self::Missing => "Missing",
            Self::Forbidden => "Forbidden",
            Self::NotShown => "NotShown",
            Self::Delivered => "Delivered",
        }
    }
}

impl fmt::Display for HealthReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl Serialize for HealthReason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
