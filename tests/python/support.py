"""Helpers that the tests share."""

import time
from contextlib import contextmanager

import psycopg


def eventually(check, seconds=60):
    """Returns the first true result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(0.05)
    return result


@contextmanager
def slow_provisioning(postgres):
    """Keeps the example broker's CREATE DATABASE waiting."""
    with psycopg.connect(postgres.admin_uri) as db:
        db.execute("LOCK pg_database IN SHARE MODE")
        yield
