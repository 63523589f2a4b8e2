//! What is worth remembering about an object between passes, but not worth a write. Losing it is always safe.

use std::time::Duration;

use jiff::Timestamp;

use super::write::WriteLog;
use crate::{
    api::{Condition, Reason},
    util::text::Redactor,
};

const MAX_MISTAKES: usize = 8;

/// The in-memory state of one object. A controller can keep more in its own `Controller::OwnMemory`.
#[derive(Clone, Default, PartialEq)]
pub struct Memory {
    pub next_poll: Option<Timestamp>,
    pub next_recheck: Option<Timestamp>,
    /// Why the last poll or recheck brought no valid answer.
    pub read_failure: Option<Condition>,
    /// A controller asks it before it decides on a write, so that it can go on with what does not depend on that.
    pub writes: WriteLog,
    /// The catalog says that the broker can be asked for things, but it will not answer.
    pub cannot_fetch: bool,
    /// The broker's catalog is to be read again after this pass.
    pub catalog_is_outdated: bool,
    /// Events to publish after this pass, for what passes too quickly to show in conditions.
    pub events: Vec<Condition>,
    /// The interval that `next_recheck` was planned with.
    pub(super) recheck_interval: Option<Duration>,
    /// How many polls in a row the broker has refused.
    pub(super) refused_polls: u32,
    /// When each abandoned ID, by its counter, is deleted again.
    pub(super) next_deletes: Vec<(u32, Timestamp)>,
    /// The last status write was refused, and an Event has said so.
    pub(super) status_is_refused: bool,
    /// Since when a new object has been waiting without a status.
    pub(super) quiet_since: Option<Timestamp>,
    /// The secret parameters of the last two requests, which the broker may echo after they have changed.
    pub(super) sent_secrets: Option<[Redactor; 2]>,
    /// The mistakes in its annotations and labels that an Event has named.
    pub(super) named_mistakes: Vec<String>,
}

impl Memory {
    /// Has an Event published for each mistake that is new.
    pub(super) fn warn_of(&mut self, mut mistakes: Vec<String>) {
        mistakes.truncate(MAX_MISTAKES);
        for mistake in &mistakes {
            if !self.named_mistakes.contains(mistake) {
                self.events
                    .push(Condition::warning(Reason::InvalidAnnotation, mistake));
            }
        }
        self.named_mistakes = mistakes;
    }
}
