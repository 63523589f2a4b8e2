//! Kills the operator at each API write and each broker call of a life cycle, before and after it takes effect.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{exoscale, ibm};
use crate::support::{
    proxy::{Moment, Tap},
    waldur::Waldur,
    *,
};

/// `life` must check after each stage that the broker holds what the cluster holds, and leave nothing behind.
fn at_every_point(mut world: World, broker: Value, life: impl Fn(&World, &str)) {
    let tap = Tap::default();
    let (api, proxy) = (tap.before_api(&world.plane), tap.before_broker(text(&broker["url"])));
    world.api_url = api.url();
    let mut operator = world.spawn();
    world.create(Broker, "broker", merged(broker, json!({"url": proxy.url()})));
    world.ready(Broker, "broker");
    let mut crashes = 0;
    for (point, moment) in (0..).flat_map(|point| [(point, Moment::BeforeEffect), (point, Moment::AfterEffect)]) {
        let (done, position) = (AtomicBool::new(false), tap.wire().passed.len() + point);
        tap.wire().trap = Some((position, moment, operator.pid()));
        let crashed_at = std::thread::scope(|threads| {
            let supervisor = threads.spawn(|| {
                loop {
                    let over = done.load(Ordering::Relaxed) && tap.wire().trap.take().is_some();
                    if let Some(request) = tap.wire().sprang.take() {
                        println!("killed {moment:?} of {request}");
                        operator = world.spawn();
                        return Some(request);
                    } else if over {
                        return None;
                    }
                    std::thread::sleep(std::time::Duration::from_millis(5));
                }
            });
            let lived = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                life(&world, &format!("life-{crashes}"));
                world.wait(Broker, "broker", |broker| broker["metadata"]["finalizers"].is_null());
            }));
            done.store(true, Ordering::Relaxed);
            let crashed_at = supervisor.join().unwrap();
            lived.unwrap_or_else(|failure| std::panic::resume_unwind(failure));
            crashed_at
        });
        assert!(
            world
                .list(Secret)
                .iter()
                .all(|secret| secret["metadata"]["finalizers"].is_null() && secret["metadata"]["labels"].is_null())
        );
        if crashed_at.is_none() {
            break;
        }
        crashes += 1;
    }
    println!("{crashes} crashes");
    assert!(crashes > 40, "only {crashes} crashes");
}

fn osb_life(world: &World, name: &str, suspends: bool) {
    let check = |plan: &str| {
        let (instance, binding) = (world.id(Instance, name), world.id(Binding, name));
        until("one binding and its answer", || {
            world.fake.binding_ids() == [binding.clone()] && world.responses().len() == 1
        });
        assert_eq!(world.fake.instance_ids(), std::slice::from_ref(&instance));
        assert_eq!(world.fake.state().instances[&instance].plan, plan);
        assert!(!world.fake.state().instances[&instance].disabled);
        assert_eq!(world.secret(name)["password"], world.fake.password(&binding));
        instance
    };
    let deprovisions = world.fake.count("deprovision");
    world.order(name, json!({}));
    world.ready(Instance, name);
    world.bind(name, name, json!({"rotation": {"overlap": "0s"}}));
    let instance = check("small-id");
    if suspends {
        world.edit(Instance, name, json!({"state": "Suspended"}));
        world.says(Instance, name, "is suspended");
        assert!(
            Some(&world.fake.state().instances[&instance]).is_some_and(|held| held.disabled || held.plan == "off-id")
        );
    }
    world.edit(Instance, name, json!({"plan": "large", "state": null}));
    world.ready(Instance, name);
    world.rotate(name);
    assert_eq!((check("large-id"), world.fake.count("deprovision")), (instance, deprovisions));
    world.remove(Binding, name);
    world.remove(Instance, name);
    world.fake.assert_empty();
}

fn osb(asynchronous: bool, suspends: bool, spec: Value) {
    let world = World::idle();
    (world.fake.state().asynchronous, world.fake.state().credentials_once) = (asynchronous, true);
    let broker = world.broker_spec(merged(spec, json!({"polling": {"interval": "10ms"}})));
    at_every_point(world, broker, |world, name| osb_life(world, name, suspends));
}

#[test]
fn synchronous_osb() {
    osb(false, false, json!({}));
}

#[test]
fn asynchronous_osb() {
    osb(true, false, json!({}));
}

#[test]
fn ibm_cloud() {
    osb(true, true, ibm::spec());
}

#[test]
fn exoscale() {
    osb(false, true, exoscale::spec());
}

#[test]
fn cleaning_up_after_failures() {
    let world = World::idle();
    let broker = world.broker_spec(json!({"polling": {"interval": "10ms"}}));
    at_every_point(world, broker, |world, name| {
        world.fake.mend();
        ["provision", "bind"]
            .into_iter()
            .for_each(|operation| world.fake.once(operation, Script::ActThenAnswer(500, "{}".into())));
        world.order(name, json!({}));
        let instance = world.id(Instance, name);
        world.bind(name, name, json!({}));
        let binding = world.id(Binding, name);
        assert_eq!(world.secret(name)["password"], world.fake.password(&binding));
        assert_eq!((world.fake.instance_ids(), world.fake.binding_ids()), (vec![instance], vec![binding]));
        world.remove(Binding, name);
        world.remove(Instance, name);
        world.fake.assert_empty();
    });
}

#[test]
fn waldur() {
    let (world, waldur) = (World::idle(), Waldur::start(&["--auto-approve"]));
    let settings = json!({"timeout": "2s", "polling": {"interval": "10ms", "recheckInterval": "1h"}, "waldur": {"allowedActions": ["pull"]}});
    let broker = waldur.broker_spec(&world, "staff", settings);
    at_every_point(world, broker, |world, name| {
        let before = waldur.writes().len();
        world.order(name, json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 5}}}));
        let resource = text(&world.ready(Instance, name)["status"]["handle"]);
        world.bind(name, name, json!({}));
        world.ready(Binding, name);
        assert_eq!(
            Vec::from_iter(waldur.live("keys").iter().map(|key| text(&key["api_key"]))),
            [world.secret(name)["api_key"].clone()]
        );
        world.edit(Instance, name, json!({"waldur": {"limits": {"storage": 6}}}));
        world.ready(Instance, name);
        assert_eq!(
            Vec::from_iter(waldur.live("resources").iter().map(|held| held["limits"].clone())),
            [json!({"storage": 6})]
        );
        waldur.control(&format!("resources/{resource}"), json!({"backend_id": "backend"}));
        world.create(Action, name, json!({"instanceRef": {"name": name}, "pull": {}}));
        let action = world.wait(Action, name, |action| {
            action["status"]["phase"] == "Succeeded" || action["status"]["phase"] == "Failed"
        });
        world.remove(Binding, name);
        world.remove(Instance, name);
        assert_eq!((waldur.live("resources"), waldur.live("keys")), (vec![], vec![]));
        let mut writes = waldur.writes().split_off(before);
        if action["status"]["phase"] == "Failed" && !writes.contains(&"pull".into()) {
            writes.insert(3, "pull".into());
        }
        assert_eq!(
            writes,
            ["marketplace-orders", "marketplace-resource-api-keys", "update_limits", "pull", "DELETE", "terminate"]
        );
    });
}
