//! Replacing credentials with no outage.

use std::{
    process::Command,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering},
    time::Duration,
};

use crate::support::{
    helper::{self, Helper},
    world::holds,
    *,
};

#[test]
fn a_client_of_a_real_database_sees_no_failed_login_across_rotations() {
    let folder = tempfile::tempdir().unwrap();
    let mut postgres = Helper::start("hack/postgres.py", [folder.path()]);
    let facts: Value = serde_json::from_str(&postgres.line()).unwrap();
    let psql = |uri: &str, query: &str| {
        helper::run(
            Command::new(text(&facts["psql"])).args(["-XAtw", uri, "-c", query]),
            "",
        )
    };
    let as_admin = |query: String| {
        psql(&text(&facts["adminURI"]), &query)
            .ok()
            .trim()
            .to_owned()
    };
    let world = World::idle().started();
    world.put_secret(
        "login",
        json!({"username": facts["username"], "password": facts["password"]}),
    );
    world.add_broker(json!({"url": facts["url"]}));
    world.order("db", json!({"service": "postgres"}));
    // Far longer than a client takes between reading the Secret and logging in.
    world.bind("app", "db", json!({"rotation": {"overlap": "5s"}}));
    world.ready(Binding, "app");
    let first = world.secret("app");
    psql(&first["uri"], "CREATE TABLE visits (n int)").ok();
    assert_contains(
        &psql(
            &first["uri"].replace(&first["password"], "wrong"),
            "SELECT 1",
        )
        .failed(),
        "password authentication failed",
    );

    let (logins, stop, mut users) = (
        AtomicUsize::new(0),
        AtomicBool::new(false),
        vec![first["username"].clone()],
    );
    std::thread::scope(|threads| {
        let client = threads.spawn(|| {
            let started = std::time::Instant::now();
            while !stop.load(Ordering::Relaxed) && started.elapsed() < PATIENCE {
                psql(&world.secret("app")["uri"], "INSERT INTO visits VALUES (1)").ok();
                logins.fetch_add(1, Ordering::Relaxed);
            }
        });
        let more_logins = || {
            let goal = logins.load(Ordering::Relaxed) + 3;
            until("more logins", || {
                logins.load(Ordering::Relaxed) >= goal || client.is_finished()
            });
        };
        for _ in 0..3 {
            world.rotate("app");
            users.push(world.secret("app")["username"].clone());
            more_logins();
        }
        world.wait(Binding, "app", |object| {
            object["status"]["generations"]
                .as_array()
                .is_some_and(|all| all.len() == 1)
        });
        more_logins();
        stop.store(true, Ordering::Relaxed);
    });
    assert_eq!(
        psql(&world.secret("app")["uri"], "SELECT count(*) FROM visits")
            .ok()
            .trim(),
        logins.into_inner().to_string()
    );
    let roles = || {
        as_admin(format!(
            "SELECT rolname FROM pg_roles WHERE rolname IN ('{}')",
            users.join("', '")
        ))
    };
    let databases = || {
        as_admin(format!(
            "SELECT count(*) FROM pg_database WHERE datname = '{}'",
            first["database"]
        ))
    };
    assert_eq!((roles(), databases()), (users[3].clone(), "1".into()));
    world.remove(Binding, "app");
    world.remove(Instance, "db");
    assert_eq!((roles(), databases()), (String::new(), "0".into()));
}

#[test]
fn the_secret_switches_then_workloads_restart_then_the_old_binding_goes() {
    let world = World::new();
    let workloads = [
        (Deployment, "Deployment"),
        (StatefulSet, "StatefulSet"),
        (DaemonSet, "DaemonSet"),
    ];
    let pods = json!({"metadata": {"labels": {"app": "shop"}}, "spec": {"containers": [{"name": "shop", "image": "shop"}]}});
    for (kind, _) in &workloads {
        world.create(
            *kind,
            "shop",
            json!({"selector": {"matchLabels": {"app": "shop"}}, "template": pods}),
        );
    }
    let mut rollout: Vec<_> = workloads
        .iter()
        .map(|(_, kind)| json!({"kind": kind, "name": "shop"}))
        .collect();
    rollout.insert(0, json!({"kind": "Deployment", "name": "missing"}));
    let generations = || {
        workloads.map(|(kind, _)| {
            world.get(kind, "shop")["metadata"]["generation"]
                .as_i64()
                .unwrap()
        })
    };
    world.pair(json!({"rollout": rollout}));
    let old = world.id(Binding, "app");
    world.delete(Secret, "app");
    world.edit(Binding, "app", json!({"secret": {"labels": {"a": "b"}}}));
    world.ready(Binding, "app");
    assert_eq!(generations(), [1; 3], "the data has not changed");

    let new = text(&world.rotate("app")["status"]["id"]);
    assert_eq!(
        (
            world.secret("app")["password"].clone(),
            generations(),
            world.fake.binding_ids().len()
        ),
        (world.fake.password(&new), [2; 3], 2)
    );
    assert!(world.fake.nth("bind", 2).body["predecessor_binding_id"].is_null());
    world.event("app", "Rotated");
    world.event("app", "WorkloadNotFound");
    world.edit(Binding, "app", json!({"rotation": {"overlap": "1s"}}));
    assert_eq!(world.fake.nth("unbind", 1).binding, old);
    until("the old answer to go", || world.responses().len() == 1);
    world.annotate(Binding, "app", "rotate", None);
    world.nudge(Binding, "app");
    assert_eq!((world.fake.count("bind"), generations()), (2, [2; 3]));
}

#[test]
fn a_rotatable_plan_gets_the_predecessor_unless_parameters_change() {
    let world = World::idle().started();
    world.fake.state().catalog["services"][0]["plans"][0]["binding_rotatable"] = json!(true);
    world.add_broker(json!({}));
    world.pair(json!({}));
    let old = world.id(Binding, "app");
    world.rotate("app");
    let body = world.fake.nth("bind", 2).body;
    assert_eq!(
        [
            &body["predecessor_binding_id"],
            &body["service_id"],
            &body["plan_id"]
        ],
        [&old, "db-id", "small-id"]
    );
    world.edit(Binding, "app", json!({"parameters": {"role": "reader"}}));
    let body = world.fake.nth("bind", 3).body;
    assert_eq!(
        (&body["predecessor_binding_id"], &body["parameters"]),
        (&Value::Null, &json!({"role": "reader"}))
    );
    world.ready(Binding, "app");
    world.remove(Binding, "app");
    assert_eq!(
        (
            world.fake.count("unbind"),
            world.fake.binding_ids(),
            world.names(Secret)
        ),
        (3, vec![], vec!["login".into()])
    );
}

#[test]
fn age_and_the_brokers_renew_before_rotate() {
    let world = World::new();
    world.pair(json!({"rotation": {"every": "1s"}}));
    assert!(
        world.fake.nth("bind", 3).at - world.fake.nth("bind", 2).at >= Duration::from_millis(990)
    );
    world.remove(Binding, "app");
    let (before, renew_before) = (
        world.fake.count("bind"),
        jiff::Timestamp::now() + Duration::from_hours(1),
    );
    world.fake.state().binding_extras =
        json!({"metadata": {"renew_before": renew_before, "expires_at": "2999-01-01T00:00:00.0Z"}});
    world.bind("app", "db", json!({}));
    let status = &world.ready(Binding, "app")["status"];
    let due: jiff::Timestamp = text(&status["nextRotationAt"]).parse().unwrap();
    assert_eq!(
        (
            renew_before.duration_since(due).as_mins(),
            world.fake.count("bind")
        ),
        (5, before + 1)
    );
    assert_eq!(status["expiresAt"], "2999-01-01T00:00:00Z");
}

#[test]
fn credentials_rotate_before_they_expire_and_are_not_ready_after() {
    let world = World::new();
    world.fake.state().credentials_lifetime = Some(Duration::from_secs(4));
    world.pair(json!({}));
    world
        .fake
        .always("bind", Script::error(400, "no more users"));
    let status = &world.says(Binding, "app", "no more users")["status"];
    let time = |key: &str| text(&status[key]).parse::<jiff::Timestamp>().unwrap();
    assert!(time("nextRotationAt") < time("expiresAt"));
    world.wait(Binding, "app", |object| !holds(object, "Ready"));
    assert!(jiff::Timestamp::now() >= time("expiresAt"));
    assert_eq!(world.operator().metric(&["osb_credentials_expired"]), 1.0);
    world.fake.state().credentials_lifetime = None;
    world.fake.mend();
    world.nudge(Binding, "app");
    assert!(world.ready(Binding, "app")["status"]["expiresAt"].is_null());
}

#[test]
fn a_failed_rotation_keeps_the_working_credentials_and_says_so() {
    let world = World::new();
    world.pair(json!({"rotation": {"overlap": "0s"}, "secret": {"template": {"URL": "{{ credentials.password }}:{{ credentials.port }}"}}}));
    let (old, working) = (world.id(Binding, "app"), world.get(Secret, "app"));
    for (script, words) in [
        (
            Script::error(400, "no more users"),
            "keeps its current credentials. Binding failed",
        ),
        (
            Script::ActThenAnswer(201, "{}".into()),
            "has no credentials",
        ),
    ] {
        world.fake.mend();
        world.fake.always("bind", script);
        world.annotate(Binding, "app", "rotate", Some(words));
        assert!(holds(&world.says(Binding, "app", words), "Ready"));
    }
    // New credentials that the template cannot use do not retire the old ones.
    world.fake.state().binding_extras = json!({"credentials": {"port": null}});
    world.fake.mend();
    world.stalled(Binding, "app", "TemplateError");
    assert_eq!(world.nudge(Binding, "app")["status"]["id"], old);
    assert!(world.get(Secret, "app") == working && world.fake.binding_ids().contains(&old));
    world.edit(
        Binding,
        "app",
        json!({"secret": {"template": {"URL": "{{ credentials.password }}"}}}),
    );
    let new = world.id(Binding, "app");
    until("the old credentials to go", || {
        world.fake.binding_ids() == [new.clone()]
    });
}

#[test]
fn expiry_ends_an_overlap_and_shows_while_the_secret_is_refused() {
    let world = World::new();
    world.fake.state().credentials_lifetime = Some(Duration::from_secs(2));
    world.pair(json!({}));
    assert_eq!(
        world.fake.nth("unbind", 1).binding,
        world.fake.nth("bind", 1).binding
    );
    world.edit(
        Binding,
        "app",
        json!({"secret": {"type": "kubernetes.io/tls"}}),
    );
    world.stalled(Binding, "app", "WriteRefused");
    world.wait(Binding, "app", |object| !holds(object, "Ready"));
}
