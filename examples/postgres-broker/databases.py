"""What the broker does in PostgreSQL: a database for each instance, a login role for each binding."""

import hashlib
from typing import Any
from urllib.parse import quote

import psycopg
from psycopg import sql
from psycopg.rows import dict_row

Row = dict[str, Any]
Connection = psycopg.Connection[Row]

STATE = """
CREATE SCHEMA IF NOT EXISTS broker;
CREATE TABLE IF NOT EXISTS broker.instances (
    id         text PRIMARY KEY,
    plan_id    text NOT NULL,
    parameters jsonb NOT NULL,
    changed_by text,
    state      text NOT NULL CHECK (state IN ('creating', 'ready', 'dropping', 'failed')),
    error      text
);
CREATE TABLE IF NOT EXISTS broker.bindings (
    id          text PRIMARY KEY,
    instance_id text NOT NULL REFERENCES broker.instances ON DELETE CASCADE,
    parameters  jsonb NOT NULL,
    password    text NOT NULL
);
"""


def connect(uri: str, **overrides: Any) -> Connection:
    return psycopg.connect(uri, autocommit=True, row_factory=dict_row, **overrides)


def database_name(instance_id: str) -> str:
    """Also the name of the role that owns the database. IDs may be longer than a PostgreSQL name."""
    return "db_" + hashlib.sha256(instance_id.encode()).hexdigest()[:24]


def login_name(binding_id: str) -> str:
    return "user_" + hashlib.sha256(binding_id.encode()).hexdigest()[:24]


def create_database(db: Connection, name: str, connections: int) -> None:
    """Safe to repeat, since a restart can cut it short."""
    owner = sql.Identifier(name)
    if not db.execute("SELECT 1 FROM pg_roles WHERE rolname = %s", [name]).fetchone():
        db.execute(sql.SQL("CREATE ROLE {} NOLOGIN").format(owner))
    if not db.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
        db.execute(sql.SQL("CREATE DATABASE {0} OWNER {0}").format(owner))
    db.execute(sql.SQL("REVOKE ALL ON DATABASE {} FROM PUBLIC").format(owner))
    limit_connections(db, name, connections)


def limit_connections(db: Connection, name: str, connections: int) -> None:
    db.execute(sql.SQL("ALTER DATABASE {} CONNECTION LIMIT {}").format(sql.Identifier(name), connections))


def drop_database(db: Connection, name: str, logins: list[str]) -> None:
    db.execute(sql.SQL("DROP DATABASE IF EXISTS {} WITH (FORCE)").format(sql.Identifier(name)))
    for role in [*logins, name]:
        db.execute(sql.SQL("DROP ROLE IF EXISTS {}").format(sql.Identifier(role)))


def create_login(db: Connection, database: str, login: str, password: str) -> None:
    role, owner = sql.Identifier(login), sql.Identifier(database)
    db.execute(sql.SQL("CREATE ROLE {} LOGIN PASSWORD {} IN ROLE {}").format(role, password, owner))
    # Sessions act as the database's owner, so what one binding makes is every other binding's too.
    db.execute(sql.SQL("ALTER ROLE {} SET role = {}").format(role, owner))


def end_sessions(db: Connection, login: str) -> None:
    db.execute(sql.SQL("ALTER ROLE {} NOLOGIN").format(sql.Identifier(login)))
    db.execute("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = %s", [login])


def hand_over(uri: str, database: str, login: str) -> None:
    """Gives the database's owner whatever the login made under its own name."""
    role, owner = sql.Identifier(login), sql.Identifier(database)
    with connect(uri, dbname=database) as db:
        db.execute(sql.SQL("REASSIGN OWNED BY {0} TO {1}; DROP OWNED BY {0}").format(role, owner))


def drop_login(db: Connection, login: str) -> None:
    db.execute(sql.SQL("DROP ROLE {}").format(sql.Identifier(login)))


def credentials(db: Connection, binding: Row) -> Row:
    host, port, password = db.info.host, db.info.port, binding["password"]
    database, login = database_name(binding["instance_id"]), login_name(binding["id"])
    return {
        "uri": f"postgresql://{login}:{password}@{quote(host, safe='')}:{port}/{database}",
        "host": host,
        "port": port,
        "database": database,
        "username": login,
        "password": password,
    }
