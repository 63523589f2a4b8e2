//! The shape of the Secret, its healing, and who may have one.

use crate::support::{
    world::{decode, holds},
    *,
};

fn keys(world: &World, name: &str) -> Vec<String> {
    world.secret(name).into_keys().collect()
}

#[test]
fn reshaping_calls_no_broker_and_leaves_nothing_behind() {
    let world = World::new();
    world.fake.state().binding_extras = json!({"credentials": {"password": "p/w", "tls": {"mode": "require"}}, "endpoints": [{"host": "db.example.com", "ports": ["5432"]}]});
    world.pair(
        json!({"secret": {"labels": {"team": "a", "old": "x"}, "annotations": {"old": "x"}}}),
    );
    assert_eq!(world.secret("app")["tls"], r#"{"mode":"require"}"#);
    world.patch(
        Secret,
        "app",
        json!({"metadata": {"labels": {"theirs": "1"}, "annotations": {"theirs": "1"}}}),
    );
    let copy = merged(
        world.get(Secret, "app"),
        json!({"metadata": {"uid": null, "resourceVersion": null}}),
    );
    world.try_create(Secret, "someones-copy", copy).unwrap();
    let reshape = |secret: Value| {
        world.edit(Binding, "app", json!({"secret": secret}));
        world.ready(Binding, "app")
    };
    reshape(json!({"flatten": true, "labels": {"old": null, "team": "b"}, "annotations": null}));
    assert_eq!(
        keys(&world, "app"),
        ["password", "port", "tls_mode", "username"]
    );
    let metadata = &world.get(Secret, "app")["metadata"];
    assert_eq!(
        metadata["labels"],
        json!({"team": "b", "theirs": "1", "osb-operator.dev/role": "credentials"})
    );
    assert!(
        metadata["annotations"]["old"].is_null()
            && metadata["annotations"]["theirs"] == "1"
            && metadata["ownerReferences"].is_null()
    );

    let url = "pg://:{{ credentials.password | urlencode }}@{{ endpoints[0].host }}/{{ instance.name }}?plan={{ instance.plan }}";
    reshape(json!({"template": {"URL": url}, "type": "servicebinding.io/postgresql"}));
    let secret = world.get(Secret, "app");
    assert_eq!(
        json!(decode(&secret)),
        json!({"URL": "pg://:p%2Fw@db.example.com/db?plan=small", "type": "postgresql", "provider": "broker"})
    );
    assert_eq!(
        [&secret["type"], &secret["metadata"]["labels"]["theirs"]],
        ["servicebinding.io/postgresql", "1"]
    );

    assert_eq!(
        reshape(json!({"name": "renamed", "type": null}))["status"]["binding"],
        json!({"name": "renamed"})
    );
    assert_eq!(
        (keys(&world, "renamed"), world.get(Secret, "app")),
        (vec!["URL".into()], Value::Null)
    );
    assert!(world.get(Secret, "someones-copy").is_object());
    assert_eq!(
        world
            .fake
            .requests("")
            .iter()
            .map(|seen| seen.operation)
            .filter(|operation| *operation != "catalog")
            .collect::<Vec<_>>(),
        ["provision", "bind"]
    );
}

#[test]
fn the_secret_heals_where_credentials_come_only_once() {
    let mut world = World::new();
    world.fake.state().credentials_once = true;
    world.pair(json!({}));
    let right = world.secret("app");
    for damage in [
        json!({"stringData": {"password": "wrong", "extra": "1"}}),
        json!({"data": null}),
        json!({"metadata": {"labels": null}, "stringData": {"port": "1"}}),
        json!({"immutable": true, "stringData": {"port": "1"}}),
    ] {
        world.patch(Secret, "app", damage);
        until("the Secret to heal", || world.secret("app") == right);
    }
    world.delete(Secret, "app");
    assert_eq!(world.secret("app"), right);
    world.stop();
    world.remove(Secret, "app");
    world.start();
    assert_eq!(
        (world.secret("app"), world.fake.writes()),
        (right, vec!["provision", "bind"])
    );
}

#[test]
fn a_lost_answer_is_fetched_or_else_replaced() {
    let world = World::new();
    world.pair(json!({}));
    let (id, right) = (world.id(Binding, "app"), world.secret("app"));
    world.delete(Secret, &world.responses()[0]);
    until("the answer to be back", || world.responses().len() == 1);
    assert_eq!((world.secret("app"), world.fake.count("bind")), (right, 1));
    world.fake.state().credentials_once = true;
    world.delete(Secret, &world.responses()[0]);
    let new =
        text(&world.wait(Binding, "app", |object| object["status"]["id"] != id)["status"]["id"]);
    assert_eq!(world.secret("app")["password"], world.fake.password(&new));
    assert!(
        world.fake.binding_ids().contains(&id),
        "the old credentials get their overlap"
    );
}

#[test]
fn an_answer_that_cannot_be_stored_is_kept_until_it_can() {
    let world = World::new();
    world.fake.state().credentials_once = true;
    let quota = format!("/api/v1/namespaces/{}/resourcequotas", world.name);
    let limit = json!({"hard": {"secrets": "1"}, "used": {"secrets": "1"}});
    world.plane.must(
        reqwest::Method::POST,
        &quota,
        &json!({"metadata": {"name": "full"}, "spec": {"hard": limit["hard"]}}),
    );
    world.plane.must(
        reqwest::Method::PATCH,
        &format!("{quota}/full/status"),
        &json!({"status": limit}),
    );
    until("the quota to bite", || {
        world
            .plane
            .kubectl(
                &[
                    "create",
                    "secret",
                    "generic",
                    "probe",
                    "-n",
                    &world.name,
                    "--dry-run=server",
                ],
                "",
            )
            .err
            .contains("exceeded")
    });
    world.order("db", json!({}));
    world.bind("app", "db", json!({}));
    world.bind("retained", "db", json!({"deletionPolicy": "Retain"}));
    assert_contains(
        &world.reconciling(Binding, "app", "KubernetesError"),
        "exceeded quota",
    );
    world.reconciling(Binding, "retained", "KubernetesError");
    world.delete(Binding, "retained");
    world.reconciling(Binding, "retained", "KubernetesError");
    world.plane.must(
        reqwest::Method::DELETE,
        &format!("{quota}/full"),
        &Value::Null,
    );
    let id = world.id(Binding, "app");
    assert_eq!(
        (world.secret("app")["password"].clone(), world.fake.writes()),
        (world.fake.password(&id), vec!["provision", "bind", "bind"])
    );
    world.gone(Binding, "retained");
    assert_eq!(world.responses().len(), 2);
}

#[test]
fn a_bad_template_or_type_leaves_the_last_good_secret() {
    let world = World::new();
    world.order("db", json!({}));
    world.bind(
        "app",
        "db",
        json!({"secret": {"template": {"URL": "{{ oops"}}}),
    );
    assert_contains(
        &world.stalled(Binding, "app", "TemplateError"),
        "key URL fails: syntax error",
    );
    assert_eq!(world.fake.count("bind"), 0);
    world.edit(
        Binding,
        "app",
        json!({"secret": {"template": {"URL": "{{ credentials.password }}"}}}),
    );
    world.ready(Binding, "app");
    let good = world.get(Secret, "app");
    for (secret, reason, words) in [
        (
            json!({"template": {"URL": "{{ credentials.password }}{{ credentials.hots }}"}}),
            "TemplateError",
            "undefined value",
        ),
        (
            json!({"template": {"URL": "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}"}}),
            "TemplateError",
            "too much work",
        ),
        (
            json!({"template": {"URL": "{{ 'x' * 1100000 }}"}}),
            "SecretTooLarge",
            "1 MiB",
        ),
        (
            json!({"template": null, "type": "kubernetes.io/tls"}),
            "WriteRefused",
            "tls.crt",
        ),
    ] {
        world.edit(Binding, "app", json!({"secret": secret}));
        let message = world.stalled(Binding, "app", reason);
        assert!(
            message.contains(words) && !message.contains("secret-"),
            "{message}"
        );
        assert!(holds(&world.get(Binding, "app"), "Ready"));
        assert_eq!(world.get(Secret, "app"), good);
    }
}

#[test]
fn odd_credentials_give_a_right_secret() {
    let world = World::new();
    world.order("db", json!({}));
    let pem = "-----BEGIN CERTIFICATE-----\r\nabc\n-----END CERTIFICATE-----\n";
    let odd = format!(
        r#"{{ "credentials": {{"a/b": "1", "$ref": "2", "n": 12345678901234567890123, "f": 1.10, "pem": {}, "empty": "", "none": null}} }}"#,
        json!(pem)
    );
    let expected = json!({"a_b": "1", "_ref": "2", "n": "12345678901234567890123", "f": "1.10", "pem": pem, "empty": "", "none": "null"});
    for (name, answer, expected) in [
        ("odd", odd.as_str(), expected),
        ("empty", r#"{"credentials": {}}"#, json!({})),
        ("absent", "{}", json!({})),
    ] {
        world
            .fake
            .once("bind", Script::ActThenAnswer(201, answer.into()));
        world.bind(name, "db", json!({}));
        world.ready(Binding, name);
        let delivered = world.get(Secret, name);
        assert_eq!(json!(decode(&delivered)), expected);
        let response = world
            .responses()
            .into_iter()
            .find(|response| response.starts_with(name))
            .unwrap();
        assert_eq!(world.secret(&response)["response.json"], answer);
        world.nudge(Binding, name);
        assert_eq!(world.get(Secret, name), delivered);
    }
    world.fake.once(
        "bind",
        Script::ActThenAnswer(201, r#"{"credentials": {"a/b": 1, "a_b": 2}}"#.into()),
    );
    world.bind("clash", "db", json!({}));
    assert_contains(
        &world.stalled(Binding, "clash", "KeyClash"),
        "both become the key a_b",
    );
}

#[test]
fn somebody_elses_secret_stalls_the_binding_before_any_call() {
    let world = World::new();
    world.pair(json!({}));
    world.put_secret("theirs", json!({"a": "1"}));
    let before = (world.get(Secret, "theirs"), world.get(Secret, "app"));
    for (name, secret) in [("one", "theirs"), ("two", "app"), ("three", "theirs")] {
        world.bind(name, "db", json!({"secret": {"name": secret}}));
        world.stalled(Binding, name, "SecretConflict");
    }
    world.remove(Binding, "one");
    world.remove(Binding, "two");
    assert_eq!(
        (
            (world.get(Secret, "theirs"), world.get(Secret, "app")),
            world.fake.count("bind")
        ),
        (before, 1)
    );
    world.remove(Secret, "theirs");
    world.ready(Binding, "three");
}

#[test]
fn another_namespace_binds_only_where_the_instance_allows_it() {
    let mut world = World::idle();
    let shop = world.neighbour();
    world.start();
    world.add_broker(json!({}));
    world.order("db", json!({}));
    world.ready(Instance, "db");
    shop.bind(
        "app",
        "db",
        json!({"instanceRef": {"namespace": world.name}}),
    );
    assert_contains(
        &shop.stalled(Binding, "app", "NotAllowed"),
        "allowedNamespaces",
    );
    assert_eq!(world.fake.count("bind"), 0);
    world.edit(Instance, "db", json!({"allowedNamespaces": {"from": "Selector", "selector": {"matchLabels": {"kubernetes.io/metadata.name": shop.name}}}}));
    let id = shop.id(Binding, "app");
    assert_eq!(
        (shop.secret("app")["password"].clone(), world.names(Secret)),
        (world.fake.password(&id), vec!["login".into()])
    );
    assert_eq!(
        world.fake.nth("bind", 1).body["context"]["namespace"],
        shop.name
    );

    world.edit(Instance, "db", json!({"allowedNamespaces": null}));
    world.ready(Instance, "db");
    shop.annotate(Binding, "app", "rotate", Some("1"));
    shop.stalled(Binding, "app", "NotAllowed");
    world.delete(Instance, "db");
    assert_contains(
        &world.reconciling(Instance, "db", "HasBindings"),
        &format!("{}/app", shop.name),
    );
    shop.remove(Binding, "app");
    world.gone(Instance, "db");
    assert_eq!(
        world.fake.writes(),
        ["provision", "bind", "unbind", "deprovision"]
    );
}

#[test]
fn secrets_that_a_broker_echoes_show_nowhere() {
    let mut world = World::idle();
    world.flag("--log-level=trace");
    world.start();
    let (login, credential, of_instance, of_binding) = (
        "MARKER-login",
        "MARKER/cred\"ential",
        "MARKER instance",
        "MARKER-binding",
    );
    let basic = "cGxhdGZvcm06TUFSS0VSLWxvZ2lu";
    let echo = format!(
        "refused {login} {basic} {credential} MARKER%2Fcred%22ential {} {of_instance} {of_binding} end",
        json!(credential)
    );
    world.put_secret("login", json!({"password": login}));
    world.fake.state().authorization = format!("Basic {basic}");
    world.fake.state().binding_extras = json!({"credentials": {"password": credential}});
    world.put_secret(
        "extra",
        json!({"instance": json!({"deep": [{"key": of_instance}]}).to_string(), "binding": of_binding}),
    );
    world.add_broker(json!({}));
    world.order(
        "db",
        json!({"parametersFrom": [{"secretKeyRef": {"name": "extra", "key": "instance"}}]}),
    );
    world.bind(
        "app",
        "db",
        json!({"parametersFrom": [{"secretKeyRef": {"name": "extra", "key": "binding"}, "path": "/key"}]}),
    );
    world.ready(Binding, "app");

    let mut seen = String::new();
    let mut look = |world: &World, kind, name, words| {
        world.says(kind, name, words);
        seen += &json!([Broker, Plan, Instance, Binding, Event].map(|kind| world.list(kind)))
            .to_string();
        seen += &(world.operator().log() + &world.operator().get("/metrics").1);
    };
    world.fake.always(
        "catalog",
        Script::error(500, &format!("refused {login} {basic} end")),
    );
    world.refresh();
    look(
        &world,
        Broker,
        "broker",
        "refused [redacted] [redacted] end",
    );
    world.fake.once("update", Script::json(202, json!({"operation": "x", "dashboard_url": format!("https://example.com/?k={login}"), "metadata": {"labels": {"k": of_instance}}})));
    world.fake.always(
        "poll",
        Script::json(200, json!({"state": "in progress", "description": echo})),
    );
    // The broker still knows the value that the Secret had before.
    world.put_secret("extra", json!({"instance": "key: changed"}));
    look(&world, Instance, "db", "[redacted] end");
    world.put_secret(
        "extra",
        json!({"instance": json!({"key": of_instance}).to_string()}),
    );
    world.fake.always(
        "bind",
        Script::json(
            400,
            json!({"description": format!("{echo} MARKER-new"), "credentials": {"password": "MARKER-new"}}),
        ),
    );
    world.annotate(Binding, "app", "rotate", Some("1"));
    look(&world, Binding, "app", "[redacted] end");

    world.stop();
    world.remove(Secret, "extra");
    world.fake.always("unbind", Script::error(400, &echo));
    world.delete(Binding, "app");
    world.start();
    look(&world, Binding, "app", "message is hidden");
    assert!(seen.contains("broker answered"), "the log is not verbose");
    for marker in ["MARKER", basic] {
        let leak = seen
            .find(marker)
            .map(|at| &seen[at.saturating_sub(200)..at + 30]);
        assert_eq!(leak, None);
    }
}

#[test]
fn a_secret_stays_immutable_when_it_is_replaced() {
    let world = World::new();
    world.pair(json!({}));
    world.patch(Secret, "app", json!({"immutable": true}));
    let id = text(&world.rotate("app")["status"]["id"]);
    assert_eq!(world.secret("app")["password"], world.fake.password(&id));
    assert_eq!(world.get(Secret, "app")["immutable"], true);
    world.edit(
        Binding,
        "app",
        json!({"secret": {"type": "example.com/db"}}),
    );
    let retyped = world.wait(Secret, "app", |secret| secret["type"] == "example.com/db");
    assert_eq!(retyped["immutable"], true);
}
