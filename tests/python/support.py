"""Helpers that the tests share."""

import base64
import json
import os
import re
import signal
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from pathlib import Path

import psycopg
import yaml

from processes import ROOT, Server, listens, reserve_port

CHART = ROOT / "charts" / "osb-operator"
BINARY = Path(os.environ.get("OSB_OPERATOR_BIN", ROOT / "target/debug/osb-operator")).resolve()
STAMP = "osb-operator.dev/changed-by"
# A code block in Markdown: its language and its text.
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


class Refused(Exception):
    """A command failed; carries what it said."""


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin or "", capture_output=True, text=True, timeout=180)
    if done.returncode:
        raise Refused(done.stderr + done.stdout)
    return done.stdout


def eventually(check, seconds=60):
    """Returns the first true result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(0.05)
    return result


def documents(text):
    return [document for document in yaml.load_all(text, yaml.CSafeLoader) if document]


def instance(name="db", annotations=None, **spec):
    return resource("ServiceInstance", name, annotations, {"service": "postgres", "plan": "small"} | spec)


def binding(name="db", annotations=None, **spec):
    return resource("ServiceBinding", name, annotations, {"instanceRef": {"name": "db"}} | spec)


def resource(kind, name, annotations, spec):
    metadata = {"name": name} | ({"annotations": annotations} if annotations else {})
    return {"apiVersion": "osb-operator.dev/v1", "kind": kind, "metadata": metadata, "spec": spec}


def broker_values(postgres):
    """The example broker, as an entry of the chart's `brokers`."""
    return {
        "spec": {
            "url": postgres.url,
            "auth": {"basic": {"secretName": "login"}},
            "allowedNamespaces": {"from": "All"},
            "polling": {"interval": "1s", "maxInterval": "1s"},
        },
        "secrets": {"login": {"username": postgres.username, "password": postgres.password}},
    }


def broker_row(postgres, instance_id, column):
    """What the example broker has recorded about an instance, or None."""
    with psycopg.connect(postgres.admin_uri) as db:
        row = db.execute(f"SELECT {column} FROM broker.instances WHERE id = %s", [instance_id]).fetchone()
    return row and row[0]


@contextmanager
def slow_provisioning(postgres):
    """Keeps the example broker's CREATE DATABASE waiting."""
    with psycopg.connect(postgres.admin_uri) as db:
        db.execute("LOCK pg_database IN SHARE MODE")
        yield


class Kube:
    """kubectl and helm, as the administrator, in one namespace."""

    def __init__(self, cluster, namespace):
        self.cluster = cluster
        self.namespace = namespace

    def __call__(self, *arguments, stdin=None):
        return run(*self.cluster.kubectl("--namespace", self.namespace, *arguments), stdin=stdin)

    def new_namespace(self, name=None):
        name = name or f"test-{uuid.uuid4().hex[:8]}"
        self("create", "namespace", name)
        return Kube(self.cluster, name)

    def helm(self, *arguments, values=None):
        scope = (f"--kubeconfig={self.cluster.kubeconfig}", f"--namespace={self.namespace}")
        settings = () if values is None else ("--values=-",)
        return run(self.cluster.tools / "helm", *scope, *arguments, *settings, stdin=json.dumps(values))

    def get(self, *what):
        return json.loads(self("get", *what, "--output=json"))

    def send(self, verb, manifest, *flags):
        """Creates, applies or replaces one object and returns what the API server made of it."""
        return json.loads(self(verb, "--filename=-", "--output=json", *flags, stdin=json.dumps(manifest)))

    def patch(self, what, change, *flags):
        return json.loads(self("patch", what, "--type=merge", "--patch", json.dumps(change), "--output=json", *flags))

    def wait(self, what, condition="Ready"):
        self("wait", what, f"--for=condition={condition}", "--timeout=60s")
        return self.get(what)

    def allows(self, user, *request):
        try:
            return self("auth", "can-i", *request, f"--as={user}").strip() == "yes"
        except Refused as answer:
            assert str(answer).splitlines()[-1].startswith("no"), answer
            return False

    def denials(self):
        """How many requests RBAC has turned away, by the API server's own count."""
        counts = re.findall(r'^authorization_attempts_total{result="(.*)"} (\d+)', self("get", "--raw=/metrics"), re.M)
        return sum(int(count) for result, count in counts if result != "allowed")

    def wait_for_policies(self, active=True):
        """The API server takes a moment to load admission policies, or to forget them."""

        def settled():
            try:
                made = self.send("create", instance("probe"), "--dry-run=server")
            except Refused:
                return False
            return (STAMP in made["metadata"].get("annotations", {})) == active

        eventually(settled)

    def log_in(self, secret):
        """Connects to PostgreSQL with a binding's Secret."""
        return psycopg.connect(base64.b64decode(self.get("secret", secret)["data"]["uri"]).decode())


class Release:
    """The chart, installed with Helm. With no kubelet here, `running` stands in for one of its Pods."""

    def __init__(self, kube, **values):
        self.kube = kube
        self.port = reserve_port()
        self.values = {"listen": {"host": "127.0.0.1", "port": self.port}} | values

    def install(self, chart=CHART, **values):
        self.kube.helm("upgrade", "--install", "osb", chart, values=self.values | values)

    def install_and_wait(self):
        """With `--wait`, which a first install with brokers needs. No Pod runs, so this reports the rollout itself."""
        with ThreadPoolExecutor() as pool:
            helm = pool.submit(self.kube.helm, "install", "osb", CHART, "--wait", "--timeout=2m", values=self.values)
            eventually(lambda: helm.done() or self.kube.get("deployments")["items"])
            for deployment in self.kube.get("deployments")["items"]:
                counts = ("replicas", "updatedReplicas", "readyReplicas", "availableReplicas")
                status = dict.fromkeys(counts, deployment["spec"]["replicas"])
                status["conditions"] = [
                    {"type": "Available", "status": "True"},
                    {"type": "Progressing", "status": "True", "reason": "NewReplicaSetAvailable"},
                ]
                status["observedGeneration"] = deployment["metadata"]["generation"]
                name = f"deployment/{deployment['metadata']['name']}"
                self.kube.patch(name, {"status": status}, "--subresource=status")
            helm.result()

    def uninstall(self):
        self.kube.helm("uninstall", "osb")

    def http(self, path):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=10)
        connection.request("GET", path)
        response = connection.getresponse()
        return response.read().decode() if response.status == 200 else None

    @contextmanager
    def running(self):
        """Runs the operator with the Deployment's arguments and its service account's token."""
        (deployment,) = self.kube.get("deployments")["items"]
        pod = deployment["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        kubeconfig = self.kube.cluster.folder / f"operator-{uuid.uuid4().hex[:8]}"
        self.kube.cluster.write_kubeconfig(kubeconfig, self.kube("create", "token", pod["serviceAccountName"]).strip())
        denials = self.kube.denials()
        with ExitStack() as stack:
            command, log = [BINARY, *container["args"]], kubeconfig.with_suffix(".log")
            operator = Server(stack, command, log, signal.SIGTERM, env={"KUBECONFIG": str(kubeconfig)})
            stack.callback(lambda: print(log.read_text()))
            probes = [container[probe]["httpGet"]["path"] for probe in ("livenessProbe", "readinessProbe")]
            operator.wait_until(lambda: listens(self.port) and None not in map(self.http, probes), seconds=60)
            yield operator
        assert operator.process.returncode == 0
        assert self.kube.denials() == denials, "the chart's RBAC lacks something"
