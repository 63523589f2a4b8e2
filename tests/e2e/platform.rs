//! What the platform team sets on a broker, defaults and quotas; and `onFailure: Hold`.

use super::{exoscale, ibm, waldur};
use crate::support::{world::is_settled, *};

fn region(name: &str) -> Value {
    json!({"parameters": {"defaults": [
        {"plans": ["db/*"], "values": {"region": name, "disk": {"kind": "ssd", "gb": 1}}},
        {"plans": ["cache/*"], "values": {"other": true}},
    ]}})
}

fn quota(plans: &str, limit: u32) -> Value {
    json!({"quotas": [{"plans": [plans], "perNamespace": limit}]})
}

fn edit_broker(world: &World, spec: Value) {
    world.edit(Broker, "broker", spec);
    world.ready(Broker, "broker");
}

#[test]
fn defaults_are_fixed_by_the_order_and_survive_a_backup() {
    for protocol in [json!({}), ibm::spec(), exoscale::spec()] {
        let mut world = World::with_broker(merged(protocol, region("north")));
        let sent = |world: &World, operation, nth| {
            let parameters = &world.fake.nth(operation, nth).body["parameters"];
            json!([
                parameters["region"],
                parameters["disk"],
                parameters["other"]
            ])
        };
        world.order("db", json!({"parameters": {"disk": {"gb": 5}}}));
        world.ready(Instance, "db");
        assert_eq!(
            sent(&world, "provision", 1),
            json!(["north", {"kind": "ssd", "gb": 5}, null])
        );

        edit_broker(&world, region("south"));
        world.order("new", json!({"plan": "large"}));
        world.ready(Instance, "new");
        assert_eq!(sent(&world, "provision", 2)[0], "south");

        world.stop();
        let backup = world.lose(Instance, "db");
        world.try_create(Instance, "db", backup).unwrap();
        world.start();
        world.ready(Instance, "db");
        assert_eq!(world.fake.count("update"), 0);
        world.edit(Instance, "db", json!({"parameters": null}));
        assert_eq!(
            sent(&world, "update", 1),
            json!(["north", {"kind": "ssd", "gb": 1}, null])
        );
    }
}

#[test]
fn an_instance_that_was_there_before_gets_no_defaults() {
    let world = World::with_broker(region("north"));
    let keyed = json!({"stableKey": "a", "deletionPolicy": "Retain"});
    world.order("db", keyed.clone());
    world.ready(Instance, "db");
    world.remove(Instance, "db");
    edit_broker(
        &world,
        merged(
            region("south"),
            json!({"adoptions": [{"namespace": world.name}]}),
        ),
    );
    world.fake.plant_instance("old", "small-id");
    for (nth, spec) in [keyed, json!({"adopt": {"id": "old"}})]
        .into_iter()
        .enumerate()
    {
        let name = format!("db-{nth}");
        world.order(&name, spec);
        world.ready(Instance, &name);
        world.edit(Instance, &name, json!({"parameters": {"size": 2}}));
        assert_eq!(
            world.fake.nth("update", nth + 1).body["parameters"],
            json!({"size": 2})
        );
    }
}

#[test]
fn a_quota_holds_in_a_burst_and_lets_in_those_that_wait() {
    let mut world = World::idle();
    let neighbour = world.neighbour();
    world.start();
    world.add_broker(merged(
        quota("db/*", 3),
        json!({"allowedNamespaces": {"from": "All"}}),
    ));
    world.stop();
    for number in 0..12 {
        let plan = ["small", "large"][number % 2];
        world.order(&format!("db-{number}"), json!({"plan": plan}));
    }
    // An order that the broker has yet to answer counts, and holds up no other.
    world.fake.state().blocked = true;
    world.fake.always("provision", Script::Block);
    world.start();
    let wait_for = |ready: usize, waiting: usize| {
        eventually("the quota to be used up", || {
            let all = world.list(Instance);
            let waits =
                |object: &&Value| object["status"]["conditions"][0]["reason"] == "QuotaExceeded";
            let settled: Vec<_> = all.iter().filter(|object| is_settled(object)).collect();
            let found = (settled.len(), all.iter().filter(waits).count());
            if found != (ready, waiting) {
                return Err(format!("{found:?}"));
            }
            Ok(settled
                .first()
                .map(|object| text(&object["metadata"]["name"])))
        })
    };
    wait_for(0, 9);
    world.fake.nth("provision", 3);
    world.fake.state().blocked = false;
    let first = wait_for(3, 9).unwrap();
    assert_eq!(world.fake.count("provision"), 3);

    neighbour.order("db", json!({}));
    neighbour.ready(Instance, "db");
    world.remove(Instance, &first);
    wait_for(3, 8);
    edit_broker(&world, quota("db/*", 5));
    wait_for(5, 6);
    assert_eq!(world.fake.instance_ids().len(), 6);
}

#[test]
fn a_quota_covers_plan_changes() {
    for protocol in [json!({}), ibm::spec(), exoscale::spec()] {
        let world = World::with_broker(merged(protocol, quota("db/large", 0)));
        world.order("db", json!({}));
        world.ready(Instance, "db");
        world.edit(Instance, "db", json!({"plan": "large"}));
        assert_contains(
            &world.reconciling(Instance, "db", "QuotaExceeded"),
            "quota of 0",
        );
        assert!(world::holds(&world.get(Instance, "db"), "Ready"));
        assert_eq!(world.fake.count("update"), 0);
        edit_broker(&world, quota("db/large", 1));
        assert_eq!(world.ready(Instance, "db")["status"]["planID"], "large-id");
    }
}

#[test]
fn a_quota_takes_nothing_away_and_forged_annotations_order_nothing() {
    let mut world = World::new();
    let cache = json!({"service": "cache", "plan": "only"});
    world.order("db", json!({}));
    world.order("cache", cache.clone());
    world.ready(Instance, "db");
    let recorded = world.ready(Instance, "cache")["metadata"]["annotations"].clone();
    edit_broker(
        &world,
        merged(
            quota("*", 0),
            json!({"adoptions": [{"namespace": world.name}]}),
        ),
    );
    world.stop();
    for name in ["db", "cache"] {
        let backup = world.lose(Instance, name);
        world.try_create(Instance, name, backup).unwrap();
    }
    world.fake.plant_instance("old", "small-id");
    world.order("adopted", json!({"adopt": {"id": "old"}}));
    for name in ["as-own", "as-restored"] {
        let uid = text(&world.create(Instance, name, cache.clone())["metadata"]["uid"]);
        let uid = if name == "as-own" { &uid } else { "earlier" };
        let origin =
            json!({"osb-operator.dev/origin": format!("test/{}/{name}/{uid}", world.name)});
        world.patch(
            Instance,
            name,
            json!({"metadata": {"annotations": merged(recorded.clone(), origin)}}),
        );
    }
    world.start();
    for name in ["db", "cache", "adopted"] {
        world.ready(Instance, name);
    }
    world.edit(Instance, "db", json!({"plan": "large"}));
    world.ready(Instance, "db");
    world.reconciling(Instance, "as-own", "QuotaExceeded");
    world.event("as-restored", "QuotaExceeded");
    assert_eq!(world.fake.writes(), ["provision", "provision", "update"]);
}

#[test]
fn a_held_failure_stays_until_somebody_acts() {
    for protocol in [json!({}), ibm::spec(), exoscale::spec()] {
        let world = World::with_broker(protocol);
        world.fake.always(
            "provision",
            Script::ActThenAnswer(500, r#"{"description": "no disks"}"#.into()),
        );
        world.order("db", json!({"onFailure": "Hold"}));
        let held_after = |provisions: usize| {
            world.fake.nth("provision", provisions);
            let id = world.fake.requests("provision").pop().unwrap().instance;
            world.says(Instance, "db", &format!("Hold has left instance {id}"));
            assert_contains(&world.stalled(Instance, "db", "FailureHeld"), "no disks");
            assert_eq!(
                (world.fake.instance_ids(), world.fake.count("deprovision")),
                (vec![id], provisions - 1)
            );
        };
        held_after(1);
        world.edit(
            Instance,
            "db",
            json!({"allowedNamespaces": {"from": "All"}}),
        );
        world.wait(Instance, "db", |object| {
            object["status"]["observedGeneration"] == 2
        });
        held_after(1);
        world.nudge(Instance, "db");
        held_after(2);
        world.edit(Instance, "db", json!({"parameters": {"size": 2}}));
        held_after(3);
        world.remove(Instance, "db");
        world.fake.assert_empty();
    }
}

#[test]
fn a_hold_survives_a_backup_and_spares_a_stable_key() {
    let mut world = World::new();
    world
        .fake
        .always("provision", Script::ActThenAnswer(500, "{}".into()));
    world.order("db", json!({"onFailure": "Hold"}));
    world.order(
        "keyed",
        json!({"onFailure": "Hold", "service": "cache", "plan": "only", "stableKey": "a"}),
    );
    world.stalled(Instance, "db", "FailureHeld");
    assert_contains(&world.stalled(Instance, "keyed", "FailureHeld"), "same ID");
    world.stop();
    let backup = world.lose(Instance, "db");
    world.try_create(Instance, "db", backup).unwrap();
    world.fake.mend();
    world.start();
    world.stalled(Instance, "db", "FailureHeld");
    world.edit(Instance, "keyed", json!({"onFailure": "Retry"}));
    world.ready(Instance, "keyed");
    assert_eq!(world.fake.count("deprovision"), 0);
    world.remove(Instance, "db");
    assert_eq!(world.fake.instance_ids().len(), 1);
}

#[test]
fn waldur_has_defaults_quotas_and_holds() {
    let engine = |name: &str| json!({"parameters": {"defaults": [{"plans": ["Postgres/*"], "values": {"engine": name}}]}});
    let (world, double) =
        waldur::marketplace(&[], "admin", merged(engine("pg15"), quota("Postgres/*", 1)));
    let postgres = || waldur::postgres(json!({"parameters": null, "onFailure": "Hold"}));
    world.order("db", postgres());
    double.decide(json!({"state": "rejected"}));
    world.stalled(Instance, "db", "OrderRejected");
    edit_broker(&world, engine("pg16"));
    world.edit(Instance, "db", json!({"deletionPolicy": "Delete"}));
    world.wait(Instance, "db", |object| {
        object["status"]["observedGeneration"] == 2
    });
    world.stalled(Instance, "db", "OrderRejected");

    world.nudge(Instance, "db");
    double.decide(json!({"state": "erred", "error_message": "out of disks"}));
    assert_contains(
        &world.stalled(Instance, "db", "FailureHeld"),
        "out of disks",
    );
    world.order("second", postgres());
    world.reconciling(Instance, "second", "QuotaExceeded");
    let engines: Vec<_> = double
        .all("orders")
        .iter()
        .map(|order| text(&order["attributes"]["engine"]))
        .collect();
    assert_eq!(engines, ["pg15", "pg16"]);

    world.delete(Instance, "db");
    double.decide(json!({"state": "done"}));
    world.gone(Instance, "db");
    double.decide(json!({"state": "done"}));
    world.ready(Instance, "second");
    assert_eq!(double.live("resources").len(), 1);
}
