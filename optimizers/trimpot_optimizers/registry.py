"""The algorithms by name. Each is imported when it is first needed."""

import pkgutil
from typing import Any

from trimpot_notation.tables import suggest
from trimpot_optimizers.algorithm import Algorithm
from trimpot_optimizers.study import Study

ALGORITHMS = {
    "auto": "trimpot_optimizers.auto.algorithm:Auto",
    "gaspad": "trimpot_optimizers.gaspad.algorithm:Gaspad",
    "inform": "trimpot_optimizers.inform.algorithm:Inform",
    "mfbo": "trimpot_optimizers.mfbo.algorithm:Mfbo",
    "random": "trimpot_optimizers.quasirandom:QuasiRandom",
    "rasnil": "trimpot_optimizers.rasnil.algorithm:Rasnil",
    "zoaf": "trimpot_optimizers.zoaf.algorithm:Zoaf",
}


def algorithm_type(name: str) -> type[Algorithm[Any, Any]]:
    found: type[Algorithm[Any, Any]] = pkgutil.resolve_name(ALGORITHMS[name])
    return found


def build(study: Study) -> Algorithm[Any, Any]:
    """Raises ValueError."""
    name = study.algorithm
    if name not in ALGORITHMS:
        raise ValueError(f"algorithm: unknown name {name!r:.60}; {suggest(name, ALGORITHMS)}")
    chosen = algorithm_type(name)
    if objection := chosen.objection(study):
        able = ", ".join(each for each in ALGORITHMS if not algorithm_type(each).objection(study))
        raise ValueError(f"algorithm: {name} {objection}; these can run this study: {able}")
    if name == "auto" and study.options:
        mend = "auto takes none, so remove them or name the algorithm that they are for"
        raise ValueError(f"options: unknown key {next(iter(study.options))!r:.60}; {mend}")
    return chosen(study, chosen.options_type.read(study.options, "options"))
