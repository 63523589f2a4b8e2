//! Pairs a second beside the floor. The floor varies from run to run, so the two take turns for several rounds.

use std::sync::Arc;

use super::{
    load::{Load, Maker},
    measure::{
        LATENCY_SAMPLES, Run, latency, measure, median, plain, production, row, setting, with_range,
    },
};
use crate::support::{world::Space, *};

const PAIRS: usize = 1000;

/// One round's runs. Each teardown removes the run before it, so that every run starts on an empty cluster.
struct Round {
    paced: Run,
    burst: Run,
    teardown: Run,
}

fn round(load: &Load, space: &Space, operator: Option<&World>) -> Round {
    let paced = measure(space, operator, PAIRS, || load.pairs(PAIRS));
    let teardown = measure(space, operator, PAIRS, || load.teardown(PAIRS));
    let burst = measure(space, operator, PAIRS, || load.burst(PAIRS, &json!({})));
    load.teardown(PAIRS);
    Round {
        paced,
        burst,
        teardown,
    }
}

fn templated(load: &Load, world: &World) -> Run {
    let template = json!({"secret": {"template": {
        "URL": "db://{{ credentials.username }}:{{ credentials.password | urlencode }}@{{ instance.name }}",
        "PASSWORD": "{{ credentials.password }}",
        "SSL_MODE": "{{ credentials.sslmode | default('require') }}",
    }}});
    let run = measure(world, Some(world), PAIRS, || load.burst(PAIRS, &template));
    load.teardown(PAIRS);
    run
}

fn rate_row(figure: &str, target: &str, runs: &[(Run, Run)]) {
    let ratios: Vec<_> = runs
        .iter()
        .map(|(ours, floor)| ours.per_second / floor.per_second)
        .collect();
    row(
        figure,
        target,
        format!(
            "{:.0}; × floor: {}",
            median(runs.iter().map(|(ours, _)| ours.per_second)),
            with_range(&ratios)
        ),
        format!(
            "{:.0}",
            median(runs.iter().map(|(_, floor)| floor.per_second))
        ),
    );
}

fn cpu_row(figure: &str, target: &str, runs: &[(Run, Run)]) {
    let shares: Vec<_> = runs
        .iter()
        .map(|(ours, _)| ours.operator_ms / ours.server_ms)
        .collect();
    let ours = format!(
        "{:.1} of {:.1} ms: {}",
        median(runs.iter().map(|(ours, _)| ours.operator_ms)),
        median(runs.iter().map(|(ours, _)| ours.server_ms)),
        with_range(&shares)
    );
    let floor = format!(
        "0 of {:.1} ms",
        median(runs.iter().map(|(_, floor)| floor.server_ms))
    );
    row(
        &format!("Operator CPU for a pair against the API server's, {figure}"),
        target,
        ours,
        floor,
    );
}

fn writes_row(figure: &str, target: &str, runs: &[(Run, Run)]) {
    let of = |count: fn(&Run) -> f64| median(runs.iter().map(|(ours, _)| count(ours)));
    plain(
        &format!("Writes and Events for an instance; for a binding, {figure}"),
        target,
        format!(
            "{:.2} and {:.2}; {:.2} and {:.2}",
            of(|run| run.instance_writes),
            of(|run| run.instance_events),
            of(|run| run.binding_writes),
            of(|run| run.binding_events)
        ),
    );
}

pub fn run() {
    let world = production();
    let ours = Load::new(&world, Maker::Operator);
    let ours_alone = latency(&ours);
    let copies = [Instance, Binding, Secret].map(|kind| world.get(kind, "pair-0"));
    let space = Space::new(&Plane::private(&[]));
    let floor = Load::new(&space, Maker::BareClient(Arc::new(copies)));
    let floor_alone = latency(&floor);
    ours.teardown(LATENCY_SAMPLES);
    floor.teardown(LATENCY_SAMPLES);

    let (mut paced, mut burst, mut teardown, mut templates) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for _ in 0..setting("OSB_BENCH_ROUNDS", 3) {
        let with_operator = round(&ours, &world, Some(&world));
        let bare = round(&floor, &space, None);
        paced.push((with_operator.paced, bare.paced));
        burst.push((with_operator.burst, bare.burst));
        teardown.push((with_operator.teardown, bare.teardown));
        templates.push((templated(&ours, &world), bare.burst));
    }

    rate_row("Pairs a second, paced", "0.8 × floor", &paced);
    rate_row("Pairs a second, in a burst", "0.8 × floor", &burst);
    rate_row("Pairs a second, in a burst with templates", "", &templates);
    rate_row("Pairs a second, torn down", "", &teardown);
    cpu_row("paced", "0.12", &paced);
    cpu_row("in a burst", "0.12", &burst);
    cpu_row("with templates", "0.15", &templates);
    cpu_row("torn down", "", &teardown);
    writes_row("paced", "2 and 1; 4 and 1", &paced);
    writes_row("in a burst", "2 and 1; 4 and 1", &burst);
    writes_row("torn down", "", &teardown);
    row(
        "One pair on an idle cluster, to Ready",
        "2 × floor or less",
        format!(
            "{ours_alone:.0} ms ({:.1} × floor)",
            ours_alone / floor_alone
        ),
        format!("{floor_alone:.0} ms"),
    );
}
