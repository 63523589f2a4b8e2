//! Notices that etcd has been restored. A watch does so by itself, unless a proxy has hidden the outage from it.

use std::time::Duration;

use crate::{
    api::ServiceBroker,
    cluster::{Api, Relisting},
};

const INTERVAL: Duration = Duration::from_secs(30);

/// Runs for ever, and makes the watches that share `relisting` list again after each restore.
pub async fn relist_after_each(api: Api, namespace: String, relisting: Relisting) {
    let mut last_version = None;
    loop {
        if let Ok(version @ Some(_)) = api.newest_version::<ServiceBroker>(&namespace).await {
            if version < last_version {
                tracing::warn!(
                    "resource versions have gone back, as after a restore of etcd; listing everything again"
                );
                relisting.now.notify_waiters();
            }
            last_version = version;
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
