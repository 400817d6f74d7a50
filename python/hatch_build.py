"""Generates `farpixel.v1` from the API's .proto files, whenever the package is built."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.config import BuilderConfig
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LICENSES = ("LICENSE-APACHE", "LICENSE-MIT")


class Stubs(BuildHookInterface[BuilderConfig]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        # An sdist carries its own copy of what the repository keeps one folder up.
        top = root if (root / "proto").is_dir() else root.parent
        if self.target_name == "sdist":
            for name in ("proto/farpixel", *LICENSES):
                build_data["force_include"][str(top / name)] = name
            return
        for name in LICENSES:
            build_data["extra_metadata"][str(top / name)] = name
        build_data["dependencies"] += generate(top / "proto", root)


def generate(protos: Path, root: Path) -> list[str]:
    """Writes the stubs, and returns the requirements that they check for."""
    package = root / "farpixel" / "v1"
    shutil.rmtree(package, ignore_errors=True)
    files = sorted(protos.glob("farpixel/v1/*.proto"))
    services = [file for file in files if file.stem.endswith("_service")]
    for kinds, inputs in ((["python", "pyi"], files), (["grpc_python"], services)):
        outputs = [f"--{kind}_out={root}" for kind in kinds]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs]
        names = [file.relative_to(protos).as_posix() for file in inputs]
        subprocess.run([*protoc, *names], cwd=protos, check=True)
    for stub in package.iterdir():
        stub.write_text("# mypy: ignore-errors\n" + stub.read_text("utf-8"), "utf-8")
    shutil.copy(protos / "farpixel" / "release_0_1_0.txt", package)
    (package / "__init__.py").write_text('"""The API\'s messages and plain stubs."""\n')

    def needed(file: str, label: str) -> str:
        return str(re.findall(rf"{label}\W+([\d.]+)", (package / file).read_text("utf-8"))[0])

    return [
        "grpcio>=" + needed("device_service_pb2_grpc.py", "GRPC_GENERATED_VERSION"),
        "protobuf>=" + needed("device_service_pb2.py", "Protobuf Python Version"),
    ]
