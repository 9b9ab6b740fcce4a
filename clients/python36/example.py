"""Sizes the amplifier of ../amplifier.toml: python3 example.py http://127.0.0.1:50052 amplifier"""

import sys
from typing import Dict

import trimpot36


def simulate(trial: trimpot36.Trial, corner: str) -> Dict[str, float]:
    """Put your simulator here."""
    bias, load = float(trial.params["bias"]), float(trial.params["load"])
    vdd = float(trial.corners[corner]["vdd"])
    if bias * load > vdd:
        raise trimpot36.Failure("no operating point")
    gm = bias * (20 if trial.params["device"] == "lvt" else 16)
    return {"gain": gm * load, "power": bias * vdd}


try:
    session = trimpot36.Session(sys.argv[1], sys.argv[2])
    session.run(simulate)
    for best in session.best():
        print(f"trial {best.id}: power {best.metrics['power']}")
except trimpot36.Error as error:
    sys.exit(f"trimpot: {error}")
