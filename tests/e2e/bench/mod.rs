//! The benchmark. It prints figures beside their targets, and fails only if the work itself goes wrong.

mod isolation;
mod load;
mod measure;
mod scale;
mod throughput;

/// `OSB_BENCH_PART` runs only `throughput`, `scale` or `isolation`.
#[test]
#[ignore = "a benchmark; run make bench"]
fn run() {
    println!("\n| Figure | Target | Measured | Floor |\n|---|---|---|---|");
    let parts: [(&str, fn()); 3] = [
        ("throughput", throughput::run),
        ("scale", scale::run),
        ("isolation", isolation::run),
    ];
    for (name, part) in parts {
        if std::env::var("OSB_BENCH_PART").map_or(true, |only| only == name) {
            part();
        }
    }
}
