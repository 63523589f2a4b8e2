//! A stack for libraries that recurse as deep as their input is long. Overflowing one would end the process.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Only the pages that are touched cost memory, and only until the work is done.
const BYTES: usize = 256 << 20;

/// Runs `work` on a large stack. `None` if it panics, or there is no room for the stack.
pub fn on_large_stack<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(|| stacker::grow(BYTES, work))).ok()
}
