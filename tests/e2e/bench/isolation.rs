//! What other people's objects, a hanging broker and a large catalog cost.

use std::time::Instant;

use super::{
    load::{Load, Maker},
    measure::{ALL, await_quiet, latency, mebibytes, plain, production, writes},
};
use crate::support::*;

fn large_config_maps() {
    let mut world = production();
    let load = Load::new(&world, Maker::Operator);
    load.pairs(1);
    let before = mebibytes(&world, "VmHWM");
    load.unrelated_config_maps(100, 200_000);
    await_quiet(&world);
    let arriving = mebibytes(&world, "VmHWM") - before;
    world.start();
    load.pairs(1);
    plain(
        "Peak memory for 100 unrelated ConfigMaps with 200 kB annotations: arriving; at a start",
        "under +10 MiB",
        format!(
            "{arriving:+.1} MiB; {:+.1} MiB",
            mebibytes(&world, "VmHWM") - before
        ),
    );
}

pub fn run() {
    large_config_maps();
    let mut world = production();
    let load = Load::new(&world, Maker::Operator);
    let (alone, memory) = (latency(&load), mebibytes(&world, "VmRSS"));
    load.unrelated_secrets(20_000);
    let added = mebibytes(&world, "VmRSS") - memory;
    world.start();
    load.pairs(1);
    await_quiet(&world);
    plain(
        "Memory for 20,000 unrelated Secrets: arriving; at a start",
        "under 5 MiB",
        format!(
            "{added:+.1} MiB; {:+.1} MiB",
            mebibytes(&world, "VmHWM") - memory
        ),
    );

    let (other, order) = (Fake::new(), json!({"service": "other", "plan": "p0"}));
    let catalog = |plans: usize| {
        let schemas = json!({"service_instance": {"create": {"parameters": {"properties": {"size": {"type": "integer"}}}}}});
        let plans: Vec<_> = (0..plans).map(|n| json!({"id": format!("p{n}"), "name": format!("p{n}"), "description": "A plan", "schemas": schemas})).collect();
        json!({"services": [{"id": "other", "name": "other", "plans": plans}]})
    };
    (other.state().catalog, other.state().forgetful) = (catalog(1), true);
    other.always("provision", Script::Block);
    world.create(
        Broker,
        "other",
        world.broker_spec(
            json!({"url": other.url(), "timeout": "10m", "polling": {"interval": "1s", "maxInterval": "2s"}}),
        ),
    );
    world.ready(Broker, "other");
    load.instances(1000, &order);
    await_quiet(&world);
    plain(
        "One pair while another broker hangs on 1,000 orders; before",
        "no slower",
        format!("{:.0} ms; {alone:.0} ms", latency(&load)),
    );

    other.state().asynchronous = true;
    other.state().stuck = true;
    other.state().blocked = false;
    until("1,000 running operations", || {
        other.count("provision") >= 1000 && other.count("poll") >= 6000
    });
    let (before, polls) = (writes(&world.plane, &ALL), other.count("poll"));
    until("more polls", || other.count("poll") >= polls + 3000);
    plain(
        "Writes during 3,000 polls of 1,000 unchanged operations",
        "0",
        format!("{}", writes(&world.plane, &ALL) - before),
    );
    drop((load, world));

    let world = production();
    world.fake.state().catalog = catalog(5000);
    let started = Instant::now();
    world.refresh();
    world.wait(Broker, "broker", |broker| broker["status"]["plans"] == 5000);
    let (seconds, before) = (
        started.elapsed().as_secs_f64(),
        writes(&world.plane, &["serviceplans"]),
    );
    world.refresh();
    let figures = format!(
        "{seconds:.0} s, {:.0} MiB; {}",
        mebibytes(&world, "VmHWM"),
        writes(&world.plane, &["serviceplans"]) - before
    );
    plain(
        "A catalog of 5,000 plans: load, peak memory; plan writes on a refresh",
        "loads; 0",
        figures,
    );
}
