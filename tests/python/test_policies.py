"""The admission policies: protection from deletion, the finalizer, and the identity stamp."""

import json

import pytest

from support import STAMP, Refused, binding, broker_row, eventually, instance, resource

RECORDED = {"osb-operator.dev/origin": "a/b/db/1", "osb-operator.dev/record": "{}"}
BROKER = resource("ServiceBroker", "db", None, {"url": "http://127.0.0.1"})


def user(name):
    return [f"--as={name}", "--as-group=system:masters"]


def stamp(of):
    return json.loads(of["metadata"]["annotations"][STAMP])


def policy_uid(kube):
    return kube.get("mutatingadmissionpolicybinding/osb-operator-identity")["metadata"]["uid"]


def forged(policy):
    return json.dumps({"username": "boss", "uid": "", "groups": [], "extra": {}, "policy": policy})


@pytest.mark.parametrize(
    "manifest",
    [instance(), binding(), BROKER],
    ids=lambda manifest: manifest["kind"],
)
def test_a_protected_object_cannot_be_deleted(kube, manifest):
    what = f"{manifest['kind']}/db"
    kube.send("create", manifest)
    kube("annotate", what, "osb-operator.dev/protect=true")
    with pytest.raises(Refused, match=f"{manifest['kind']} db is protected"):
        kube("delete", what)
    kube("annotate", what, "osb-operator.dev/protect-")
    kube("delete", what)


def test_a_near_miss_protects_and_a_plain_no_does_not(kube):
    kube.send("create", instance())
    for verb, key, value, protects in [
        ("annotate", "osb-operator.dev/protect", "True", True),
        ("annotate", "osb-operator.dev/protect", "yes", True),
        ("annotate", "osb-operator.dev/protected", "true", True),
        ("annotate", "osb-operator.io/Protect", "true", True),
        ("label", "osb-operator.dev/protect", "true", True),
        ("annotate", "osb-operator.dev/protect", " No", False),
        ("label", "osb-operator.dev/protect", "", False),
        ("annotate", "other.example/protect", "true", False),
    ]:
        kube(verb, "serviceinstance/db", f"{key}={value}")
        if protects:
            with pytest.raises(Refused, match=f"is protected.* {key}"):
                kube("delete", "serviceinstance/db", "--dry-run=server")
        else:
            kube("delete", "serviceinstance/db", "--dry-run=server")
        kube(verb, "serviceinstance/db", f"{key}-")


@pytest.mark.parametrize(
    ("manifest", "finalizer", "marks", "manager"),
    [
        pytest.param(instance(), "finalizer", RECORDED, "kubectl-replace", id="instance"),
        pytest.param(binding(), "finalizer", RECORDED, "argocd-controller", id="binding"),
        pytest.param(
            BROKER, "finalizer-eu", {"osb-operator.dev/held-secrets-eu": "login"}, "helm", id="shard's broker"
        ),
        pytest.param(BROKER, "finalizer", {}, "kubectl-replace", id="broker without Secrets"),
    ],
)
def test_a_rewrite_cannot_drop_the_finalizer_of_what_is_being_deleted(kube, manifest, finalizer, marks, manager):
    what, rewrite = f"{manifest['kind']}/db", ("replace", manifest, f"--field-manager={manager}")
    held = {"name": "db", "finalizers": [f"osb-operator.dev/{finalizer}"], "annotations": marks}
    kube.send("create", manifest | {"metadata": held})
    assert "finalizers" not in kube.send(*rewrite, "--dry-run=server")["metadata"]

    kube("delete", what, "--wait=false")
    with pytest.raises(Refused, match=f"db is being deleted, .* its finalizer osb-operator.dev/{finalizer},"):
        kube.send(*rewrite)
    kube.send("replace", manifest | {"metadata": held})
    kube.patch(what, {"metadata": {"finalizers": None}})
    assert not kube("get", what, "--ignore-not-found")


@pytest.mark.parametrize("make", [instance, binding])
def test_the_stamp_names_whoever_last_changed_the_spec(kube, make):
    name = 'zoë "the\\admin"'
    details = ["--as-uid=7", "--as-group=shop", "--as-user-extra=scopes=a", "--as-user-extra=scopes=b"]
    made = kube.send("create", make(), *user(name), *details)
    assert stamp(made) == {
        "username": name,
        "uid": "7",
        "groups": ["system:masters", "shop", "system:authenticated"],
        "extra": {"scopes": ["a", "b"]},
        "policy": policy_uid(kube),
    }
    what = f"{made['kind']}/db"
    assert stamp(kube.patch(what, {"metadata": {"labels": {"a": "b"}}}, *user("bob"))) == stamp(made)
    assert stamp(kube.patch(what, {"spec": {"parameters": {"a": 1}}}, *user("bob")))["username"] == "bob"
    kube("delete", what)


def test_the_stamp_cannot_be_set_or_removed_by_hand(kube):
    claim = {STAMP: forged(policy_uid(kube))}
    written = {"metadata": {"annotations": claim}}
    assert stamp(kube.send("create", instance(annotations=claim), *user("alice")))["username"] == "alice"
    for change in (written, {"metadata": {"annotations": None}}):
        assert stamp(kube.patch("osbinstance/db", change, *user("bob")))["username"] == "alice"
    assert stamp(kube.patch("osbinstance/db", written, "--subresource=status", *user("bob")))["username"] == "alice"
    assert stamp(kube.send("replace", instance(), *user("bob")))["username"] == "alice"
    assert stamp(kube.patch("osbinstance/db", written | {"spec": {"plan": "large"}}, *user("bob")))["username"] == "bob"
    kube("delete", "osbinstance/db")


def test_the_broker_is_told_who_ordered_and_who_changed(kube, operator, postgres):
    kube.send("create", instance(), *user("alice"))
    instance_id = kube.wait("osbinstance/db")["status"]["id"]
    assert broker_row(postgres, instance_id, "changed_by") == "alice"
    kube.patch("osbinstance/db", {"spec": {"plan": "large"}}, *user("bob"))
    eventually(lambda: broker_row(postgres, instance_id, "changed_by") == "bob")


def test_a_stamp_from_before_the_policy_is_not_trusted(release, kube, postgres):
    claim = {STAMP: forged(policy_uid(kube))}
    try:
        release.install(policies={"identity": False})
        kube.wait_for_policies(active=False)
        assert stamp(kube.send("create", instance(annotations=claim)))["username"] == "boss"
        kube.send("create", instance("unstamped"))
    finally:
        release.install()
        kube.wait_for_policies()

    late = {"metadata": {"annotations": {STAMP: forged(policy_uid(kube))}}}
    assert STAMP not in kube.patch("osbinstance/unstamped", late)["metadata"].get("annotations", {})
    with release.running():
        instance_id = kube.wait("osbinstance/db")["status"]["id"]
    assert broker_row(postgres, instance_id, "changed_by") == "system:serviceaccount:osb-system:osb-operator"
