//! The files that `--apply` writes.

use std::{
    fmt::Write as _,
    fs::OpenOptions,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::{inventory::Inventory, manifests};
use crate::util::document;

/// Where the files go. The other two are named after the backup.
pub struct Files {
    pub backup: PathBuf,
    pub webhooks: PathBuf,
    pub manifests: PathBuf,
}

impl Files {
    pub fn new(backup: Option<PathBuf>) -> Self {
        let backup = backup.unwrap_or_else(|| {
            let time = jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ");
            format!("service-catalog-{time}.json").into()
        });
        let beside = |ending: &str| {
            let mut name = backup.file_stem().unwrap_or_default().to_owned();
            name.push(ending);
            backup.with_file_name(name)
        };
        Self {
            webhooks: beside("-webhooks.yaml"),
            manifests: beside("-manifests.yaml"),
            backup,
        }
    }

    /// Saves everything that the migration changes or deletes. The webhook configurations also get a file of their own,
    /// since they are the only part that is safe to create again.
    pub fn back_up(&self, inventory: &Inventory) -> Result<()> {
        let unchanged = |path: &Path| {
            format!(
                "cannot create {}, so nothing was changed (choose another name with --backup)",
                path.display()
            )
        };
        let backup = serde_json::to_string_pretty(&inventory.backup())?;
        create(&self.backup, &backup).with_context(|| unchanged(&self.backup))?;
        if inventory.webhooks.is_empty() {
            return Ok(());
        }
        let webhooks = inventory.webhooks.iter().map(|(_, saved)| creatable(saved));
        create_yaml(&self.webhooks, &webhooks.collect::<Vec<_>>(), |_| None)
            .with_context(|| unchanged(&self.webhooks))
    }

    pub fn save_manifests(&self, inventory: &Inventory, moved: &[Value]) -> Result<()> {
        let comment = |manifest: &Value| manifests::note_on_kept_broker(inventory, manifest);
        create_yaml(&self.manifests, moved, comment)
            .with_context(|| format!("cannot create {}", self.manifests.display()))
    }
}

/// The object without the metadata that the API server sets.
fn creatable(saved: &Value) -> Value {
    let mut object = saved.clone();
    object["metadata"] = json!({});
    for field in ["name", "labels", "annotations"] {
        if let Some(value) = saved["metadata"].get(field) {
            object["metadata"][field] = value.clone();
        }
    }
    object
}

fn create_yaml(
    path: &Path,
    objects: &[Value],
    comment: impl Fn(&Value) -> Option<String>,
) -> Result<()> {
    let mut text = String::new();
    for object in objects {
        text += "---\n";
        if let Some(comment) = comment(object) {
            writeln!(text, "# {comment}")?;
        }
        text += &document::to_yaml(object)?;
    }
    create(path, &text)
}

/// Never overwrites, since a later run's backup lacks what an earlier run has moved. Only the user can read the file.
fn create(path: &Path, text: &str) -> Result<()> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.open(path)?;
    file.write_all(text.as_bytes())?;
    Ok(file.sync_all()?)
}
