//! The report as tables.

use super::report::{Report, Row, broker_of};
use crate::{
    cli::{
        cost,
        terminal::{self, Table},
    },
    util::text,
};

/// `scope` is the namespace, or empty for all.
pub fn tables(report: &Report, scope: &str, is_wide: bool) {
    if report.rows.is_empty() {
        terminal::tell(&match scope {
            "" => "There are no ServiceInstances in the cluster.".into(),
            _ => format!("There are no ServiceInstances in namespace {scope}."),
        });
    } else {
        instances(&report.rows, scope.is_empty(), is_wide);
    }
    totals(report);
    usage(report);
    // Most brokers report no usage and most tenants may not read it, so this is no warning.
    if is_wide && !report.usage_hidden_in.is_empty() {
        terminal::tell(&format!(
            "note: usage may be missing, because you may not list ServiceUsages in: {}",
            text::list(&report.usage_hidden_in)
        ));
    }
}

fn instances(rows: &[Row], has_namespaces: bool, is_wide: bool) {
    let columns = [
        ("NAMESPACE", has_namespaces),
        ("NAME", true),
        ("SERVICE", true),
        ("PLAN", true),
        ("MONTHLY", true),
        ("BROKER", is_wide),
        ("PRICES", is_wide),
        ("USAGE", rows.iter().any(|row| !row.usage.is_empty())),
        ("NOTE", true),
    ];
    let mut table = Table::default();
    let mut add = |cells: [String; 9]| {
        let cells = cells.iter().zip(columns);
        table.row(cells.filter_map(|(cell, (_, is_shown))| is_shown.then_some(cell)));
    };
    add(columns.map(|(heading, _)| heading.into()));
    for row in rows {
        let estimate = row.estimate.as_ref();
        let notes = [row.note.clone(), estimate.and_then(cost::left_out)];
        let notes: Vec<_> = notes.into_iter().flatten().collect();
        add([
            row.key.namespace.clone(),
            row.key.name.clone(),
            text::fit(&row.service, 200),
            text::fit(&row.plan, 200),
            estimate.map_or("-".into(), cost::monthly),
            row.broker.clone().unwrap_or_default(),
            text::fit(row.prices.as_deref().unwrap_or_default(), 1000),
            text::fit(&row.usage_text(), 1000),
            text::fit(&notes.join("; "), 1000),
        ]);
    }
    table.print();
}

fn totals(report: &Report) {
    let mut totals: Vec<_> = report.totals().into_iter().collect();
    match totals.len() {
        0 => return,
        1 => {}
        _ => totals.push(("(all)", report.grand_total())),
    }
    terminal::say("");
    terminal::say("Estimated total for a month of 730 hours:");
    let mut table = Table::default();
    table.row(["NAMESPACE", "MONTHLY", "NOTE"]);
    for (namespace, total) in totals {
        table.row([namespace, &cost::sum(&total), &cost::caveats(&total)]);
    }
    table.print();
}

fn usage(report: &Report) {
    if report.usages.is_empty() {
        return;
    }
    terminal::say("");
    terminal::say(&format!(
        "Usage in {}, for all instances of each broker together:",
        report.period
    ));
    let mut table = Table::default();
    table.row(["BROKER", "PRODUCT", "VARIABLE", "QUANTITY"]);
    for usage in &report.usages {
        for total in &usage.spec.totals {
            table.row([
                broker_of(usage).to_string(),
                text::fit(total.product.as_deref().unwrap_or("-"), 200),
                text::fit(&total.variable, 200),
                total.quantity.clone(),
            ]);
        }
    }
    table.print();
}
