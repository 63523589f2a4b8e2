//! `unbind`: deletes a ServiceBinding.

use anyhow::Result;

use crate::cli::{
    flags::Global,
    kind::Kind,
    write::delete::{self, Removal},
};

pub async fn run(global: &Global, removal: Removal) -> Result<()> {
    let (session, binding) = delete::find(global, Kind::Binding, &removal).await?;
    let key = &binding.key;
    let secret = binding.secret_name();
    let question = if binding.is_retained() {
        format!(
            "Delete binding {key}? It has deletionPolicy: Retain, so its credentials stay valid and Secret {secret} stays."
        )
    } else {
        format!("Unbind {key}? This revokes its credentials and deletes Secret {secret}.")
    };
    delete::delete(global, &session, &removal, binding, &question).await
}
