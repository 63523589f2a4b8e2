"""The manual agrees with the CRDs, the source and the tests."""

import json
import re

import reference
from processes import ROOT
from support import FENCE, documents

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
HEREDOC = re.compile(r"<<'?EOF'?\n(.*?)^EOF$", re.M | re.S)


def manifests(text):
    return [document for document in documents(text) if "apiVersion" in document and "kind" in document]


def test_every_manifest_passes_a_strict_dry_run(kube):
    blocks = [text for page in PAGES for language, text in FENCE.findall(page.read_text()) if language == "yaml"]
    blocks += HEREDOC.findall((DOCS / "tutorial.md").read_text())
    examples = [path.read_text() for path in ROOT.glob("examples/**/*.yaml")]
    assert all(map(manifests, examples))
    found = [manifest for text in blocks + examples for manifest in manifests(text)]
    for manifest in found:
        manifest["metadata"]["namespace"] = kube.namespace
    kube("create", "--dry-run=server", "--validate=strict", "--filename=-", stdin="\n".join(map(json.dumps, found)))


def test_the_field_reference_is_current():
    assert [page.name for page, text in reference.pages() if page.read_text() != text] == [], "run make crds"


def test_every_test_that_conformance_names_exists():
    named = re.findall(r"`([\w:.]+)::(\w+)`", (DOCS / "conformance.md").read_text())
    assert named

    def exists(module, name):
        stem = module.replace("::", "/")
        places = [f"tests/e2e/{stem}.rs", f"src/{stem}.rs", f"src/{stem}/mod.rs", f"tests/python/{stem}"]
        test = re.compile(rf"(#\[test\]\s+fn|^def) {name}\(", re.M)
        return any((ROOT / place).is_file() and test.search((ROOT / place).read_text()) for place in places)

    assert [test for test in named if not exists(*test)] == []


def test_relative_links_resolve():
    def prose(page):
        return FENCE.sub("", page.read_text())

    def resolves(page, link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not anchor or not target.exists():
            return target.exists()
        headings = re.findall(r"^#+ (.*)", prose(target), re.M)
        return anchor in [re.sub(r"[^-\w ]", "", heading.lower()).replace(" ", "-") for heading in headings]

    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))]
    assert [f"{page.name}: {link}" for page, link in links if not resolves(page, link)] == []
