//! The kubectl plugin on a tenant's first day: the chart's default roles, updates, pasted advice, and ways to connect.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    process::Stdio,
    sync::mpsc,
};

use super::cli::{User, offering, rows};
use crate::support::{chart::Release, helper, world::Space, *};

/// A service account with the built-in `role` in `space`, and what the chart gives to everybody.
fn member(world: &World, space: &Space, role: &str) -> User {
    Release::of(&world.flags).install_all_roles(&world.plane);
    let own = &space.name;
    let token = User::admin(world).shell(&format!(
        "kubectl create serviceaccount {role} -n {own} >&2 &&
         kubectl create rolebinding {role} -n {own} --clusterrole={role} --serviceaccount={own}:{role} >&2 &&
         kubectl create token {role} -n {own}"
    ));
    let mut user = User::new(&world.plane, &world.plane.url, token.ok().trim(), own);
    user.operator_namespace.clone_from(&world.name);
    until("the user's rights", || {
        user.run("tree").success && user.run("explain db/small").success
    });
    user
}

/// An operator with a shared broker, and a tenant's namespace.
fn shared_broker(catalog: Value) -> (World, Space) {
    let mut world = World::idle();
    let shop = world.neighbour();
    (offering(world, catalog), shop)
}

fn commands(output: &str) -> Vec<&str> {
    let lines = output.lines().map(str::trim);
    lines.filter(|line| line.starts_with("kubectl ")).collect()
}

/// Runs every command in the output as it stands. An editor changes nothing, and every question is answered with yes.
#[track_caller]
fn paste(user: &User, output: &str) {
    assert_ne!(commands(output), [""; 0], "{output}");
    for command in commands(output) {
        user.shell(&format!("echo y | KUBE_EDITOR=true {command}"))
            .ok();
    }
}

#[test]
fn a_healthy_system_looks_healthy_with_the_default_roles() {
    let (world, shop) = shared_broker(broker::catalog());
    let editor = member(&world, &shop, "edit");
    let viewer = member(&world, &shop, "view");
    let (home, own) = (&world.name, &shop.name);
    for (user, line) in [
        (&editor, "provision db db/small --wait"),
        (&editor, "bind instance db --name app --wait"),
        (&editor, "bind instance/db --dry-run=server"),
        (&editor, "update instance db -p size=1 --dry-run=server"),
        (&editor, &format!("rotate {own}/app --dry-run")),
        (&editor, "retry binding app --dry-run"),
        (&editor, "action instance db pull --dry-run"),
        (&editor, "tree"),
        (&viewer, "catalog"),
        (&viewer, "explain db/small"),
        (&viewer, "tree -o wide"),
        (&viewer, "tree -o json"),
        (&viewer, "why binding app"),
        (&viewer, &format!("why ServiceInstance {own}/db")),
        (&viewer, "version"),
    ] {
        let ran = user.run(line);
        let all = format!("{}{}", ran.out, ran.err);
        for alarm in ["Unknown", "Forbidden", "may not", "warning", "note:"] {
            assert!(!all.contains(alarm), "{line}: {all}");
        }
        ran.ok();
    }
    assert_eq!(
        rows(&viewer.run("tree").ok())[1..],
        [
            format!("{home} broker/broker - -"),
            format!("{own} └─instance/db Ready Provisioned"),
            format!("{own} └─binding/app Ready Bound"),
            format!("{own} └─secret/app Ready Delivered"),
        ]
    );
    let spec =
        &editor.json("bind instance/db --template A=b --merge-policy merge --dry-run")["spec"];
    assert_eq!(spec["instanceRef"], json!({"name": "db"}));
    assert_eq!(spec["secret"]["mergePolicy"], "Merge");
    let unchecked = editor
        .run("provision x db/small --broker broker --validate=false --dry-run=server -o yaml");
    assert_contains(&unchecked.err, "estimated monthly cost");
    assert_contains(&unchecked.ok(), &format!("namespace: {home}\n"));
    assert_eq!(viewer.run("__complete why binding a").ok(), "app\n:4\n");
    assert_eq!(
        viewer.run("__complete update db --plan l").ok(),
        "large\n:4\n"
    );
    for wrong in [
        "why db",
        "unbind app other",
        &format!("unbind {own}/app -n {home}"),
    ] {
        assert_eq!(
            editor.plugin(wrong).output().unwrap().status.code(),
            Some(2),
            "{wrong}"
        );
    }
}

#[test]
fn a_tenant_can_paste_the_advice() {
    let (world, shop) = shared_broker(broker::catalog());
    let user = member(&world, &shop, "edit");
    shop.order("db", json!({"service": "bd"}));
    shop.order("near", json!({"brokerRef": {"name": "broker"}}));
    let near = shop.get(Instance, "near").to_string();
    assert_contains(
        &user.answering("validate -f -", &near).out,
        &format!("set spec.brokerRef.namespace to {}", world.name),
    );
    shop.bind("app", "bd", json!({}));
    for (kind, name, reason) in [
        (Instance, "db", "ServiceNotFound"),
        (Instance, "near", "BrokerNotFound"),
        (Binding, "app", "InstanceNotFound"),
    ] {
        shop.reconciling(kind, name, reason);
        let answer = user.run(&format!("why {kind:?} {name}")).ok();
        assert!(
            !answer.contains("delete") && !answer.contains("You may not"),
            "{answer}"
        );
        user.shell(commands(&answer)[0]).ok();
        shop.ready(kind, name);
    }

    let guards = json!({"labels": {"osb-operator.dev/protect": "true"}, "annotations": {"osb-operator.dev/protected": "yes"}});
    shop.patch(Instance, "db", json!({"metadata": guards}));
    shop.annotate(Binding, "app", "protect", Some("True"));
    assert_contains(&user.run("why instance db").ok(), "counts as protection");
    for obstacle in ["is protected", "is still bound"] {
        let refusal = user.run("deprovision db --yes").failed();
        assert_contains(&refusal, obstacle);
        paste(&user, &refusal);
    }
    user.run(&format!("deprovision {}/db --yes --wait", shop.name))
        .ok();

    paste(&user, &user.run("provision near db/small").failed());
    world
        .fake
        .always("provision", Script::error(400, "no room"));
    let failure = user.run("provision full db/small --wait").failed();
    let (_, why) = failure.split_once("run: ").unwrap();
    assert_contains(&user.shell(why).ok(), "no room");
}

#[test]
fn why_explains_a_quota_and_a_held_failure_to_a_tenant() {
    let mut catalog = broker::catalog();
    catalog["services"][1]["plans"] = json!([{"id": "a", "name": "a"}, {"id": "b", "name": "b"}]);
    let (world, shop) = shared_broker(catalog);
    let user = member(&world, &shop, "edit");
    let home = &world.name;
    let quotas = json!([{"plans": ["db/large"], "perNamespace": 0}]);
    world.edit(Broker, "broker", json!({"quotas": quotas}));
    world.ready(Broker, "broker");
    shop.order("small", json!({}));
    shop.ready(Instance, "small");
    let waited = user.run("update small --plan large --wait --timeout 1s");
    assert_contains(&waited.failed(), "not done after 1s");
    shop.reconciling(Instance, "small", "QuotaExceeded");
    let answer = user.run("why instance small").ok();
    let (_, cancelling) = answer.split_once("To cancel the plan change").unwrap();
    user.shell(commands(cancelling)[0]).ok();
    shop.ready(Instance, "small");

    shop.order("large", json!({"plan": "large"}));
    let message = shop.reconciling(Instance, "large", "QuotaExceeded");
    let answer = user.run("why instance large").ok();
    for words in [
        &message,
        "DESTROYS its data",
        "ask the broker's owner to run",
    ] {
        assert_contains(&answer, words);
    }
    let cures = user.json("why instance large")["cures"].clone();
    for cure in cures.as_array().unwrap() {
        let command = text(&cure["command"]);
        let is_the_owners = command == format!("kubectl edit osbbroker broker -n {home}");
        assert_eq!(cure["runBy"].is_string(), is_the_owners, "{cure}");
        let ran = user.shell(&format!("KUBE_EDITOR=true {command}"));
        assert_eq!(ran.success, !is_the_owners, "{command}: {}", ran.err);
        assert!(!command.contains("delete") && !command.contains("deprovision"));
    }

    world
        .fake
        .always("provision", Script::error(500, "it broke"));
    shop.order(
        "held",
        json!({"service": "cache", "plan": "a", "onFailure": "Hold"}),
    );
    shop.stalled(Instance, "held", "FailureHeld");
    // The service allows no plan change, but this one goes into a new order.
    let replanned = user.json("update held --plan b --dry-run").to_string();
    user.answering("validate -f -", &replanned).ok();
    let answer = user.run("why instance held").ok();
    let rehearsed = user.run("update held -p a=1 --dry-run");
    world.fake.mend();
    let retried = user.shell(commands(&answer)[0]);
    assert!(retried.success, "{}", retried.err);
    shop.ready(Instance, "held");
    for told in [answer, rehearsed.err, retried.err] {
        assert_contains(&told, "deletes the failed instance at the broker");
    }
}

#[test]
fn an_update_is_checked_merged_and_waited_for() {
    let mut catalog = broker::catalog();
    let create = json!({"properties": {"version": {"type": "string"}}});
    let update = json!({"additionalProperties": false, "properties": {"size": {"maximum": 100}, "net": {}, "version": {}}});
    catalog["services"][0]["plans"][1]["schemas"] = json!({"service_instance": {"create": {"parameters": create}, "update": {"parameters": update}}});
    let world = offering(World::idle(), catalog);
    let user = User::admin(&world);
    let defaults = json!([{"plans": ["db/*"], "values": {"tier": "a"}}]);
    world.edit(
        Broker,
        "broker",
        json!({"parameters": {"defaults": defaults}}),
    );
    world.ready(Broker, "broker");
    world.order(
        "db",
        json!({"parameters": {"region": "north", "size": 1, "net": {"zone": "a", "old": 1}}}),
    );
    world.ready(Instance, "db");
    for (line, words) in [
        ("update db", "nothing to change"),
        ("update db --plan lage", "large"),
        ("update db --plan large -p size=101", "spec.parameters.size"),
        (
            "update db --plan large -p region=south",
            "spec.parameters.region",
        ),
        ("update db --plan large -p tier=b", "spec.parameters.tier"),
        ("update db --unset sise", "it has size"),
    ] {
        assert_contains(&user.run(line).failed(), words);
    }
    for place in ["client", "server"] {
        let shown = user.json(&format!(
            "update db --plan db/large -p tier=a --dry-run={place}"
        ));
        assert_eq!(
            (&shown["spec"]["plan"], &shown["status"]),
            (&json!("large"), &Value::Null)
        );
    }
    assert_contains(&user.run("update db -p size=1 --wait").ok(), "unchanged");
    assert_eq!(world.get(Instance, "db")["metadata"]["generation"], 1);

    // More than a pipe holds, so the plugin has read the instance by the time that this is written.
    world.fake.state().asynchronous = true;
    let mut command = user.plugin(
        "update db --plan large --params-file - -p version=17 --unset net.old --wait -o json",
    );
    let mut updating = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = updating.stdin.take().unwrap();
    write!(
        input,
        "{}{}",
        json!({"net": {"id": null}}),
        " ".repeat(1 << 21)
    )
    .unwrap();
    world.edit(Instance, "db", json!({"parameters": {"size": 2}}));
    drop(input);
    let shown: Value =
        serde_json::from_slice(&updating.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(
        shown["spec"]["parameters"],
        json!({"region": "north", "size": 2, "version": "17", "net": {"zone": "a", "id": null}})
    );
    assert_eq!(shown["status"]["applied"]["planName"], "large");
    assert_eq!(shown["status"]["appliedGeneration"], 3);

    // An edit that the operator refuses can be taken back, although the schema forbids the key.
    let refused = user.run("update db -p region=south --validate=false --wait");
    assert_contains(&refused.failed(), "InvalidParameters");
    user.shell("kubectl label osbinstance db argocd.argoproj.io/instance=shop")
        .ok();
    let undone = user.run("update db -p region=north --wait");
    assert_contains(&undone.err, "managed by Argo CD");
    undone.ok();
}

#[test]
fn a_namespace_that_does_not_exist_is_named() {
    let world = World::new();
    let user = User::admin(&world);
    for (line, fails) in [
        ("catalog -n nope", false),
        ("explain db/small -n nope", true),
        ("tree -n nope", false),
        ("tree --operator-namespace nope -n nope", false),
        ("catalog -n default --operator-namespace nope", false),
        ("provision db db/small -n nope", true),
        ("provision db db/small --broker nope/broker", true),
        ("bind db -n nope --dry-run", false),
        ("bind nope/db", true),
        ("update nope/db --plan large", true),
        ("action db pull -n nope", true),
        ("unbind app -n nope", true),
        ("why secret app -n nope", true),
    ] {
        let ran = user.run(line);
        let count = ran.err.matches("namespace nope does not exist").count();
        assert_eq!((count, ran.success), (1, !fails), "{line}: {}", ran.err);
    }
}

#[test]
fn impersonation_reaches_the_server_and_the_advice() {
    let world = World::idle();
    let admin = User::admin(&world);
    world.order("db", json!({}));
    world.annotate(Instance, "db", "paused", Some("true"));
    admin
        .shell("kubectl create rolebinding devs --clusterrole=edit --group=devs")
        .ok();
    let flags = "--as ann --as-group qa --as-group devs --as-uid 7";
    until("the group's rights", || {
        admin.run(&format!("tree {flags}")).success
    });
    assert_contains(&admin.run("tree --as ann").failed(), "you may not list");
    assert_contains(&admin.run("tree --as-group devs").failed(), "add --as");
    let answer = admin.run(&format!("why instance db {flags}")).ok();
    assert_contains(&answer, flags);
    paste(&admin, &answer);
    let plane = &world.plane;
    let operator = User::new(plane, &plane.url, &plane.operator_token, &world.name);
    assert_contains(
        &operator.run("catalog --as ann").failed(),
        "you may not impersonate",
    );
}

#[test]
fn a_suggested_command_keeps_the_flags_and_tells_namesakes_apart() {
    let mut catalog = broker::catalog();
    catalog["services"][1]["name"] = json!("db");
    catalog["services"][0]["plans"][0]["schemas"] =
        json!({"service_instance": {"create": {"parameters": {"required": ["size"]}}}});
    let world = offering(World::idle(), catalog);
    let user = User::admin(&world);
    let home = &world.name;
    let flags = "-n default --as ann --as-group system:masters";
    for line in [
        "explain db-id",
        "provision a db-id/small --dry-run",
        "catalog nothing",
    ] {
        let ran = user.run(&format!("{line} {flags}"));
        let all = format!("{}{}", ran.out, ran.err);
        let command = &all[all.rfind("kubectl osb ").unwrap()..];
        assert_contains(command, flags);
        assert_contains(&user.shell(command).ok(), &format!("{home}/broker"));
    }
}

#[test]
fn version_needs_no_cluster_and_shows_the_operators() {
    let world = World::idle();
    let user = User::admin(&world);
    let plugin = format!("Plugin version: {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(user.run("version --client").ok(), plugin);
    assert!(
        user.run("version --kubeconfig none")
            .ok()
            .starts_with(&plugin)
    );
    assert_contains(&user.run("version").ok(), "--operator-namespace");
    user.shell(
        "kubectl create deployment osb --image=osb-operator:9.8.7 &&
         kubectl label deployment osb app.kubernetes.io/name=osb-operator app.kubernetes.io/version=1.0.0",
    )
    .ok();
    assert_contains(&user.run("version").ok(), "Operator version: 9.8.7");
    assert_eq!(user.json("version")["operators"][0]["version"], "9.8.7");
}

/// Serves one SOCKS5 client, and reports the login that it gave. It connects to `target` only.
fn serve_socks(
    mut client: TcpStream,
    target: SocketAddr,
    logins: &mpsc::Sender<String>,
) -> io::Result<()> {
    fn read<const N: usize>(client: &mut TcpStream) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        client.read_exact(&mut bytes).map(|()| bytes)
    }
    fn read_counted(client: &mut TcpStream) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; read::<1>(client)?[0].into()];
        client.read_exact(&mut bytes).map(|()| bytes)
    }
    read::<1>(&mut client)?;
    let mut login = String::new();
    if read_counted(&mut client)?.contains(&2) {
        client.write_all(&[5, 2])?;
        read::<1>(&mut client)?;
        let parts = [read_counted(&mut client)?, read_counted(&mut client)?];
        login = String::from_utf8(parts.join(&b' ')).unwrap();
        client.write_all(&[1, login.contains("wrong").into()])?;
    } else {
        client.write_all(&[5, 0])?;
    }
    let [5, 1, 0, 1, address @ .., high, low] = read::<10>(&mut client)? else {
        panic!("not a CONNECT to an IPv4 address");
    };
    assert_eq!(
        SocketAddr::from((address, u16::from_be_bytes([high, low]))),
        target
    );
    let mut server = TcpStream::connect(target)?;
    logins.send(login).unwrap();
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])?;
    let (mut from_server, mut to_client) = (server.try_clone()?, client.try_clone()?);
    std::thread::spawn(move || io::copy(&mut from_server, &mut to_client));
    let _ = io::copy(&mut client, &mut server);
    server.shutdown(Shutdown::Both)
}

#[test]
fn a_kubeconfig_may_name_a_socks_proxy() {
    let world = World::new();
    let user = User::admin(&world);
    let target = world
        .plane
        .url
        .trim_start_matches("https://")
        .parse()
        .unwrap();
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let proxy = listener.local_addr().unwrap();
    let (sender, logins) = mpsc::channel();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let sender = sender.clone();
            std::thread::spawn(move || serve_socks(client, target, &sender));
        }
    });
    let path = user.folder.path().join("kubeconfig");
    let through = |start: &str, line: &str| {
        let mut config: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        config["clusters"][0]["cluster"]["proxy-url"] = json!(format!("{start}{proxy}"));
        std::fs::write(&path, config.to_string()).unwrap();
        helper::run(user.plugin(line).env("NO_PROXY", "127.0.0.1"), "")
    };
    for (start, line, login) in [
        ("socks5://", "provision db db/small --wait", ""),
        ("socks5h://", "tree", ""),
        ("socks5://ann:p%40ss@", "bind db --wait", "ann p@ss"),
    ] {
        through(start, line).ok();
        assert_eq!(logins.try_iter().last().as_deref(), Some(login), "{start}");
    }
    for (start, words) in [
        ("socks5h://ann:wrong@", "through the proxy"),
        ("socks4://ann:wrong@", "must start with"),
    ] {
        let failure = through(start, "tree").failed();
        assert_contains(&failure, words);
        assert!(!failure.contains("wrong"), "{failure}");
    }
}
