//! What the user is told to do before and after a migration.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    adopted_plans,
    files::Files,
    inventory::Inventory,
    manifests,
    migration::{InstanceGroup, Migration},
};
use crate::{
    api::names,
    cli::{
        gitops::Owner,
        invocation,
        json::{key_of, text_at},
        shell,
        terminal::tell,
    },
};

/// Says that new orders identify the cluster and the namespace otherwise than adopted instances do.
pub fn tell_about_guids(inventory: &Inventory, plan: &Migration) {
    let mut groups = plan.broker_groups.iter();
    if groups.all(|group| group.instance_groups.is_empty()) {
        return;
    }
    let id = &inventory.cluster_id;
    let in_use = inventory.new_instances.values().find_map(|instance| {
        let origin = instance["metadata"]["annotations"][names::ORIGIN].as_str()?;
        Some(origin.split_once('/')?.0)
    });
    match in_use {
        None => tell(&format!(
            "note: brokers know this cluster by the organization GUID {id}. To send the same GUID with new orders, install \
             the operator with the chart value clusterID={0} (the operator's flag --cluster-id={0}). Do that before you run --apply \
             or order anything, and never change it afterwards",
            shell::quote(id)
        )),
        Some(own) if own != id => tell(&format!(
            "note: migrated instances keep the organization GUID {id}, but new orders carry the operator's cluster ID, \
             {own}. Do not change the operator's --cluster-id now, because its existing instances depend on it"
        )),
        Some(_) => {}
    }
    tell(
        "note: migrated instances keep their namespace's UID as their space GUID, but new orders in the same namespace \
         carry another one. This matters only if a broker groups or bills instances by space",
    );
}

/// The objects that the migration deletes or edits.
fn touched<'a>(inventory: &'a Inventory, plan: &Migration<'a>) -> Vec<&'a Value> {
    let mut touched = Vec::new();
    for group in &plan.broker_groups {
        if !group.keeps_old_broker {
            touched.push(group.broker.old);
        }
        let wanted = &group.broker.new;
        if let Some(existing) = inventory.new_brokers.get(&key_of(wanted))
            && adopted_plans::changes(existing, wanted)
        {
            touched.push(existing);
        }
        let moves = group.instance_groups.iter().flat_map(InstanceGroup::moves);
        touched.extend(moves.map(|moved| moved.old));
    }
    touched.extend(plan.duplicates.iter().map(|duplicate| duplicate.old));
    touched
}

/// Warns once for each GitOps tool and Helm release that would put back what the migration deletes or edits.
pub fn warn_of_owners(inventory: &Inventory, plan: &Migration) {
    let touched = touched(inventory, plan);
    let webhooks = inventory.webhooks.iter().map(|(_, webhook)| webhook);
    let all = touched.iter().copied().chain(webhooks);
    for owner in all.filter_map(Owner::of).collect::<BTreeSet<_>>() {
        tell(&format!(
            "warning: some objects that the migration deletes or edits are managed by {owner}. Its next sync would put \
             them back, so suspend it until Git has the new manifests"
        ));
        owner.tell_about_guards();
    }
    let release = |object| text_at(object, "/metadata/annotations/meta.helm.sh~1release-name");
    let releases: BTreeSet<_> = touched.into_iter().map(release).collect();
    for release in releases.into_iter().filter(|name| !name.is_empty()) {
        tell(&format!(
            "warning: some objects that the migration deletes or edits belong to the Helm release {release}. Do not \
             upgrade it until its chart has the new manifests, and then run helm upgrade with --take-ownership. Never \
             roll it back to a revision from before that: Helm would delete the new objects, which destroys their data"
        ));
    }
}

/// Comes before the first change, so that the user has it even if the run is interrupted.
pub fn tell_about_backup(inventory: &Inventory, files: &Files) {
    tell(&format!(
        "Saved the old objects and their Secrets to {}. Keep this file private, because it contains credentials.",
        files.backup.display()
    ));
    tell(
        "Never create objects from that file: they would have the IDs of live instances, which Service Catalog could \
         then order again or deprovision. To go back, see \"Going back to Service Catalog\" in the manual.",
    );
    if !inventory.webhooks.is_empty() {
        tell(&format!(
            "Saved Service Catalog's webhook configurations to {}.",
            files.webhooks.display()
        ));
    }
}

/// The command that prints the manifests of this run's namespaces. `cluster_id` is what the user has passed.
pub fn manifests_command(inventory: &Inventory, cluster_id: Option<&str>) -> String {
    let mut line = "kubectl osb migrate -o yaml".to_owned();
    for (flag, value) in [
        ("-n", inventory.only.as_deref()),
        ("--cluster-id", cluster_id),
    ] {
        if let Some(value) = value {
            line = format!("{line} {flag} {}", shell::quote(value));
        }
    }
    invocation::command(&line)
}

pub fn tell_about_manifests(files: &Files, command: &str) {
    tell(&format!(
        "Saved the new manifests to {}. In Git, replace the old manifest of each object in that file, and keep all others. \
         If Helm installs them, run helm upgrade with --take-ownership once (Helm 3.17 or later). To print them again, \
         run: {command}",
        files.manifests.display()
    ));
}

/// Tells the printed manifests that are only planned from those that belong in Git.
pub fn warn_of_unmoved(plan: &Migration, moved: &[Value]) {
    let moved: BTreeSet<_> = moved.iter().map(manifests::name).collect();
    let mut unmoved: Vec<_> = plan
        .moves()
        .map(|planned| manifests::name(&planned.new))
        .collect();
    unmoved.retain(|name| !moved.contains(name));
    if unmoved.is_empty() {
        return;
    }
    tell(
        "warning: these objects have not moved yet, so their manifests are only a preview. Keep their old manifests in \
         Git: if an old object is pruned, Service Catalog deprovisions or unbinds it",
    );
    for (kind, key) in unmoved {
        tell(&format!("  {kind} {key}"));
    }
}

pub fn tell_about_kept_brokers(inventory: &Inventory, moved: &[Value]) {
    for manifest in moved {
        if let Some(note) = manifests::note_on_kept_broker(inventory, manifest) {
            tell(&format!("note: {note}"));
        }
    }
}

pub fn warn_against_restart(dangers: &[&Value]) {
    tell(
        "warning: do not start the controller of Service Catalog, and do not delete these old objects with kubectl. They \
         are duplicates, through which it could destroy live data or order it again. See \"Duplicates\" in the manual",
    );
    for old in dangers {
        tell(&format!("  {} {}", text_at(old, "/kind"), key_of(old)));
    }
}

/// For a run after which Service Catalog still has objects.
pub fn tell_about_restart(inventory: &Inventory, files: &Files) {
    if inventory.webhooks.is_empty() {
        tell(
            "If you start Service Catalog's controller again, first restore its webhook configurations: use kubectl \
             apply on the file ending in -webhooks.yaml that an earlier run saved.",
        );
        return;
    }
    let command = invocation::command(&format!(
        "kubectl apply -f {}",
        shell::quote(&files.webhooks.to_string_lossy())
    ));
    tell(
        "If you start Service Catalog's controller again, first restore its webhook configurations:",
    );
    tell(&format!("  {command}"));
}
