//! Random edits on all four protocols, while leaders die and freeze, the API server restarts, brokers misbehave
//! and admission policies come and go.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use rustix::process::Signal;

use super::{exoscale, ibm};
use crate::support::{
    admission::{self, Policy},
    proxy::Tap,
    waldur::Waldur,
    world::holds,
    *,
};

const BROKERS: [&str; 4] = ["osb", "ibm", "exoscale", "waldur"];
const LEASE: Duration = Duration::from_secs(3);

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(format!("OSB_SOAK_{name}")).map_or(default, |value| value.parse().unwrap())
}

struct Soak {
    world: World,
    rng: fastrand::Rng,
    /// The ID that each instance, by UID, had when it was first seen ready.
    ready_ids: BTreeMap<String, Value>,
    tally: BTreeMap<&'static str, usize>,
    refusing: Option<Policy>,
    mutating: Option<Policy>,
}

impl Soak {
    /// Each slot has an instance, a binding and, for Exoscale's sake, two plans of its own.
    fn meddle(&mut self, slot: usize) {
        let (world, name, broker) = (&self.world, format!("slot-{slot}"), BROKERS[slot % 4]);
        let (instance, binding, size) = (
            world.get(Instance, &name),
            world.get(Binding, &name),
            self.rng.u32(1..99),
        );
        if holds(&instance, "Ready") {
            let first = self
                .ready_ids
                .entry(text(&instance["metadata"]["uid"]))
                .or_insert_with(|| instance["status"]["id"].clone());
            assert_eq!(
                *first, instance["status"]["id"],
                "{name} was replaced unasked"
            );
        }
        let spec = match broker {
            "waldur" => json!({"service": "Cluster", "waldur": {"limits": {"storage": size}}}),
            _ => {
                json!({"service": "db", "plan": format!("{}-{slot}", ["a", "b"][self.rng.usize(..2)]), "parameters": {"size": size}})
            }
        };
        // An object that is being deleted may be gone by the time that it is changed.
        let patch = |kind, patch| drop(world.try_patch(kind, &name, patch));
        let delete = |kind: Kind, name: &str| {
            drop(world.plane.request(
                reqwest::Method::DELETE,
                &kind.path(&world.name, name),
                &Value::Null,
            ));
        };
        let did = match self.rng.u8(..12) {
            _ if instance.is_null() && binding.is_null() => {
                drop(world.try_create(
                    Instance,
                    &name,
                    json!({"spec": merged(spec, json!({"brokerRef": {"name": broker}}))}),
                ));
                "orders"
            }
            _ if binding.is_null() && instance["metadata"]["deletionTimestamp"].is_null() => {
                drop(world.try_create(
                    Binding,
                    &name,
                    json!({"spec": {"instanceRef": {"name": name}, "rotation": {"overlap": "1s"}, "secret": {"labels": {"team": "shop"}}}}),
                ));
                "binds"
            }
            0..3 => (patch(Instance, json!({"spec": spec})), "edits").1,
            3 | 4 if broker != "osb" => {
                (
                    patch(Instance, json!({"spec": {"state": (["Active", "Suspended"][self.rng.usize(..2)])}})),
                    "changes of state",
                )
                    .1
            }
            3..8 => {
                (
                    patch(Binding, json!({"metadata": {"annotations": {"osb-operator.dev/rotate": size.to_string()}}})),
                    "rotations",
                )
                    .1
            }
            8 => (delete(Secret, &name), "deleted Secrets").1,
            9 => (delete(Binding, &name), "deleted bindings").1,
            _ => (delete(Binding, &name), delete(Instance, &name), "deleted instances").2,
        };
        *self.tally.entry(did).or_default() += 1;
    }

    fn strike(&mut self, replicas: &mut [Operator; 2], nth: usize) {
        let leader = replicas
            .iter()
            .position(|replica| replica.metric(&["osb_leader"]) == 1.0)
            .unwrap_or(0);
        let did = match nth % 3 {
            0 => (replicas[leader] = self.world.spawn(), "killed leaders").1,
            1 => {
                replicas[leader].signal(Signal::STOP);
                until("the standby to lead", || {
                    replicas[1 - leader].metric(&["osb_leader"]) == 1.0
                });
                replicas[leader].signal(Signal::CONT);
                "frozen leaders"
            }
            _ => (self.world.plane.restart("apiserver"), "API server restarts").1,
        };
        *self.tally.entry(did).or_default() += 1;
    }

    /// Over four rounds: the mutating policy, both, the refusing one, and neither.
    fn govern(&mut self, round: usize) {
        match round % 4 {
            0 => {
                let patch = admission::set("labels", "team", "'platform'");
                self.mutating = Some(self.world.mutate(
                    &["secrets", "servicebindings"],
                    "true",
                    &[patch],
                ));
                *self.tally.entry("mutating policies").or_default() += 1;
            }
            1 => {
                let resources = ["secrets", "serviceinstances", "servicebindings"];
                self.refusing = Some(self.world.refuse(
                    &resources,
                    "request.name.matches('[0-4]$')",
                    "a change freeze",
                ));
                *self.tally.entry("refusing policies").or_default() += 1;
            }
            2 => self.mutating = None,
            _ => self.refusing = None,
        }
    }

    /// Ends the waits that the faults have built up, and nothing else: a stall would stay.
    fn settle(&self) -> [Vec<Value>; 2] {
        let world = &self.world;
        world.names(Instance).iter().for_each(|name| {
            drop(world.try_patch(Instance, name, json!({"spec": {"state": "Active"}})));
        });
        for broker in BROKERS {
            world.edit(
                Broker,
                broker,
                json!({"timeout": "3s", "polling": {"recheckInterval": "1s"}}),
            );
        }
        eventually("everything to settle", || {
            let all = [Instance, Binding].map(|kind| world.list(kind));
            let is_done = |object: &&Value| {
                world::is_settled(object)
                    && object["metadata"]["deletionTimestamp"].is_null()
                    && object["status"]["generations"][1].is_null()
                    && object["status"]["unansweredUpdates"].is_null()
                    && !object["status"]["unanswered"]
                        .to_string()
                        .contains("abandoned")
            };
            all.iter()
                .flatten()
                .find(|object| !is_done(object))
                .map(|stuck| format!("{} {}", stuck["metadata"]["name"], stuck["status"]))
                .map_or(Ok(all), Err)
        })
    }
}

#[test]
fn nothing_leaks_doubles_vanishes_or_sticks() {
    let (slots, seed) = (
        usize::try_from(setting("OBJECTS", 32)).unwrap() / 2,
        setting("SEED", 1),
    );
    let (mut world, waldur, tap) = (
        World::on(Plane::private(&[])),
        Waldur::start(&["--auto-approve"]),
        Tap::default(),
    );
    world.flag("--leader-election=true");
    world.flag(&format!("--lease-duration={}s", LEASE.as_secs()));
    let plans = (0..slots)
        .flat_map(|slot| [format!("a-{slot}"), format!("b-{slot}")])
        .chain(["off".into()])
        .map(|name| json!({"id": name, "name": name}));
    let catalog = json!({"services": [{"id": "db", "name": "db", "bindable": true, "plan_updateable": true, "plans": plans.collect::<Vec<_>>()}]});
    world.fake.state().catalog = catalog.clone();
    (
        world.fake.state().asynchronous,
        world.fake.state().credentials_once,
        world.fake.state().forgetful,
    ) = (true, true, true);
    world.fake.state().tolerates_reuse = true;
    let proxies = [
        tap.before_broker(world.fake.url()),
        tap.before_broker(waldur.url()),
    ];
    let specs = [
        world.broker_spec(json!({})),
        world.broker_spec(ibm::spec()),
        world.broker_spec(merged(
            exoscale::spec(),
            json!({"catalog": {"static": catalog}}),
        )),
        waldur.broker_spec(
            &world,
            "staff",
            json!({"waldur": {"allowedActions": ["paused"]}}),
        ),
    ];
    let mut replicas = [world.spawn(), world.spawn()];
    for (name, spec) in BROKERS.into_iter().zip(specs) {
        let common = json!({"url": proxies[usize::from(name == "waldur")].url(), "timeout": "2s", "settleTime": "5s", "polling": {"interval": "100ms", "maxInterval": "1s", "recheckInterval": "20s"}});
        world.create(Broker, name, merged(spec, common));
        world.ready(Broker, name);
    }

    tap.wire().chaos = Some(fastrand::Rng::with_seed(seed));
    let mut soak = Soak {
        world,
        rng: fastrand::Rng::with_seed(seed),
        ready_ids: BTreeMap::new(),
        tally: BTreeMap::new(),
        refusing: None,
        mutating: None,
    };
    let (started, length, mut strikes) = (
        Instant::now(),
        Duration::from_secs(setting("SECONDS", 25)),
        0,
    );
    (0..slots * 2).for_each(|slot| soak.meddle(slot % slots));
    while started.elapsed() < length || strikes < 3 {
        soak.govern(strikes);
        // This paces the load, and waits for nothing.
        for _ in 0..60 {
            let slot = soak.rng.usize(..slots);
            soak.meddle(slot);
            std::thread::sleep(Duration::from_millis(70));
        }
        soak.strike(&mut replicas, strikes);
        strikes += 1;
    }
    tap.wire().chaos = None;
    for policy in [soak.refusing.take(), soak.mutating.take()]
        .into_iter()
        .flatten()
    {
        policy.lift();
    }

    let ([instances, bindings], world) = (soak.settle(), &soak.world);
    let ids = |objects: &[Value], of_waldur: bool, id: fn(&Value) -> &Value| -> BTreeSet<_> {
        let broker = |object: &Value| {
            object["status"]
                .get("instance")
                .unwrap_or(&object["status"])["brokerRef"]["name"]
                .clone()
        };
        objects
            .iter()
            .filter(|object| (broker(object) == "waldur") == of_waldur)
            .map(|object| text(id(&object["status"])))
            .collect()
    };
    let uuids = |what| {
        waldur
            .live(what)
            .iter()
            .map(|held| text(&held["uuid"]))
            .collect::<BTreeSet<_>>()
    };
    assert_eq!(
        ids(&instances, false, |status| &status["id"]),
        world.fake.instance_ids().into_iter().collect()
    );
    assert_eq!(
        ids(&bindings, false, |status| &status["id"]),
        world.fake.binding_ids().into_iter().collect()
    );
    assert_eq!(
        ids(&instances, true, |status| &status["handle"]),
        uuids("resources")
    );
    assert_eq!(
        ids(
            &bindings,
            true,
            |status| &status["generations"][0]["handle"]
        ),
        uuids("keys"),
        "Waldur's keys: {:?}\nIts requests about keys: {:?}",
        waldur.live("keys"),
        waldur
            .all("requests")
            .iter()
            .filter(
                |request| request["method"] != "GET" && text(&request["path"]).contains("api-keys")
            )
            .map(Value::to_string)
            .collect::<Vec<_>>()
    );
    let (resources, keys) = (waldur.live("resources"), waldur.live("keys"));
    for instance in &instances {
        let (spec, status, uid) = (
            &instance["spec"],
            &instance["status"],
            text(&instance["metadata"]["uid"]),
        );
        assert!(
            soak.ready_ids
                .get(&uid)
                .is_none_or(|first| *first == status["id"]),
            "an instance was replaced unasked"
        );
        if let Some(resource) = resources
            .iter()
            .find(|resource| resource["uuid"] == status["handle"])
        {
            assert_eq!(
                (&resource["limits"], &resource["paused"]),
                (&spec["waldur"]["limits"], &json!(false))
            );
        } else {
            let held = world.fake.state().instances[&text(&status["id"])].clone();
            assert_eq!(
                (&held.plan, &held.parameters["size"], held.disabled),
                (&spec["plan"], &spec["parameters"]["size"], false)
            );
        }
    }
    for binding in &bindings {
        let (secret, status) = (
            world.secret(&text(&binding["metadata"]["name"])),
            &binding["status"],
        );
        match keys
            .iter()
            .find(|key| key["uuid"] == status["generations"][0]["handle"])
        {
            Some(key) => assert_eq!(secret["api_key"], text(&key["api_key"])),
            None => assert_eq!(
                secret["password"],
                world.fake.password(&text(&status["id"]))
            ),
        }
    }
    assert_eq!(
        (world.responses().len(), world.names(Secret).len()),
        (bindings.len(), 2 * bindings.len() + 2)
    );
    let calls = tap.wire().passed.len();
    let faults = tap.wire().faults;
    println!(
        "seed {seed}: {:?}; {calls} broker calls, {faults} of them faulty; {} instances and {} bindings at the end",
        soak.tally,
        instances.len(),
        bindings.len()
    );
    assert!(faults > 0 && !soak.ready_ids.is_empty());
}
