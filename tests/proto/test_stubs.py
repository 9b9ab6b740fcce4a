import re
import tomllib
from pathlib import Path

from scripts.generate_stubs import generate

ROOT = Path(__file__).parents[2]
STUBS = ROOT / "proto" / "trimpot_proto"


def test_the_stubs_are_not_stale(tmp_path):
    generate(tmp_path)
    fresh = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert {path.name: path.read_text() for path in STUBS.glob("*_pb2*")} == fresh, "run `make stubs`"


def test_the_dependency_floors_are_what_the_stubs_need():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    protobuf = re.search(r"Protobuf Python Version: (\S+)", (STUBS / "optimizer_pb2.py").read_text())[1]
    grpc = re.search(r"GRPC_GENERATED_VERSION = '(.+)'", (STUBS / "optimizer_pb2_grpc.py").read_text())[1]
    assert {f"protobuf>={protobuf}", f"grpcio>={grpc}"} <= set(dependencies)
