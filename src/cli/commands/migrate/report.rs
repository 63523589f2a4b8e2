//! Prints a migration.

use super::{
    legacy,
    migration::{Duplicate, Migration, Move, Unmoved},
    obstacles,
};
use crate::{
    api::Key,
    cli::{
        json::{key_of, text_at},
        kind::Kind,
        terminal::{self, Table},
    },
};

pub fn print(plan: &Migration) {
    if !plan.broker_groups.is_empty() || !plan.duplicates.is_empty() {
        let mut table = Table::default();
        table.row(["STEP", "KIND", "NAME", "ID", "DETAIL"]);
        for moved in plan.moves() {
            let step = match (moved.exists, moved.kind) {
                (true, _) => "reuse",
                (false, Kind::Broker) => "create",
                (false, _) => "adopt",
            };
            table.row([
                step,
                &moved.kind.name(),
                &shown(&key_of(&moved.new)),
                legacy::id(moved.old),
                &detail(moved),
            ]);
        }
        for duplicate in &plan.duplicates {
            table.row([
                "remove",
                &duplicate.kind.name(),
                &shown(&key_of(duplicate.old)),
                legacy::id(duplicate.old),
                "only Service Catalog's duplicate",
            ]);
        }
        table.print();
    }
    for line in remarks(plan) {
        terminal::say(&line);
    }
}

/// What the user should know of the objects that move, then why the others stay.
pub fn remarks(plan: &Migration) -> Vec<String> {
    let mut lines = Vec::new();
    for moved in plan.moves() {
        let kind = text_at(moved.old, "/kind");
        let name = shown(&key_of(moved.old));
        for remark in &moved.remarks {
            lines.push(format!("note: {kind} {name}: {remark}"));
        }
    }
    lines.extend(plan.duplicates.iter().map(duplicate_warning));
    for unmoved in &plan.left {
        lines.push(format!("stays: {}", describe(unmoved)));
    }
    lines
}

fn duplicate_warning(duplicate: &Duplicate) -> String {
    let kind = duplicate.kind.name();
    let (fact, danger) = match (&duplicate.holder, duplicate.kind) {
        (None, _) => (
            "is a copy of one that has moved and was later deleted".into(),
            "Service Catalog's controller would order it again",
        ),
        (Some(holder), Kind::Instance) => (
            format!("has the same ID as the operator's {kind} {holder}"),
            "If it is deleted with kubectl, Service Catalog's controller destroys the live instance",
        ),
        (Some(holder), _) => (
            format!("has the same ID as the operator's {kind} {holder}"),
            "If it is deleted with kubectl, Service Catalog's controller revokes the live credentials",
        ),
    };
    let warning = format!(
        "warning: Service Catalog's {kind} {} {fact}. {danger}. Keep that controller stopped; migrate --apply removes the \
         duplicate without calling the broker",
        key_of(duplicate.old)
    );
    if duplicate.holder.is_some() {
        return warning;
    }
    format!(
        "{warning}. {}. To keep managing it, {}",
        obstacles::MAY_BE_RETAINED,
        obstacles::adopt_by_hand(duplicate.old)
    )
}

pub fn describe(left: &Unmoved) -> String {
    format!("{} {}: {}", left.kind, shown(&left.key), left.why)
}

fn detail(moved: &Move) -> String {
    let text = |pointer| text_at(&moved.new, pointer);
    match moved.kind {
        Kind::Broker => text("/spec/url").into(),
        Kind::Instance => format!("{}/{}", text("/spec/service"), text("/spec/plan")),
        _ if moved.new.pointer("/spec/secret/template").is_some() => {
            format!(
                "Secret {}, with a template",
                legacy::secret_of(moved.old).name
            )
        }
        _ => format!("Secret {}", legacy::secret_of(moved.old).name),
    }
}

fn shown(key: &Key) -> String {
    key.to_string().trim_start_matches('/').into()
}
