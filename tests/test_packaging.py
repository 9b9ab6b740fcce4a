import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_an_example_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert all(path.name.startswith("trimpot") for path in (tmp_path / "site").iterdir())
    assert (tmp_path / "site/trimpot_proto/trimpot/v1/optimizer.proto").exists()
    # An environment of its own does not read the .pth file that points into the checkout.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    }

    def trimpot(*arguments):
        command = [tmp_path / "env/bin/python", "-m", "trimpot_cli", *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    trimpot("example", "opamp")
    study = tmp_path / "opamp/study.toml"
    study.write_text(study.read_text().replace("budget = 300", "budget = 3"))
    assert '"completed_trials": 3' in trimpot("run", study, "--json")
