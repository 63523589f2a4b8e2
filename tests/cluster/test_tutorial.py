"""docs/tutorial.md, run as it is written, on a real node."""

import base64
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg
import pytest
import yaml

import example_images
import images
from pods import delete_crds
from processes import ROOT
from services import proxied
from support import BINARY, FENCE, Kube, documents, eventually

PAGE = (ROOT / "docs/tutorial.md").read_text()
MANIFESTS = "examples/postgres-broker/deploy"
NAMESPACE = "example-broker"
# The node has no DNS, so each Service gets a fixed address, which replaces its name.
ADDRESSES = {"postgres": "127.1.0.201", "broker": "127.1.0.202"}
# The fixtures do the work of these programs.
NOT_RUN = ("kind ", "docker ", "cargo ")


def substitutions():
    """The test's own images and addresses, by the names that the page gives them."""
    tags = {context: tag for tag, context in re.findall(r"^docker build --tag (\S+) (\S+)$", PAGE, re.M)}
    assert f"kind load docker-image --name osb {' '.join(tags.values())}\n" in PAGE
    helm_flags = "--set image.repository={} --set image.tag={}"
    return {
        helm_flags.format(*tags["."].split(":")): helm_flags.format(*images.OPERATOR.split(":")),
        f"image: {tags['examples/postgres-broker']}": f"image: {example_images.BROKER}",
        "image: postgres:18": f"image: {example_images.POSTGRES}",
    } | {f"{name}.{NAMESPACE}.svc": address for name, address in ADDRESSES.items()}


def localized(text):
    for name, replacement in substitutions().items():
        text = text.replace(name, replacement)
    assert not re.search(r"\.svc|image(: |\.repository=)(?!localhost/)", text), "an unknown Service or image"
    return text


class Reader:
    """Pastes the page's commands into a shell, one section at a time."""

    def __init__(self, cluster, clone):
        parts = re.split(r"^## (.*)\n", PAGE, flags=re.M)
        self.sections = dict(zip(parts[1::2], map(FENCE.findall, parts[2::2]), strict=True))
        self.clone = clone
        self.environment = {
            "PATH": f"{BINARY.parent}:{cluster.tools}:{os.environ['PATH']}",
            "KUBECONFIG": str(cluster.kubeconfig),
            "HOME": str(clone),
        }

    def follow(self, heading):
        """Returns what the commands printed. A `text` block must be the last line of the commands before it."""
        printed = ""
        for language, text in self.sections.pop(heading):
            if language == "text":
                assert without_user(printed.splitlines()[-1]) == without_user(text.strip())
            elif not all(line.startswith(NOT_RUN) for line in text.splitlines()):
                printed += self.paste(localized(text))
        return printed

    def paste(self, commands):
        done = subprocess.run(
            ["timeout", "120", "bash", "-euo", "pipefail", "-c", commands],
            cwd=self.clone,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        print(f"$ {commands}{done.stdout}")
        assert done.returncode == 0, done.stdout
        return done.stdout


def without_user(line):
    return re.sub(r"user_[0-9a-f]{24}", "USER", line)


@pytest.fixture
def clone(cluster, tmp_path):
    """The files that the commands name, with the Services' addresses served."""
    (tmp_path / "charts").symlink_to(ROOT / "charts")
    (tmp_path / MANIFESTS).mkdir(parents=True)
    with ExitStack() as stack:
        for path in (ROOT / MANIFESTS).iterdir():
            manifests = documents(localized(path.read_text()))
            for service in [each for each in manifests if each["kind"] == "Service"]:
                service["spec"]["clusterIP"] = ADDRESSES[service["metadata"]["name"]]
                stack.enter_context(proxied(Kube(cluster, NAMESPACE), service))
            (tmp_path / MANIFESTS / path.name).write_text(yaml.safe_dump_all(manifests))
        yield tmp_path


@pytest.fixture
def images_loaded(cluster, tmp_path_factory):
    """A future, so that the example's images are built while the operator starts."""
    folder = tmp_path_factory.mktemp("example-images")

    def build_and_load():
        for archive in example_images.build_all(folder):
            cluster.load(archive)

    with ThreadPoolExecutor() as pool:
        yield pool.submit(build_and_load)


@pytest.fixture
def reader(cluster, clone, tmp_path_factory):
    """With a volume like the one that kind would provide, which any user may write to."""
    folder = tmp_path_factory.mktemp("volume")
    folder.chmod(0o777)
    spec = {"capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "hostPath": {"path": str(folder)}}
    system = Kube(cluster, "osb-system")
    system.send("create", {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "data"}, "spec": spec})
    # Another test's broker may have left a login of the same name as the page's.
    for secret in system("get", "secrets", "--output=name").split():
        system.patch(secret, {"metadata": {"finalizers": None}})
        system("delete", secret, "--ignore-not-found")
    yield Reader(cluster, clone)
    delete_crds(system)
    system.helm("uninstall", "osb", "--ignore-not-found")


def secret_value(kube, name, key):
    return base64.b64decode(kube.get("secret", name)["data"][key]).decode()


def test_the_tutorial_works_as_written(cluster, reader, images_loaded):
    brokers, shop = Kube(cluster, NAMESPACE), Kube(cluster, "shop")

    def made_by_the_broker():
        password = secret_value(brokers, "postgres-admin", "password")
        with psycopg.connect(host=ADDRESSES["postgres"], user="postgres", password=password) as db:
            names = db.execute("SELECT datname FROM pg_database UNION SELECT rolname FROM pg_roles")
            return {name for (name,) in names if name.startswith(("db_", "user_"))}

    reader.follow("Before you begin")
    reader.follow("1. Install the operator")
    reader.follow("2. Install the kubectl plugin")
    images_loaded.result()
    reader.follow("3. Deploy the example broker")
    # Loopback addresses work without it, but the page's URL does not.
    assert Kube(cluster, "osb-system").get("osbbroker/databases")["spec"]["allowInsecureHTTP"]
    assert "large" in reader.follow("4. Order a database")

    printed = reader.follow("5. Use the Secret in a Deployment")
    database, first_user = (secret_value(shop, "orders-db", key) for key in ("database", "username"))
    assert f"Logged in as {first_user}." in printed
    assert made_by_the_broker() == {database, first_user}
    for kube in (brokers, shop):
        # The API server warns of running Pods that break the level, and of nothing else here.
        kube(
            "label",
            "namespace",
            kube.namespace,
            "pod-security.kubernetes.io/enforce=restricted",
            "--warnings-as-errors",
        )

    # The later steps need the app's rows and the broker's records to have survived this.
    brokers("delete", "pods", "--all", "--timeout=20s")
    brokers("wait", "pod/postgres-0", "--for=create", "--timeout=60s")
    brokers("wait", "pods", "--all", "--for=condition=Ready", "--timeout=90s")
    reader.follow("6. Change the plan")

    printed = reader.follow("7. Rotate the credentials")
    second_user = secret_value(shop, "orders-db", "username")
    assert second_user != first_user
    assert f"Logged in as {second_user}." in printed
    eventually(lambda: made_by_the_broker() == {database, second_user})

    reader.follow("8. Delete the database")
    assert made_by_the_broker() == set()
    assert shop.get("secrets,osbinstance,osbbinding")["items"] == []

    reader.follow("Clean up")
    assert [heading for heading, blocks in reader.sections.items() if blocks] == [], "commands that were not run"
