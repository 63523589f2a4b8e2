"""The example broker, spoken to directly, in front of a real PostgreSQL."""

import json
import uuid
from base64 import b64encode
from http.client import HTTPConnection

import psycopg
import pytest

from processes import listens
from support import eventually, slow_provisioning


class Platform:
    def __init__(self, postgres):
        self.postgres = postgres
        (service,) = self.call("GET", "/v2/catalog")[1]["services"]
        self.service = service["id"]
        self.plans = {plan["name"]: plan["id"] for plan in service["plans"]}

    def call(self, method, path, body=None):
        login = b64encode(f"{self.postgres.username}:{self.postgres.password}".encode()).decode()
        headers = {
            "Authorization": f"Basic {login}",
            "X-Broker-API-Version": "2.17",
            "Content-Type": "application/json",
        }
        connection = HTTPConnection(self.postgres.url.removeprefix("http://"))
        connection.request(method, path, body and json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, json.load(response)

    def send(self, method, path, plan="small", **fields):
        ids = {"service_id": self.service, "plan_id": self.plans[plan]}
        query = f"?accepts_incomplete=true&service_id={self.service}&plan_id={self.plans[plan]}"
        return self.call(method, path + query, ids | {"organization_guid": "o", "space_guid": "s"} | fields)

    def wait(self, instance):
        eventually(lambda: self.call("GET", f"{instance}/last_operation")[1]["state"] == "succeeded")

    def provision(self):
        instance = f"/v2/service_instances/{uuid.uuid4()}"
        assert self.send("PUT", instance)[0] == 202
        self.wait(instance)
        return instance

    def bind(self, instance):
        binding = f"{instance}/service_bindings/{uuid.uuid4()}"
        status, body = self.send("PUT", binding)
        assert status == 201
        return binding, body["credentials"]


@pytest.fixture
def platform(postgres):
    return Platform(postgres)


def test_repeated_requests_get_the_answers_of_the_specification(platform, postgres):
    instance = f"/v2/service_instances/{uuid.uuid4()}"
    with slow_provisioning(postgres):
        assert [platform.send("PUT", instance)[0] for _ in range(2)] == [202, 202]
        progress = platform.call("GET", f"{instance}/last_operation")
        assert progress == (200, {"state": "in progress", "description": "Creating the database"})
        assert platform.call("GET", instance)[0] == 404
        assert platform.send("DELETE", instance)[0] == 422
    platform.wait(instance)
    assert platform.send("PUT", instance)[0] == 200
    assert platform.send("PUT", instance, plan="large")[0] == 409

    binding, credentials = platform.bind(instance)
    assert platform.send("PUT", binding) == (200, {"credentials": credentials})
    assert platform.call("GET", binding)[1]["credentials"] == credentials
    assert platform.send("PUT", binding, parameters={"other": 1})[0] == 409
    assert [platform.send("DELETE", binding)[0] for _ in range(2)] == [200, 410]

    assert platform.send("DELETE", instance)[0] == 202
    platform.wait(instance)
    assert platform.send("DELETE", instance)[0] == 410
    with psycopg.connect(postgres.admin_uri) as db:
        assert not db.execute("SELECT 1 FROM pg_database WHERE datname = %s", [credentials["database"]]).fetchall()


def test_a_restart_resumes_an_operation(platform, postgres):
    instance = f"/v2/service_instances/{uuid.uuid4()}"
    with slow_provisioning(postgres):
        platform.send("PUT", instance)
        postgres.broker.stop()
    postgres.broker.restart()
    postgres.broker.wait_until(lambda: listens(int(postgres.url.rpartition(":")[2])))
    platform.wait(instance)
    psycopg.connect(platform.bind(instance)[1]["uri"]).close()


def test_an_operation_survives_losing_its_connection_to_postgres(platform, postgres):
    instance = f"/v2/service_instances/{uuid.uuid4()}"
    disconnect = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    with psycopg.connect(postgres.admin_uri, autocommit=True) as db, slow_provisioning(postgres):
        platform.send("PUT", instance)
        eventually(lambda: db.execute(disconnect).fetchall())
    platform.wait(instance)
    psycopg.connect(platform.bind(instance)[1]["uri"]).close()


def test_the_plan_sets_the_connection_limit(platform):
    instance = platform.provision()
    limit = "SELECT datconnlimit FROM pg_database WHERE datname = current_database()"
    with psycopg.connect(platform.bind(instance)[1]["uri"], autocommit=True) as db:
        assert db.execute(limit).fetchone() == (10,)
        assert platform.send("PATCH", instance, plan="large")[0] == 200
        assert db.execute(limit).fetchone() == (50,)
    assert platform.call("GET", instance)[1]["plan_id"] == platform.plans["large"]


def test_data_outlives_the_binding_that_made_it(platform):
    instance = platform.provision()
    binding, old = platform.bind(instance)
    session = psycopg.connect(old["uri"], autocommit=True)
    session.execute("CREATE TABLE shared AS SELECT 1 AS n; SET ROLE NONE; CREATE TABLE own AS SELECT 2 AS n")

    with psycopg.connect(platform.bind(instance)[1]["uri"], autocommit=True) as db:
        db.execute("ALTER TABLE shared ADD note text")
        assert platform.send("DELETE", binding)[0] == 200
        assert db.execute("SELECT shared.n, own.n FROM shared, own").fetchall() == [(1, 2)]
        assert not db.execute("SELECT 1 FROM pg_roles WHERE rolname = %s", [old["username"]]).fetchall()
    with pytest.raises(psycopg.OperationalError):
        session.execute("SELECT 1")


def test_a_login_needs_its_password_and_opens_no_other_instance(platform):
    mine, theirs = (platform.bind(platform.provision())[1] for _ in range(2))
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(mine["uri"], password="wrong")
    with pytest.raises(psycopg.OperationalError, match="permission denied"):
        psycopg.connect(mine["uri"], dbname=theirs["database"])
