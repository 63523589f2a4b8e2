from contextlib import ExitStack

import pytest

from postgres import Postgres


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with ExitStack() as stack:
        yield Postgres(stack, tmp_path_factory.mktemp("postgres"))
