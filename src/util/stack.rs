//! A stack for libraries that recurse as deep as their input is long. Overflowing one would end the process.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tokio::runtime::{Handle, RuntimeFlavor};

/// Only the pages that are touched cost memory, and only until the work is done.
const BYTES: usize = 256 << 20;

/// Runs `work` on a large stack. `None` if it panics, or there is no room for the stack.
pub fn on_large_stack<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(|| stacker::grow(BYTES, work))).ok()
}

/// As [`on_large_stack`], for work that has no bound on its time. The thread's other tasks move to another meanwhile.
pub fn aside_on_large_stack<T>(work: impl FnOnce() -> T) -> Option<T> {
    let can_move_tasks = Handle::try_current()
        .is_ok_and(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread);
    if can_move_tasks {
        tokio::task::block_in_place(|| on_large_stack(work))
    } else {
        on_large_stack(work)
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::mpsc, time::Duration};

    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn other_tasks_go_on_during_long_work() {
        let waits_for_another_task = tokio::spawn(async {
            let (sender, receiver) = mpsc::channel();
            tokio::spawn(async move { sender.send(()) });
            aside_on_large_stack(|| receiver.recv_timeout(Duration::from_secs(30)))
        });
        assert_eq!(waits_for_another_task.await.unwrap(), Some(Ok(())));
    }
}
