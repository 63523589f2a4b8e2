//! protocol: Waldur, where the server does not do what its answer suggests, or people act in it.

use super::{
    cli::User,
    waldur::{marketplace, postgres, resource},
};
use crate::support::{waldur::Waldur, world::holds, *};

fn offering(name: &str, spec: Value) -> Value {
    merged(
        json!({"service": name, "plan": null, "waldur": {"limits": {"storage": 10}}}),
        spec,
    )
}

fn limits(storage: impl Into<Value>) -> Value {
    json!({"waldur": {"limits": {"storage": storage.into()}}})
}

fn count(waldur: &Waldur, write: &str) -> usize {
    waldur.writes().iter().filter(|name| *name == write).count()
}

/// The control path of a ready instance's resource.
fn path(world: &World, waldur: &Waldur, name: &str) -> String {
    format!("resources/{}", text(&resource(world, waldur, name)["uuid"]))
}

#[test]
fn a_required_end_date_is_never_cleared_and_any_end_date_of_a_kept_instance_is_named() {
    let (world, waldur) = marketplace(
        &["--version", "7", "--auto-approve", "--awkward"],
        "owner",
        json!({}),
    );
    let end_dates = || {
        waldur
            .all("resources")
            .iter()
            .map(|held| held["end_date"].clone())
            .collect::<Vec<_>>()
    };
    world.order(
        "db",
        offering("Timed", json!({"waldur": {"endDate": "2990-01-31"}})),
    );
    let db = path(&world, &waldur, "db");
    waldur.control(&db, json!({"created": "2020-01-01T00:00:00Z"}));
    world.edit(
        Instance,
        "db",
        json!({"waldur": {"endDate": null, "description": "mine", "limits": {"storage": 20}}}),
    );
    assert_contains(
        &world.stalled(Instance, "db", "EndDateRequired"),
        "2990-01-31",
    );
    let held = &waldur.all("resources")[0];
    assert_eq!(
        [&held["description"], &held["limits"]],
        [&json!("mine"), &json!({"storage": 20})]
    );
    world.edit(Instance, "db", json!({"waldur": {"endDate": "2990-01-31"}}));
    world.ready(Instance, "db");
    world.annotate(Instance, "db", "protect", Some("true"));
    assert_contains(
        &world.stalled(Instance, "db", "EndDateRequired"),
        "2990-01-31 despite Retain or protect",
    );
    world.edit(
        Instance,
        "db",
        json!({"deletionPolicy": "Retain", "waldur": {"endDate": "2991-01-31"}}),
    );
    world.says(Instance, "db", "2991-01-31 despite");
    world.annotate(Instance, "db", "protect", None);
    world.remove(Instance, "db");
    assert_contains(&world.event("db", "Retained").to_string(), "2991-01-31");
    assert_eq!(end_dates(), ["2991-01-31"]);

    // With no date to send along, any PATCH would set one.
    world.order("bare", offering("Timed", json!({})));
    waldur.control(&path(&world, &waldur, "bare"), json!({"end_date": null}));
    world.edit(Instance, "bare", json!({"waldur": {"description": "mine"}}));
    world.stalled(Instance, "bare", "EndDateRequired");
    assert!(end_dates()[1].is_null());

    world.order("kept", postgres(json!({"deletionPolicy": "Retain"})));
    waldur.control(
        &path(&world, &waldur, "kept"),
        json!({"end_date": "2992-01-31"}),
    );
    assert_eq!(world.event("kept", "EndDateSet")["type"], "Warning");
    waldur.control(
        &format!("projects/{}", text(&waldur.facts["project"])),
        json!({"end_date": "2993-01-31"}),
    );
    world.says(Instance, "kept", "the project ends on 2993-01-31");
}

#[test]
fn a_canceled_order_that_was_approved_is_neither_forgotten_nor_placed_again() {
    ["7", "8"].into_iter().for_each(cancel_too_late);
}

fn cancel_too_late(version: &str) {
    let (world, waldur) = marketplace(&["--version", version], "owner", json!({}));
    world.order("db", postgres(json!({})));
    let order = text(&waldur.decide(json!({"state": "executing"}))["uuid"]);
    waldur.as_user(
        "owner",
        &format!("marketplace-orders/{order}/cancel/"),
        json!({}),
    );
    world.says(Instance, "db", "does not stop the provider");
    world.nudge(Instance, "db");
    world.delete(Instance, "db");
    world.wait(Instance, "db", |object| {
        object["status"]["observedGeneration"] == 2
            && object["status"]["removalRetry"]["reason"] == "BrokerBusy"
    });
    waldur.control(&format!("orders/{order}"), json!({"state": "done"}));
    assert_eq!(waldur.decide(json!({"state": "done"}))["type"], "Terminate");
    world.gone(Instance, "db");
    assert_eq!(
        (
            waldur.all("resources").len(),
            waldur.live("resources").len()
        ),
        (1, 0)
    );

    world.order("erased", postgres(json!({})));
    world.says(Instance, "erased", "awaits approval");
    let order = text(&waldur.all("orders").pop().unwrap()["uuid"]);
    waldur.delete_as("owner", &format!("marketplace-orders/{order}/"));
    assert_contains(
        &world.stalled(Instance, "erased", "OrderRejected"),
        "was deleted in Waldur",
    );
    world.remove(Instance, "erased");
    assert_eq!(count(&waldur, "terminate"), 1);
}

#[test]
fn a_refusal_outlasts_an_edit_of_the_broker() {
    let (world, waldur) = marketplace(&[], "owner", json!({}));
    let refusal =
        json!({"state": "rejected", "comments": {"provider_rejection_comment": "not this year"}});
    for name in ["grown", "deleted"] {
        world.order(name, postgres(json!({"waldur": {"endDate": "2990-01-31"}})));
        waldur.decide(json!({"state": "done"}));
        world.ready(Instance, name);
    }
    let refuse = |name| {
        waldur.decide(refusal.clone());
        assert_contains(
            &world.stalled(Instance, name, "OrderRejected"),
            "not this year",
        );
    };
    world.order("new", postgres(json!({})));
    refuse("new");
    world.edit(Instance, "grown", limits(20));
    refuse("grown");
    world.delete(Instance, "deleted");
    refuse("deleted");
    let orders = waldur.all("orders").len();
    world.edit(Broker, "broker", json!({"waldur": {"acceptTerms": true}}));
    world.annotate(Instance, "grown", "protect", Some("true"));
    world.wait(Instance, "grown", |object| {
        object["status"]["details"]["endDate"].is_null()
    });
    // The edit woke the others before this one was made.
    world.order("later", offering("Store", json!({})));
    world.says(Instance, "later", "awaits approval");
    for name in ["new", "grown", "deleted"] {
        world.stalled(Instance, name, "OrderRejected");
    }
    assert_eq!(waldur.all("orders").len(), orders + 1);
    world.edit(
        Instance,
        "deleted",
        json!({"waldur": {"description": "really"}}),
    );
    until("a second termination", || count(&waldur, "terminate") == 2);
}

#[test]
fn namesakes_stall_and_the_plugin_shows_prices_and_limits() {
    let (world, waldur) = marketplace(&["--auto-approve", "--awkward"], "owner", json!({}));
    let user = User::admin(&world);
    let catalog = user.run("catalog -o wide").ok();
    let twin = text(&waldur.facts["offerings"]["Twin"]);
    for words in [
        "In-house",
        "Bespoke",
        "80 EUR/month (8 nodes) + 500 EUR once (setup)",
        "Dear Cloud",
        &twin,
    ] {
        assert_contains(&catalog, words);
    }
    assert!(
        !catalog.contains("Not ours") && !catalog.contains("Tape"),
        "{catalog}"
    );
    assert_contains(
        &user.run("explain Postgres/small").ok(),
        "storage <GB>, minimum 1, maximum 100",
    );
    assert_contains(
        &user.run("provision typo Store --limit storge=5").failed(),
        "no such limit; it has storage",
    );
    assert_contains(&user.run("provision twin Twin").failed(), &twin);

    world.order("twin", offering("Twin", json!({})));
    assert_contains(
        &world.stalled(Instance, "twin", "AmbiguousService"),
        &format!("{twin} (Dear Cloud)"),
    );
    world.order("echo", offering("Echo", json!({"plan": "standard"})));
    world.stalled(Instance, "echo", "AmbiguousPlan");
    assert_eq!(waldur.writes(), [""; 0]);
    user.run(&format!("provision by-id {twin} --limit storage=1.5"))
        .ok();
    let by_id = resource(&world, &waldur, "by-id");
    assert_eq!(
        [&by_id["provider_name"], &by_id["limits"]["storage"]],
        [&json!("Dear Cloud"), &json!(1.5)]
    );

    let unlisted = "provision db Postgres/small -p engine=pg9 --dry-run=client";
    assert_contains(&user.run(unlisted).failed(), "validation: Warn");
    std::fs::write(
        user.folder.path().join("db.yaml"),
        user.run(&format!("{unlisted} --validate=false -o yaml"))
            .ok(),
    )
    .unwrap();
    user.run("validate -f db.yaml").failed();
    world.edit(
        Broker,
        "broker",
        json!({"parameters": {"validation": "Warn"}}),
    );
    let warned = user.run(unlisted);
    assert_contains(&warned.err, "warning: spec.parameters.engine");
    warned.ok();
    user.run("validate -f db.yaml").ok();

    world.order("first", offering("Bespoke", json!({})));
    world.ready(Instance, "first");
    waldur.control(&format!("offerings/{twin}"), json!({"name": "Bespoke"}));
    world.refresh();
    world.edit(Instance, "first", limits(20));
    assert_eq!(resource(&world, &waldur, "first")["limits"]["storage"], 20);
    waldur.assert_requests_fit_the_client();
}

#[test]
fn an_overtaken_order_is_withdrawn_and_an_overdue_one_is_left_open() {
    let (world, waldur) = marketplace(
        &["--version", "7"],
        "owner",
        json!({"polling": {"deadline": "300ms"}}),
    );
    let states = || {
        waldur
            .all("orders")
            .iter()
            .map(|order| text(&order["state"]))
            .collect::<Vec<_>>()
    };
    world.order("db", postgres(limits(99)));
    assert_contains(
        &world.stalled(Instance, "db", "OrderOverdue"),
        "awaits approval by the provider",
    );
    assert_eq!(waldur.writes(), ["marketplace-orders"]);
    world.edit(Instance, "db", limits(10));
    until("a second order", || {
        states() == ["canceled", "pending-provider"]
    });
    waldur.decide(json!({"state": "done"}));
    world.ready(Instance, "db");
    world.edit(Instance, "db", limits(100));
    world.says(Instance, "db", "awaits approval");
    world.edit(
        Instance,
        "db",
        json!({"waldur": {"description": "meanwhile"}}),
    );
    until("the description", || {
        waldur.all("resources")[1]["description"] == "meanwhile"
    });
    world.edit(Instance, "db", limits(10));
    assert_eq!(resource(&world, &waldur, "db")["limits"]["storage"], 10);
    assert_eq!(states(), ["canceled", "done", "canceled"]);

    // This type of offering cannot cancel.
    world.order("cluster", offering("Cluster", json!({})));
    waldur.decide(json!({"state": "done"}));
    world.ready(Instance, "cluster");
    world.edit(Instance, "cluster", limits(100));
    world.says(Instance, "cluster", "awaits approval");
    world.edit(Instance, "cluster", limits(10));
    world.says(Instance, "cluster", "could not withdraw the order");
    waldur.decide(json!({"state": "done"}));
    assert_eq!(
        waldur.decide(json!({"state": "done"}))["limits"]["storage"],
        10
    );
    world.ready(Instance, "cluster");
}

#[test]
fn an_adoption_and_a_restore_take_the_resource_for_what_it_is() {
    let (mut world, waldur) = marketplace(&["--auto-approve"], "owner", json!({}));
    world.order(
        "db",
        postgres(json!({"plan": "large", "deletionPolicy": "Retain"})),
    );
    let (uuid, id) = (
        resource(&world, &waldur, "db")["uuid"].clone(),
        world.id(Instance, "db"),
    );
    world.remove(Instance, "db");
    let offering = format!("offerings/{}", text(&waldur.facts["offerings"]["Postgres"]));
    waldur.control(&offering, json!({"archive": "large"}));
    let project = |key: &str| json!({"adoptions": [{"namespace": world.name}], "waldur": {"projectID": waldur.facts[key]}});
    world.edit(Broker, "broker", project("otherProject"));
    world.refresh();
    world.order("mistaken", postgres(json!({"adopt": {"id": id}})));
    assert_contains(
        &world.stalled(Instance, "mistaken", "AdoptionFailed"),
        "status.handle",
    );
    world.order("heir", postgres(json!({"adopt": {"id": uuid}})));
    assert_contains(
        &world.stalled(Instance, "heir", "AdoptionFailed"),
        "not in the broker's project",
    );
    world.edit(Broker, "broker", project("project"));
    world.says(Instance, "heir", "set spec.plan to large");
    world.edit(Instance, "heir", json!({"plan": "large"}));
    assert_eq!(
        world.ready(Instance, "heir")["status"]["applied"]["planName"],
        "large"
    );
    world.remove(Instance, "mistaken");

    world.order("small", postgres(json!({})));
    world.ready(Instance, "small");
    world.stop();
    let backup = world.lose(Instance, "small");
    world.start();
    world.edit(Instance, "heir", json!({"deletionPolicy": "Retain"}));
    world.remove(Instance, "heir");
    waldur.control(&offering, json!({"state": "Paused"}));
    world.refresh();
    world.try_create(Instance, "small", backup).unwrap();
    world.ready(Instance, "small");
    world.bind("app", "small", json!({}));
    world.ready(Binding, "app");
    assert_eq!(waldur.writes(), ["marketplace-orders"; 2]);
}

#[test]
fn status_follows_what_happens_in_waldur() {
    let (world, waldur) = marketplace(&["--version", "7"], "owner", json!({"timeout": "2s"}));
    let approve = || waldur.decide(json!({"state": "done"}));
    world.order("db", postgres(json!({})));
    waldur.decide(json!({"state": "erred", "error_message": "out of disks"}));
    world.wait(Instance, "db", |object| {
        let message = world::condition(object, "Reconciling")["message"].to_string();
        object["status"]["operation"]["type"] == "Deprovision" && message.contains("out of disks")
    });
    approve();
    world.stalled(Instance, "db", "OrderErred");
    world.nudge(Instance, "db");
    approve();
    let db = path(&world, &waldur, "db");
    world.bind("app", "db", json!({}));
    assert!(holds(
        &world.says(Binding, "app", "has not published credentials"),
        "Ready"
    ));

    for _ in 0..2 {
        waldur.control(&db, json!({"limits": {"storage": 50}}));
        assert_eq!(approve()["limits"]["storage"], 10);
        world.ready(Instance, "db");
    }

    waldur.control(&db, json!({"state": "Erred"}));
    assert_contains(
        &world.stalled(Instance, "db", "Unusable"),
        "ask the provider to repair it",
    );
    world.edit(Instance, "db", limits(20));
    world.wait(Instance, "db", |object| {
        object["status"]["retry"]["reason"] == "Unusable"
    });
    assert_eq!(count(&waldur, "update_limits"), 2);
    waldur.control(&db, json!({"state": "OK", "ignores_changes": true}));
    approve();
    assert_contains(
        &world.stalled(Instance, "db", "NotApplied"),
        "does not show its limits",
    );
    world.edit(
        Instance,
        "db",
        merged(limits(10), json!({"waldur": {"description": "mine"}})),
    );
    world.says(
        Instance,
        "db",
        "accepted the change of spec.waldur.description",
    );
    world.edit(Instance, "db", json!({"waldur": {"description": null}}));
    world.ready(Instance, "db");

    waldur.as_user("owner", &format!("marketplace-{db}/terminate/"), json!({}));
    assert_eq!(world.event("db", "TerminationOrdered")["type"], "Warning");
    approve();
    world.stalled(Instance, "db", "InstanceLost");
    assert_eq!(
        world.get(Instance, "db")["status"]["details"]["state"],
        "Terminated"
    );
    world.wait(Binding, "app", |binding| !holds(binding, "Ready"));
}
