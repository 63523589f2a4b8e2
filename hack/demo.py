"""Orders a PostgreSQL database with kubectl on a throwaway control plane, uses it, and deletes it."""

import argparse
import base64
import json
import os
import shlex
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from cluster import Cluster
from postgres import Postgres
from processes import ROOT, Server, exit_on_signals, listens, reserve_port

# As written in examples/broker.yaml.
BROKER_PORT = 8081
BROKER_PASSWORD = "example-password"
KINDS = "osbbroker,osbinstance,osbbinding"


def say(text: str) -> None:
    print(f"\n==> {text}", flush=True)


class Demo:
    def __init__(self, stack: ExitStack, binary: Path, broker_port: int) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="osb-demo-")))
        say("Starting etcd, kube-apiserver and kube-controller-manager")
        self.cluster = Cluster(stack, self.folder, sorted(ROOT.glob("crds/*.yaml")))
        self.output("create", "namespace", "osb-system")
        say("Starting PostgreSQL and the example broker")
        self.postgres = Postgres(stack, self.folder, broker_port, BROKER_PASSWORD)
        say("Starting the operator")
        port = reserve_port()
        self.operator = Server(
            stack,
            [binary, "run", "--leader-election=false", f"--listen=127.0.0.1:{port}"],
            self.folder / "operator.log",
            env=os.environ | {"KUBECONFIG": str(self.cluster.kubeconfig)},
        )
        self.operator.wait_until(lambda: listens(port))

        # A copy, since the broker's port is chosen at run time.
        (self.folder / "examples").mkdir()
        for example in ROOT.glob("examples/*.yaml"):
            text = example.read_text().replace(f"http://127.0.0.1:{BROKER_PORT}", self.postgres.url)
            (self.folder / "examples" / example.name).write_text(text)

    def output(self, *arguments: str) -> str:
        return subprocess.check_output(self.cluster.kubectl(*arguments), text=True)

    def show(self, *arguments: str) -> None:
        print(f"\n$ kubectl {shlex.join(arguments)}", flush=True)
        subprocess.run(self.cluster.kubectl(*arguments), check=True, cwd=self.folder)

    def query(self, uri: str, statement: str) -> str:
        return subprocess.check_output([self.postgres.psql, "-XAtq", "--command", statement, uri], text=True).strip()

    def follow_conditions(self) -> None:
        """Prints each change until every object is ready."""
        start = time.monotonic()
        shown: dict[str, str] = {}

        def all_ready() -> bool:
            ready = []
            for item in json.loads(self.output("get", KINDS, "--all-namespaces", "--output=json"))["items"]:
                name = f"{item['kind']}/{item['metadata']['name']}"
                true = [c for c in item.get("status", {}).get("conditions", []) if c["status"] == "True"]
                state = "; ".join(f"{c['type']}: {c.get('message') or c['reason']}" for c in true)
                if state and shown.get(name) != state:
                    shown[name] = state
                    print(f"{time.monotonic() - start:4.1f} s  {name:26} {state}", flush=True)
                ready.append([c["type"] for c in true] == ["Ready"])
            return all(ready)

        self.operator.wait_until(all_ready, seconds=60)

    def order(self) -> None:
        say("Ordering a database and a login to it")
        self.show("apply", "-f", "examples/")
        print()
        self.follow_conditions()
        self.show("get", "osbplan", "-n", "osb-system")
        self.show("get", "osbinstance,osbbinding")

    def use(self) -> str:
        """Returns the name of the database."""
        say("Logging in with the Secret")
        data = json.loads(self.output("get", "secret", "orders-db", "--output=json"))["data"]
        print(f"The Secret orders-db has the keys {', '.join(data)}")
        uri = base64.b64decode(data["uri"]).decode()
        statement = "SELECT current_database()"
        database = self.query(uri, statement)
        print(f'\n$ psql "$uri" -c {shlex.quote(statement)}\n{database}')
        return database

    def delete(self, database: str) -> None:
        say("Deleting everything")
        self.show("delete", "-f", "examples/", "--timeout=60s")
        if self.query(self.postgres.admin_uri, f"SELECT 1 FROM pg_database WHERE datname = '{database}'"):
            raise SystemExit(f"PostgreSQL still has {database}")
        print(f"\nPostgreSQL no longer has {database}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the osb-operator to run")
    parser.add_argument("--stay", action="store_true", help="keep everything running until Ctrl-C")
    options = parser.parse_args()

    exit_on_signals()
    with ExitStack() as stack:
        # On the examples' own port, the files in the checkout can be edited and applied as they are.
        port = BROKER_PORT if options.stay and not listens(BROKER_PORT) else reserve_port()
        demo = Demo(stack, options.binary.resolve(), port)
        demo.order()
        database = demo.use()
        if not options.stay:
            demo.delete(database)
            return
        say(f"Running until Ctrl-C. The logs and the applied examples are in {demo.folder}. In another terminal:")
        folders = (options.binary.resolve().parent, demo.cluster.tools, demo.postgres.psql.parent)
        print(f"\nexport KUBECONFIG={shlex.quote(str(demo.cluster.kubeconfig))}")
        print(f'export PATH={shlex.quote(":".join(map(str, folders)))}:"$PATH"', flush=True)
        signal.pause()


if __name__ == "__main__":
    main()
