//! What the benchmark reads from the processes and from the API server, and how it prints that.

use std::time::{Duration, Instant};

use super::load::Load;
use crate::support::{operator::sum_of_series, *};

pub fn row(figure: &str, target: &str, ours: String, floor: String) {
    println!("| {figure} | {target} | {ours} | {floor} |");
}

pub fn plain(figure: &str, target: &str, ours: String) {
    row(figure, target, ours, String::new());
}

pub fn cpu_ms(pid: i64) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    // User and system time, in hundredths of a second.
    stat.rsplit(") ")
        .next()
        .unwrap()
        .split(' ')
        .skip(11)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() * 10.0)
        .sum()
}

pub fn pid(world: &World) -> i64 {
    world.operator().pid().as_raw_nonzero().get().into()
}

pub fn mebibytes(world: &World, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid(world))).unwrap();
    status
        .lines()
        .find(|line| line.starts_with(field))
        .unwrap()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}

/// The API server's own count of the writes to some resources.
pub fn writes(plane: &Plane, resources: &[&str]) -> f64 {
    let metrics = text(&plane.must(reqwest::Method::GET, "/metrics", &Value::Null));
    let of = |resource: &str, verb: &str| {
        sum_of_series(
            &metrics,
            &[
                "apiserver_request_total",
                &format!(",resource=\"{resource}\""),
                &format!("verb=\"{verb}\""),
            ],
        )
    };
    resources
        .iter()
        .flat_map(|resource| ["POST", "PUT", "PATCH", "DELETE"].map(|verb| of(resource, verb)))
        .sum()
}

pub const ALL: [&str; 6] = [
    "servicebrokers",
    "serviceplans",
    "serviceinstances",
    "servicebindings",
    "secrets",
    "events",
];

/// As the chart runs it: all namespaces, with a Lease.
pub fn production() -> World {
    let mut world = World::on(Plane::private(&[]));
    world.flags.clear();
    world.fake.state().forgetful = true;
    world.start();
    world.add_broker(json!({"polling": null}));
    world
}

pub const LATENCY_SAMPLES: usize = 41;

/// The median time for one pair, in milliseconds.
pub fn latency(load: &Load) -> f64 {
    let one = |_| {
        // Lets the cluster fall idle.
        std::thread::sleep(Duration::from_millis(100));
        let started = Instant::now();
        load.pairs(1);
        started.elapsed().as_secs_f64()
    };
    median((0..LATENCY_SAMPLES).map(one)) * 1e3
}

fn passes(world: &World) -> f64 {
    world
        .operator()
        .metric(&["osb_reconcile_duration_seconds_count"])
}

/// Rechecks never end: each instance has one an hour.
#[expect(clippy::cast_precision_loss, reason = "the count is small")]
pub fn await_quiet(world: &World) {
    let other_passes = || passes(world) - world.fake.count("fetch") as f64;
    eventually("the operator to rest", || {
        let before = other_passes();
        std::thread::sleep(Duration::from_secs(1));
        let made = other_passes() - before;
        if made <= 0.0 {
            Ok(())
        } else {
            Err(format!("{made} passes a second"))
        }
    });
}

/// What some work on a number of pairs has cost.
#[derive(Clone, Copy)]
pub struct Run {
    pub per_second: f64,
    /// These and the rest are for one pair.
    pub server_ms: f64,
    pub operator_ms: f64,
    pub instance_writes: f64,
    pub binding_writes: f64,
    pub instance_events: f64,
    pub binding_events: f64,
}

/// Times `work`. CPU and writes are counted until the operator is at rest, so that what it has put off counts too.
pub fn measure(
    space: &world::Space,
    operator: Option<&World>,
    pairs: usize,
    work: impl FnOnce(),
) -> Run {
    let plane = &space.plane;
    let pids: Value =
        serde_json::from_slice(&std::fs::read(plane.folder.join("pids.json")).unwrap()).unwrap();
    let cpu = || [pids["apiserver"].as_i64(), operator.map(pid)].map(|pid| pid.map_or(0.0, cpu_ms));
    let counts = || {
        let log = operator
            .map(|world| world.operator().log())
            .unwrap_or_default();
        let events = |kind: &str| {
            let about_kind = log
                .lines()
                .filter(|line| line.contains(kind) && line.contains(" reason="));
            f64::from(u32::try_from(about_kind.count()).unwrap())
        };
        [
            writes(plane, &["serviceinstances"]),
            writes(plane, &["servicebindings", "secrets"]),
            events("kind=\"ServiceInstance\""),
            events("kind=\"ServiceBinding\""),
            writes(plane, &["events"]),
        ]
    };
    let counts_before = counts();
    let (cpu_before, started) = (cpu(), Instant::now());
    work();
    let seconds = started.elapsed().as_secs_f64();
    if let Some(world) = operator {
        await_quiet(world);
    }
    let (cpu_after, counts_after) = eventually("the Events that the log tells of", || {
        let (cpu, counts) = (cpu(), counts());
        let new = |position: usize| counts[position] - counts_before[position];
        if new(4) >= new(2) + new(3) {
            Ok((cpu, counts))
        } else {
            Err(format!("{counts:?}"))
        }
    });
    let pairs = f64::from(u32::try_from(pairs).unwrap());
    let made = |position: usize| (counts_after[position] - counts_before[position]) / pairs;
    Run {
        per_second: pairs / seconds,
        server_ms: (cpu_after[0] - cpu_before[0]) / pairs,
        operator_ms: (cpu_after[1] - cpu_before[1]) / pairs,
        // One write of each is the user's own.
        instance_writes: made(0) - 1.0,
        binding_writes: made(1) - 1.0,
        instance_events: made(2),
        binding_events: made(3),
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
}

/// The median, with the lowest and the highest.
pub fn with_range(values: &[f64]) -> String {
    let lowest = values.iter().copied().fold(f64::INFINITY, f64::min);
    let highest = values.iter().copied().fold(0.0, f64::max);
    format!(
        "{:.2} ({lowest:.2} to {highest:.2})",
        median(values.iter().copied())
    )
}

/// A number from the environment.
pub fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
