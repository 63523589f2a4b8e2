"""The plugin's release files, made from the platforms that the release workflow builds."""

import hashlib
import sys
import tarfile
import zipfile

import pytest
import yaml

from processes import ROOT
from support import Refused, run

WORKFLOW = yaml.safe_load((ROOT / ".github/workflows/release.yaml").read_text())
BUILT = [each["platform"] for each in WORKFLOW["jobs"]["plugin"]["strategy"]["matrix"]["include"]]
# Only written into the manifest.
REPOSITORY = "https://127.0.0.1/platform/osb-operator"


@pytest.fixture
def binaries(tmp_path):
    """Each holds the name of its platform, and is not executable, like a downloaded artifact."""
    for platform in BUILT:
        (tmp_path / platform).mkdir()
        (tmp_path / platform / ("kubectl-osb.exe" if "windows" in platform else "kubectl-osb")).write_text(platform)
    return tmp_path


def package(binaries, tag="v1.2.3"):
    output = binaries / "release"
    run(sys.executable, ROOT / "hack/package_plugin.py", binaries, output, f"--tag={tag}", f"--repository={REPOSITORY}")
    return output


def unpack(archive, program):
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive) as files:
            return {name: files.read(name) for name in files.namelist()}
    with tarfile.open(archive, "r:gz") as files:
        assert files.getmember(program).mode == 0o755
        return {name: files.extractfile(name).read() for name in files.getnames()}


def test_krew_finds_the_right_binary_for_every_platform(binaries):
    output = package(binaries)
    manifest = yaml.safe_load((output / "osb.yaml").read_text())
    spec = manifest.pop("spec")
    assert manifest == {
        "apiVersion": "krew.googlecontainertools.github.com/v1alpha2",
        "kind": "Plugin",
        "metadata": {"name": "osb"},
    }
    assert (spec["version"], spec["homepage"]) == ("v1.2.3", REPOSITORY)
    assert len(spec["shortDescription"].splitlines()) == 1

    platforms, checksums = [], []
    for entry in spec["platforms"]:
        platform = "{os}-{arch}".format(**entry["selector"]["matchLabels"])
        archive = output / entry["uri"].removeprefix(f"{REPOSITORY}/releases/download/v1.2.3/")
        assert entry["sha256"] == hashlib.sha256(archive.read_bytes()).hexdigest()
        # krew's index refuses a plugin that installs no licence.
        expected = {entry["bin"]: platform.encode(), "LICENSE": (ROOT / "LICENSE").read_bytes()}
        assert unpack(archive, entry["bin"]) == expected
        platforms.append(platform)
        checksums.append(f"{entry['sha256']}  {archive.name}")
    assert sorted(platforms) == sorted(BUILT)
    assert (output / "checksums.txt").read_text().splitlines() == checksums


def test_a_bad_tag_or_a_missing_binary_stops_the_release(binaries):
    with pytest.raises(Refused, match=r"must look like v1\.2\.3"):
        package(binaries, tag="1.2.3")
    (binaries / "darwin-arm64/kubectl-osb").unlink()
    with pytest.raises(Refused, match=r"have not been built: \S+darwin-arm64"):
        package(binaries)
    assert not (binaries / "release").exists()
