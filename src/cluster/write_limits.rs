//! Limits on the writes in flight in each namespace, so that an admission webhook that hangs there delays no other.

use std::pin::pin;

use tokio::sync::{Semaphore, watch};

use super::{client::SLOW_WRITE, watch_key::WatchKey};
use crate::util::shared_values::SharedValues;

const MAX_IN_FLIGHT: usize = 12;

struct Group {
    in_flight: Semaphore,
    /// Whether its latest write was slow.
    is_slow: watch::Sender<bool>,
}

/// The groups of writes that are in flight.
#[derive(Default)]
pub struct WriteLimits(SharedValues<WatchKey, Group>);

impl WriteLimits {
    /// Runs `write` in its turn among those of its `group`. Calls `on_slow` as soon as that group's writes are slow.
    pub async fn run<T>(
        &self,
        group: WatchKey,
        write: impl Future<Output = T>,
        on_slow: impl FnOnce(),
    ) -> T {
        let group = self.0.get_or(group, || Group {
            in_flight: Semaphore::new(MAX_IN_FLIGHT),
            is_slow: watch::Sender::new(false),
        });
        let mut is_slow = group.is_slow.subscribe();
        let until_slow = async { is_slow.wait_for(|is_slow| *is_slow).await.is_ok() };
        let mut in_turn = pin!(group.run(write));
        tokio::select! {
            result = &mut in_turn => return result,
            _ = until_slow => on_slow(),
        }
        in_turn.await
    }
}

impl Group {
    async fn run<T>(&self, write: impl Future<Output = T>) -> T {
        let _permit = self.in_flight.acquire().await;
        let mut write = Box::pin(write);
        let in_time = tokio::time::timeout(SLOW_WRITE, &mut write).await;
        self.is_slow.send_replace(in_time.is_err());
        match in_time {
            Ok(result) => result,
            Err(_) => write.await,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, future::pending};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn writes_that_hang_step_aside_and_delay_no_other_group() {
        let limits = WriteLimits::default();
        let (started, stepped_aside) = (Cell::new(0), Cell::new(0));
        let hang = || async {
            started.set(started.get() + 1);
            pending::<()>().await;
        };
        let hanging = (0..30).map(|_| {
            limits.run(WatchKey::new("a"), hang(), || {
                stepped_aside.set(stepped_aside.get() + 1);
            })
        });
        let other = async {
            tokio::time::sleep(SLOW_WRITE * 2).await;
            limits
                .run(WatchKey::new("b"), async {}, || panic!("b is not slow"))
                .await;
        };
        tokio::select! {
            _ = futures::future::join_all(hanging) => unreachable!(),
            () = other => assert_eq!((started.get(), stepped_aside.get()), (MAX_IN_FLIGHT, 30)),
        }
    }
}
