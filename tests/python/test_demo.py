"""`make demo`, which also applies the manifests in examples/."""

import sys

from processes import ROOT
from support import BINARY, run


def test_the_demo_orders_uses_and_deletes_a_database():
    output = run(sys.executable, ROOT / "hack/demo.py", BINARY)
    assert "PostgreSQL no longer has db_" in output
