//! Memory, and how the cost of a pair and of a restart grow with the number of pairs.

use std::time::{Duration, Instant};

use super::{
    load::{Load, Maker},
    measure::{ALL, await_quiet, measure, mebibytes, plain, production, setting, writes},
};
use crate::support::*;

pub fn run() {
    let most = setting("OSB_BENCH_PAIRS", 10_000).max(1001);
    let mut world = production();
    let idle = mebibytes(&world, "VmRSS");
    let load = Load::new(&world, Maker::Operator);
    let [(small, small_memory), (large, large_memory)] = [1000, most - 1000].map(|pairs| {
        let run = measure(&world, Some(&world), pairs, || load.pairs(pairs));
        (run, mebibytes(&world, "VmRSS"))
    });

    await_quiet(&world);
    let before = writes(&world.plane, &ALL);
    std::thread::sleep(Duration::from_secs(10));
    let (idle_writes, calls) = (
        writes(&world.plane, &ALL) - before,
        world.fake.count("provision") + world.fake.count("bind"),
    );
    world.operator().signal(rustix::process::Signal::TERM);
    until("the exit", || {
        world.operator.as_mut().unwrap().has_exited().is_some()
    });
    let restarted = Instant::now();
    world.start();
    load.pairs(1);
    let serving = restarted.elapsed().as_secs_f64();
    await_quiet(&world);
    // That pair is two creations, six writes and two Events.
    let (restart_writes, restart_memory) = (
        writes(&world.plane, &ALL) - before - idle_writes - 10.0,
        mebibytes(&world, "VmHWM"),
    );
    assert_eq!(
        world.fake.count("provision") + world.fake.count("bind"),
        calls + 2
    );

    let growth = |small: f64, large: f64| format!("{:+.0} %", (large / small - 1.0) * 100.0);
    plain(
        &format!("Growth of time and of CPU for a pair, from the first 1000 to the rest of {most}"),
        "under 25 %",
        format!(
            "{} and {}",
            growth(large.per_second, small.per_second),
            growth(small.operator_ms, large.operator_ms)
        ),
    );
    plain("Memory, idle", "20 MiB", format!("{idle:.1} MiB"));
    plain(
        "Memory at 1000 pairs",
        "32 MiB",
        format!("{small_memory:.1} MiB"),
    );
    plain(
        &format!("Memory at {most} pairs; peak after a restart"),
        "128 MiB",
        format!("{large_memory:.0} MiB; {restart_memory:.0} MiB"),
    );
    plain(
        "Writes besides the Lease: 10 s idle; a restart",
        "0; 0",
        format!("{idle_writes}; {restart_writes}"),
    );
    plain(
        &format!("Restart with {most} pairs, to a new pair Ready"),
        "15 s",
        format!("{serving:.1} s"),
    );
}
