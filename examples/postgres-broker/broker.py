"""An Open Service Broker that hands out PostgreSQL databases. Run one copy for each server.

POSTGRES_URI                      a superuser's URI; bindings get the same host and port
BROKER_USERNAME, BROKER_PASSWORD  the login that the platform must send
BROKER_LISTEN                     default 127.0.0.1:8081

GET /healthz needs no login. The broker keeps its state in PostgreSQL, and waits for it to start.
"""

import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import psycopg
import waitress
from flask import Flask
from openbrokerapi import api, errors
from openbrokerapi import service_broker as osb
from openbrokerapi.auth import BrokerCredentials
from openbrokerapi.catalog import ServicePlan
from psycopg.types.json import Jsonb

import databases
from databases import Connection, Row, database_name, login_name

SERVICE = "0f3a8c1e-6b52-4d7a-9c41-5e2d7b90a6f3"
SMALL = "7d1c54b2-93e8-4f06-8a27-c4b6e1f0d385"
LARGE = "b8e2f7a4-1c69-4e35-a0d8-3f5c9b7e2614"
CONNECTIONS = {SMALL: 10, LARGE: 50}
PROGRESS = {
    "creating": (osb.OperationState.IN_PROGRESS, "Creating the database"),
    "dropping": (osb.OperationState.IN_PROGRESS, "Dropping the database"),
    "ready": (osb.OperationState.SUCCEEDED, "The database is ready"),
    "failed": (osb.OperationState.FAILED, "PostgreSQL refused"),
}


def retry_while_postgres_is_down(work: Callable[..., None], *arguments: str) -> None:
    while True:
        try:
            return work(*arguments)
        except psycopg.OperationalError as error:
            logging.warning("Cannot use PostgreSQL, trying again in a second: %s", error)
            time.sleep(1)


def find_instance(db: Connection, instance_id: str) -> Row | None:
    return db.execute("SELECT * FROM broker.instances WHERE id = %s", [instance_id]).fetchone()


def find_binding(db: Connection, binding_id: str) -> Row | None:
    return db.execute("SELECT * FROM broker.bindings WHERE id = %s", [binding_id]).fetchone()


def ready_instance(db: Connection, instance_id: str) -> Row:
    instance = find_instance(db, instance_id)
    if instance is None or instance["state"] == "failed":
        raise errors.ErrBadRequest(f"There is no usable instance {instance_id}")
    if instance["state"] != "ready":
        raise errors.ErrConcurrentInstanceAccess
    return instance


def requester(details: osb.ProvisionDetails | osb.UpdateDetails) -> Any:
    return details.originating_identity and details.originating_identity["value"].get("username")


class PostgresBroker(osb.ServiceBroker):
    def __init__(self, uri: str) -> None:
        self.uri = uri
        self.lock = threading.Lock()
        self.worker = ThreadPoolExecutor(max_workers=1)
        retry_while_postgres_is_down(self.resume)

    def resume(self) -> None:
        """Creates the broker's tables, and continues the operations that a restart interrupted."""
        with self.session() as db:
            db.execute(databases.STATE)
            for row in db.execute("SELECT id FROM broker.instances WHERE state IN ('creating', 'dropping')"):
                self.finish_later(row["id"])

    @contextmanager
    def session(self) -> Iterator[Connection]:
        """Requests take turns, so nothing changes between a look-up and what follows from it."""
        with self.lock, databases.connect(self.uri) as db:
            yield db

    def finish_later(self, instance_id: str) -> None:
        self.worker.submit(retry_while_postgres_is_down, self.finish, instance_id)

    def finish(self, instance_id: str) -> None:
        """Does the slow part of an operation that was answered with 202."""
        name = database_name(instance_id)
        with databases.connect(self.uri) as db:
            try:
                match find_instance(db, instance_id):
                    case {"state": "creating", "plan_id": plan_id}:
                        databases.create_database(db, name, CONNECTIONS[plan_id])
                        db.execute("UPDATE broker.instances SET state = 'ready' WHERE id = %s", [instance_id])
                    case {"state": "dropping"}:
                        bindings = db.execute("SELECT id FROM broker.bindings WHERE instance_id = %s", [instance_id])
                        databases.drop_database(db, name, [login_name(row["id"]) for row in bindings])
                        db.execute("DELETE FROM broker.instances WHERE id = %s", [instance_id])
            except psycopg.Error as error:
                db.execute(
                    "UPDATE broker.instances SET state = 'failed', error = %s WHERE id = %s", [str(error), instance_id]
                )

    def catalog(self) -> osb.Service:
        return osb.Service(
            id=SERVICE,
            name="postgres",
            description="A PostgreSQL database on a shared server",
            tags=["postgresql"],
            bindable=True,
            plan_updateable=True,
            instances_retrievable=True,
            bindings_retrievable=True,
            plans=[
                ServicePlan(id=plan_id, name=name, description=f"Up to {CONNECTIONS[plan_id]} connections")
                for plan_id, name in ((SMALL, "small"), (LARGE, "large"))
            ],
        )

    def provision(
        self, instance_id: str, details: osb.ProvisionDetails, async_allowed: bool, **_: Any
    ) -> osb.ProvisionedServiceSpec:
        if not async_allowed:
            raise errors.ErrAsyncRequired
        parameters = details.parameters or {}
        with self.session() as db:
            instance = find_instance(db, instance_id)
            if instance is None:
                db.execute(
                    "INSERT INTO broker.instances VALUES (%s, %s, %s, %s, 'creating')",
                    [instance_id, details.plan_id, Jsonb(parameters), requester(details)],
                )
                self.finish_later(instance_id)
            elif (instance["plan_id"], instance["parameters"]) != (details.plan_id, parameters):
                raise errors.ErrInstanceAlreadyExists
            elif instance["state"] == "ready":
                return osb.ProvisionedServiceSpec(osb.ProvisionState.IDENTICAL_ALREADY_EXISTS)
            elif instance["state"] == "dropping":
                raise errors.ErrInstanceAlreadyExists
        return osb.ProvisionedServiceSpec(osb.ProvisionState.IS_ASYNC, operation="create")

    def update(
        self, instance_id: str, details: osb.UpdateDetails, async_allowed: bool, **_: Any
    ) -> osb.UpdateServiceSpec:
        with self.session() as db, db.transaction():
            instance = ready_instance(db, instance_id)
            plan_id = details.plan_id or instance["plan_id"]
            parameters = instance["parameters"] if details.parameters is None else details.parameters
            databases.limit_connections(db, database_name(instance_id), CONNECTIONS[plan_id])
            db.execute(
                "UPDATE broker.instances SET plan_id = %s, parameters = %s, changed_by = %s WHERE id = %s",
                [plan_id, Jsonb(parameters), requester(details), instance_id],
            )
        return osb.UpdateServiceSpec(is_async=False)

    def deprovision(
        self, instance_id: str, details: osb.DeprovisionDetails, async_allowed: bool, **_: Any
    ) -> osb.DeprovisionServiceSpec:
        if not async_allowed:
            raise errors.ErrAsyncRequired
        with self.session() as db:
            match find_instance(db, instance_id):
                case None:
                    raise errors.ErrInstanceDoesNotExist
                case {"state": "creating"}:
                    raise errors.ErrConcurrentInstanceAccess
                case {"state": "ready" | "failed"}:
                    db.execute(
                        "UPDATE broker.instances SET state = 'dropping', error = NULL WHERE id = %s", [instance_id]
                    )
                    self.finish_later(instance_id)
        return osb.DeprovisionServiceSpec(is_async=True, operation="drop")

    def last_operation(self, instance_id: str, *_args: Any, **_: Any) -> osb.LastOperation:
        with self.session() as db:
            instance = find_instance(db, instance_id)
        if instance is None:
            raise errors.ErrInstanceDoesNotExist
        state, description = PROGRESS[instance["state"]]
        return osb.LastOperation(state, f"{description}: {instance['error']}" if instance["error"] else description)

    def get_instance(self, instance_id: str, **_: Any) -> osb.GetInstanceDetailsSpec:
        with self.session() as db:
            instance = find_instance(db, instance_id)
        if instance is None or instance["state"] == "creating":
            raise errors.ErrInstanceDoesNotExist
        return osb.GetInstanceDetailsSpec(SERVICE, instance["plan_id"], parameters=instance["parameters"])

    def bind(
        self, instance_id: str, binding_id: str, details: osb.BindDetails, async_allowed: bool, **_: Any
    ) -> osb.Binding:
        parameters = details.parameters or {}
        with self.session() as db, db.transaction():
            ready_instance(db, instance_id)
            if binding := find_binding(db, binding_id):
                if (binding["instance_id"], binding["parameters"]) != (instance_id, parameters):
                    raise errors.ErrBindingAlreadyExists
                return osb.Binding(osb.BindState.IDENTICAL_ALREADY_EXISTS, databases.credentials(db, binding))
            password = secrets.token_hex(24)
            databases.create_login(db, database_name(instance_id), login_name(binding_id), password)
            (binding,) = db.execute(
                "INSERT INTO broker.bindings VALUES (%s, %s, %s, %s) RETURNING *",
                [binding_id, instance_id, Jsonb(parameters), password],
            )
            return osb.Binding(osb.BindState.SUCCESSFUL_BOUND, databases.credentials(db, binding))

    def unbind(self, instance_id: str, binding_id: str, *_args: Any, **_: Any) -> osb.UnbindSpec:
        login = login_name(binding_id)
        with self.session() as db:
            binding = find_binding(db, binding_id)
            if binding is None or binding["instance_id"] != instance_id:
                raise errors.ErrBindingDoesNotExist
            databases.end_sessions(db, login)
            databases.hand_over(self.uri, database_name(instance_id), login)
            with db.transaction():
                databases.drop_login(db, login)
                db.execute("DELETE FROM broker.bindings WHERE id = %s", [binding_id])
        return osb.UnbindSpec(is_async=False)

    def get_binding(self, instance_id: str, binding_id: str, **_: Any) -> osb.GetBindingSpec:
        with self.session() as db:
            binding = find_binding(db, binding_id)
            if binding is None or binding["instance_id"] != instance_id:
                raise errors.ErrBindingDoesNotExist
            return osb.GetBindingSpec(databases.credentials(db, binding), parameters=binding["parameters"])


def main() -> None:
    logging.basicConfig(level=logging.INFO)
    # A container's first process ignores SIGTERM unless it has a handler. The next start resumes unfinished work.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    broker = PostgresBroker(os.environ["POSTGRES_URI"])
    login = BrokerCredentials(os.environ["BROKER_USERNAME"], os.environ["BROKER_PASSWORD"])
    app = Flask(__name__)
    app.add_url_rule("/healthz", "healthz", lambda: "ok")
    app.register_blueprint(api.get_blueprint(broker, login, logging.getLogger("broker")))
    waitress.serve(app, listen=os.environ.get("BROKER_LISTEN", "127.0.0.1:8081"))


if __name__ == "__main__":
    main()
