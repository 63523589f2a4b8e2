"""The life of a Helm release, with the operator under its service account."""

import shutil

import yaml

from support import CHART, Release, binding, broker_row, eventually, instance


def test_an_upgrade_changes_crds_and_brokers_in_place(release, tmp_path):
    system = release.kube
    before = system.get("osbbroker/databases")["metadata"]["uid"]
    chart = shutil.copytree(CHART, tmp_path / "next")
    path = chart / "files/crds/serviceplans.yaml"
    crd = yaml.safe_load(path.read_text())
    crd["spec"]["names"]["shortNames"].append("next")
    path.write_text(yaml.safe_dump(crd))
    databases = release.values["brokers"]["databases"]

    try:
        release.install(chart, brokers={"databases": databases | {"spec": databases["spec"] | {"timeout": "30s"}}})
        assert "next" in system.get("crd/serviceplans.osb-operator.dev")["spec"]["names"]["shortNames"]
        broker = system.get("osbbroker/databases")
        assert (broker["metadata"]["uid"], broker["spec"]["timeout"]) == (before, "30s")
    finally:
        release.install()


def test_uninstalling_deprovisions_nothing_and_a_new_release_carries_on(release, kube, postgres):
    system = release.kube
    with release.running():
        kube.send("create", instance())
        kube.send("create", binding())
        kube.wait("osbbinding/db")
        instance_id = kube.get("osbinstance/db")["status"]["id"]

    try:
        release.uninstall()
        system.wait_for_policies(active=False)
        assert not system.get("deployments,serviceaccounts")["items"]
        kept = system.get("osbbroker/databases", "secret/login")["items"] + kube.get("osb")["items"]
        assert [each["metadata"].get("deletionTimestamp") for each in kept] == [None] * 4
        kube.log_in("db").close()
    finally:
        release.install()
        system.wait_for_policies()

    with release.running():
        kube("delete", "osbinstance/db", "osbbinding/db", "--timeout=60s")
    assert broker_row(postgres, instance_id, "state") is None


def test_a_further_release_serves_its_own_namespaces_with_roles(release, kube, postgres):
    home, elsewhere = kube.new_namespace(), kube.new_namespace()
    shard = Release(home, primary=False, shard="one", watchNamespaces=[kube.namespace], brokerNamespaces=["osb-system"])
    shard.install()
    account = f"system:serviceaccount:{home.namespace}:osb-operator-one"
    eventually(lambda: kube.allows(account, "create", "secrets"))
    assert not elsewhere.allows(account, "get", "secrets")
    assert not release.kube.allows(account, "delete", "secrets")
    assert not home.allows(account, "update", "leases/osb-operator")
    assert not kube.allows(account, "delete", "serviceinstances")
    assert not kube.allows(account, "list", "namespaces", "--all-namespaces")

    with shard.running():
        kube.send("create", instance(brokerRef={"name": "databases", "namespace": "osb-system"}))
        kube("create", "deployment", "shop", "--image=shop")
        kube.send("create", binding(rollout=[{"kind": "Deployment", "name": "shop"}]))
        kube.wait("osbbinding/db")
        generation = kube.get("deployment/shop")["metadata"]["generation"]
        kube("annotate", "osbbinding/db", "osb-operator.dev/rotate=now")
        eventually(lambda: kube.get("deployment/shop")["metadata"]["generation"] > generation)
        kube.log_in("db").close()
        instance_id = kube.get("osbinstance/db")["status"]["id"]
        kube("delete", "osbinstance/db", "osbbinding/db", "--timeout=60s")
        assert broker_row(postgres, instance_id, "state") is None
    shard.uninstall()


def test_the_built_in_roles_cover_instances_but_not_writing_brokers(kube):
    for role in ("view", "edit", "admin"):
        kube("create", "rolebinding", role, f"--clusterrole={role}", f"--user={role}")

    eventually(lambda: kube.allows("view", "list", "serviceinstances"))
    assert not kube.allows("view", "create", "serviceinstances")
    for user in ("edit", "admin"):
        for kind in ("serviceinstances", "servicebindings", "serviceactions"):
            eventually(lambda user=user, kind=kind: kube.allows(user, "create", kind))
        assert not kube.allows(user, "create", "servicebrokers")
        assert not kube.allows(user, "create", "serviceplans")
        assert not kube.allows(user, "update", "serviceinstances", "--subresource=status")


def test_everyone_can_read_the_shared_catalog_and_no_more(release, kube):
    assert release.kube.allows("anyone", "list", "serviceplans")
    assert not release.kube.allows("anyone", "list", "servicebrokers")
    assert not kube.allows("anyone", "list", "serviceplans")
