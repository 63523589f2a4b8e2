"""Packs the plugin's binaries for a release: an archive for each platform, checksums.txt, and the krew manifest."""

import argparse
import hashlib
import re
import shutil
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from processes import ROOT

# krew wants a semantic version with a leading v.
TAG = re.compile(r"v\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?")

MANIFEST = """\
apiVersion: krew.googlecontainertools.github.com/v1alpha2
kind: Plugin
metadata:
  name: osb
spec:
  version: {tag}
  homepage: {repository}
  shortDescription: Order services from Open Service Brokers
  description: |
    Browse the catalogs of service brokers, order databases and other services,
    get their credentials in Secrets, and find out why an order is stuck.
  caveats: |
    This plugin needs osb-operator to be installed in the cluster.
  platforms:
"""
MANIFEST_PLATFORM = """\
    - selector:
        matchLabels:
          os: {platform.os}
          arch: {platform.arch}
      uri: {uri}
      sha256: "{sha256}"
      bin: {platform.program}
"""


@dataclass(frozen=True)
class Platform:
    """In Go's names, which krew uses."""

    os: str
    arch: str

    @property
    def program(self) -> str:
        return "kubectl-osb.exe" if self.os == "windows" else "kubectl-osb"

    def binary(self, binaries: Path) -> Path:
        return binaries / f"{self.os}-{self.arch}" / self.program


PLATFORMS = [Platform(os, arch) for os in ("linux", "darwin", "windows") for arch in ("amd64", "arm64")]


def pack(platform: Platform, binaries: Path, output: Path, tag: str) -> Path:
    with tempfile.TemporaryDirectory() as folder:
        content = Path(folder)
        shutil.copy(ROOT / "LICENSE", content)
        shutil.copy(platform.binary(binaries), content)
        # A workflow's artifacts lose their file modes.
        (content / platform.program).chmod(0o755)
        name = output.resolve() / f"kubectl-osb_{tag}_{platform.os}_{platform.arch}"
        if platform.os == "windows":
            return Path(shutil.make_archive(str(name), "zip", content))
        return _tar(content, Path(f"{name}.tar.gz"))


def _tar(content: Path, archive: Path) -> Path:
    """Has no entry for the folder itself, which would change the mode of the folder that it is unpacked in."""
    with tarfile.open(archive, "w:gz") as tar:
        for file in sorted(content.iterdir()):
            tar.add(file, file.name)
    return archive


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binaries", type=Path, help="holds a folder for each platform, such as linux-amd64")
    parser.add_argument("output", type=Path, help="the folder for the release's files")
    parser.add_argument("--tag", required=True, help="the release's tag, such as v1.2.3")
    parser.add_argument("--repository", required=True, help="the URL of the repository on GitHub")
    options = parser.parse_args()
    if not TAG.fullmatch(options.tag):
        parser.error(f"the tag must look like v1.2.3, but it is {options.tag!r}")
    needed = [platform.binary(options.binaries) for platform in PLATFORMS]
    if missing := [str(binary) for binary in needed if not binary.is_file()]:
        parser.error(f"these binaries have not been built: {', '.join(missing)}")

    options.output.mkdir(parents=True, exist_ok=True)
    manifest = MANIFEST.format(tag=options.tag, repository=options.repository)
    checksums = ""
    for platform in PLATFORMS:
        archive = pack(platform, options.binaries, options.output, options.tag)
        sha256 = hashlib.sha256(archive.read_bytes()).hexdigest()
        uri = f"{options.repository}/releases/download/{options.tag}/{archive.name}"
        manifest += MANIFEST_PLATFORM.format(platform=platform, uri=uri, sha256=sha256)
        checksums += f"{sha256}  {archive.name}\n"
    # krew requires the file to have the plugin's name.
    (options.output / "osb.yaml").write_text(manifest)
    (options.output / "checksums.txt").write_text(checksums)


if __name__ == "__main__":
    main()
