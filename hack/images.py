"""Builds container images from files of this machine, since the tests reach no registry."""

import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from processes import ROOT

PAUSE = "localhost/pause:test"
BUSYBOX = "localhost/busybox:test"
OPERATOR = "localhost/osb-operator:test"

# What the Dockerfile runs in its builder, besides cargo.
BUILDER_PROGRAMS = ("sh", "bash", "cp", "grep", "install", "ldd", "mkdir", "xargs")
CARGO = """#!/bin/sh -e
# A release build takes too long for a test, so this hands over binaries that were built outside.
test -f Cargo.toml -a -f Cargo.lock -a -d src
mkdir -p target/release
cp /prebuilt/* target/release/
"""


def build_all(folder: Path, binaries: Path) -> list[Path]:
    """Returns an archive of each image. `binaries` holds osb-operator and kubectl-osb."""
    pause, busybox = folder / "pause", folder / "busybox"
    copy_file(find_program("catatonit"), pause / "catatonit")
    build_from_folder(folder, pause, PAUSE, 'ENTRYPOINT ["/catatonit", "-P"]')
    copy_file(find_program("busybox"), busybox / "bin/busybox")
    (busybox / "bin/sh").symlink_to("busybox")
    build_from_folder(folder, busybox, BUSYBOX, "USER 65534")

    builder = "localhost/builder:test"
    build_from_folder(folder, _stand_in_builder(folder / "builder", binaries), builder, "ENV PATH=/bin")
    build(folder, ROOT, OPERATOR, f"--build-arg=BUILDER_IMAGE={builder}")

    return [export(folder, image) for image in (PAUSE, BUSYBOX, OPERATOR)]


def export(folder: Path, image: str) -> Path:
    """Writes an image that was built in `folder` to an archive."""
    archive = folder / f"{re.sub('[/:]', '-', image)}.tar"
    _buildah(folder, "push", image, f"docker-archive:{archive}:{image}")
    return archive


def _stand_in_builder(root: Path, binaries: Path) -> Path:
    (root / "usr").mkdir(parents=True)
    (root / "usr/bin").symlink_to("../bin")
    programs = {root / "bin" / name: find_program(name) for name in BUILDER_PROGRAMS}
    prebuilt = {root / "prebuilt" / name: binaries / name for name in ("osb-operator", "kubectl-osb")}
    for target, source in (programs | prebuilt).items():
        copy_file(source, target)
    # Each layer is copied several times.
    subprocess.run(["strip", *prebuilt], check=True)
    for path in (*libraries((programs | prebuilt).values()), Path("/etc/ssl/certs/ca-certificates.crt")):
        copy_file(path, root / path.relative_to("/"))
    (root / "bin/cargo").write_text(CARGO)
    (root / "bin/cargo").chmod(0o755)
    return root


def libraries(programs: Iterable[Path]) -> set[Path]:
    # ldd fails for a script, and still lists the others.
    listed = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    return set(map(Path, re.findall(r"(/\S+) \(0x", listed)))


def find_program(program: str) -> Path:
    if found := shutil.which(program):
        return Path(found)
    raise RuntimeError(f"{program} is not on PATH")


def copy_file(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, target)


def build_from_folder(folder: Path, root: Path, image: str, setting: str) -> None:
    dockerfile = root.with_suffix(".dockerfile")
    dockerfile.write_text(f"FROM scratch\nCOPY . /\n{setting}\n")
    build(folder, root, image, f"--file={dockerfile}")


def build(folder: Path, context: Path, image: str, *flags: str) -> None:
    _buildah(folder, "build", "--isolation=chroot", "--pull=never", f"--tag={image}", *flags, context)


def _buildah(folder: Path, verb: str, *arguments: str | Path) -> None:
    policy = folder / "policy.json"
    policy.write_text('{"default": [{"type": "insecureAcceptAnything"}]}')
    storage = ["--storage-driver=vfs", f"--root={folder / 'storage'}", f"--runroot={folder / 'run'}"]
    subprocess.run(["buildah", *storage, verb, f"--signature-policy={policy}", *arguments], check=True)
