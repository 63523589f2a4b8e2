//! Makes a binding's writes to the real cluster.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    workloads,
    write::{SecretPut, Write},
};
use crate::{
    api::{Condition, Key, Reason, ServiceBinding, Workload},
    cluster::ApiError,
    engine::{Pass, WriteTo, write::WriteOutcome},
};

/// After that, status says what is wrong, and the answer stays in memory for a later pass.
const MAX_WAIT_TO_STORE: Duration = Duration::from_mins(2);

pub async fn apply(
    pass: &Pass<'_>,
    object: &ServiceBinding,
    write: &Write,
) -> Result<WriteOutcome, ApiError> {
    match write {
        // The answer is nowhere else, so even a process that is shutting down waits to store it.
        Write::StoreAnswer { put, .. } => {
            pass.outlast_outage(MAX_WAIT_TO_STORE, || put_secret(pass, put))
                .await
        }
        Write::LabelAnswer(put) | Write::DeliverSecret { put, .. } => put_secret(pass, put).await,
        Write::DeleteSecret(secret) => pass.delete_secret(secret).await,
        Write::Restart { workload, digest } => restart(pass, object, workload, digest).await,
    }
}

/// A Secret that is replaced goes only once the new one is known to be valid.
async fn put_secret(pass: &Pass<'_>, put: &SecretPut) -> Result<WriteOutcome, ApiError> {
    if let Some(old) = &put.replaces {
        // That the name is taken is the last thing that the API server checks.
        match pass
            .write(WriteTo::OtherObject, pass.context.api.dry_run(&*put.secret))
            .await
        {
            Ok(_) | Err(ApiError::Conflict) => {}
            Err(error) => return Err(error),
        }
        pass.delete_secret(old).await?;
    }
    pass.put_secret(&put.secret).await
}

/// The digest in the Pod template makes a repeat after a crash restart nothing.
async fn restart(
    pass: &Pass<'_>,
    object: &ServiceBinding,
    workload: &Workload,
    digest: &str,
) -> Result<WriteOutcome, ApiError> {
    let binding = Key::of(&object.metadata);
    let path = workload.path(&binding.namespace);
    let annotation = workloads::restart_annotation(&binding);
    let changes =
        json!({"spec": {"template": {"metadata": {"annotations": {&annotation: digest}}}}});
    let event = match pass
        .write(
            WriteTo::OtherObject,
            pass.context.api.patch::<Value>(&path, &changes),
        )
        .await
    {
        Ok(stored) if workloads::restarted_for(&binding, &stored) != Some(digest) => {
            return Ok(WriteOutcome::done_if(
                false,
                &format!("the annotation {annotation}"),
            ));
        }
        Ok(_) => Condition::normal(
            Reason::Restarted,
            format!("{workload} is restarting to use the changed Secret"),
        ),
        Err(ApiError::NotFound(_)) => Condition::warning(
            Reason::WorkloadNotFound,
            format!("{workload} in spec.rollout does not exist"),
        ),
        Err(error) => return Err(error),
    };
    pass.context.events.publish(object, &event);
    Ok(WriteOutcome::Done)
}
