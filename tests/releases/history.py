"""The releases, and their sources in git's history."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
#: The folders of the crates whose API stays compatible.
RELEASED = ["proto", "client", "server", "scene", "farm"]
#: Each release's commit, by its name.
RELEASES: dict[str, str] = dict(
    re.findall(r'(?m)^release!\((\w+), "(\w+)"\);', Path(__file__).with_name("list.rs").read_text())
)


def unpack(commit: str, folder: Path) -> None:
    """Puts a commit's files in `folder`, dated now, so that Cargo takes none for built."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        sys.exit(f"cannot read the release {commit}: a shallow clone needs `git fetch --unshallow`")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-xm", "-C", folder], input=archive.stdout, check=True)
