"""Builds each language's client, and says how to start its example and its driver."""

import ast
import fcntl
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
CLIENTS = ROOT / "clients"


@dataclass(frozen=True)
class Programs:
    example: list
    driver: list
    speaks_grpc: bool = False
    proxy_variable: str = "HTTPS_PROXY"

    def address(self, port, tls=False):
        schemes = ("", "grpcs://") if self.speaks_grpc else ("http://", "https://")
        return f"{schemes[tls]}127.0.0.1:{port}"

    def side_of(self, server):
        return server.grpc_address if self.speaks_grpc else server.http_address


def typescript(run_folder):
    folder = CLIENTS / "typescript"
    install = ["npm", "ci", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"]
    _build_once(run_folder / "typescript", folder, install, ["npm", "run", "build"])
    return Programs(["node", folder / "dist/example.js"], ["node", HERE / "driver.mjs"], speaks_grpc=True)


def cpp(run_folder):
    make = ["make", "BUILD=../../build/cpp", "CXXFLAGS=-O0 -Wall -Wextra"]
    _build_once(
        run_folder / "cpp", CLIENTS / "cpp", make, [*make, "MAIN=../../tests/integration/languages/driver.cc"]
    )
    example, driver = (ROOT / "build/cpp" / name for name in ("example", "driver"))
    return Programs([example], [driver], speaks_grpc=True, proxy_variable="https_proxy")


def matlab(run_folder):
    def caller(function):
        script = run_folder / f"call_{function}_{os.getpid()}.m"
        script.write_text(f"words = argv();\n{function}(words{{:}});\n")
        return ["octave-cli", "--norc", "--no-history", "--path", CLIENTS / "matlab", "--path", HERE, script]

    return Programs(caller("size_amplifier"), caller("driver"))


def tcl(_):
    return Programs(["tclsh", CLIENTS / "tcl/example.tcl"], ["tclsh", "-encoding", "utf-8", HERE / "driver.tcl"])


def shell(_):
    return Programs(["sh", CLIENTS / "shell/example.sh"], ["sh", HERE / "driver.sh"])


def python36(_):
    folder = CLIENTS / "python36"
    for path in folder.glob("*.py"):
        ast.parse(path.read_text(), feature_version=(3, 6))
    # Isolated, so that it finds nothing but the standard library and the one file. The locale is an old host's.
    start = "import runpy, sys; sys.path.append(sys.argv.pop(1)); runpy.run_path(sys.argv.pop(1))"
    python = ["env", "LC_ALL=C", _real_python36() or sys.executable, "-I", "-S", "-B", "-c", start, folder]
    return Programs([*python, folder / "example.py"], [*python, HERE / "driver.py"])


LANGUAGES = [typescript, cpp, matlab, tcl, shell, python36]


def _real_python36():
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for path in filter(None, [*pyenv.glob("versions/3.6*/bin/python3.6"), shutil.which("python3.6")]):
        # pyenv puts a shim on the PATH even where it does not run.
        if subprocess.run([path, "--version"], capture_output=True).stdout.startswith(b"Python 3.6."):
            return path
    return None


def _build_once(stamp, folder, *commands):
    """Whichever of pytest's processes comes first builds, and the others wait for it."""
    with stamp.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not stamp.read_text():
            for command in commands:
                subprocess.run(command, cwd=folder, check=True)
            file.write("built")
