"""The algorithms by name. Each is imported when it is first needed."""

import pkgutil
from typing import Any

from trimpot_notation.tables import suggest
from trimpot_optimizers.algorithm import Algorithm
from trimpot_optimizers.study import Study

ALGORITHMS = {
    "gaspad": "trimpot_optimizers.gaspad.algorithm:Gaspad",
    "inform": "trimpot_optimizers.inform.algorithm:Inform",
    "mfbo": "trimpot_optimizers.mfbo.algorithm:Mfbo",
    "random": "trimpot_optimizers.quasirandom:QuasiRandom",
    "rasnil": "trimpot_optimizers.rasnil.algorithm:Rasnil",
    "zoaf": "trimpot_optimizers.zoaf.method:Zoaf",
}
# `auto` takes the first of these that can serve the study.
_AUTO_PREFERENCE = ("mfbo", "gaspad", "rasnil", "random")


def algorithm_type(name: str) -> type[Algorithm[Any, Any]]:
    found: type[Algorithm[Any, Any]] = pkgutil.resolve_name(ALGORITHMS[name])
    return found


def choose(study: Study) -> str:
    """The name of the algorithm that runs the study. Raises ValueError."""
    name = study.algorithm
    if name == "auto":
        if study.options:
            raise ValueError("options: auto takes none; remove them, or name the algorithm that they are for")
        return next(each for each in _AUTO_PREFERENCE if each in ALGORITHMS and _serves(each, study))
    if name not in ALGORITHMS:
        raise ValueError(f"algorithm: unknown name {name!r:.60}; {suggest(name, ['auto', *ALGORITHMS])}")
    if objection := algorithm_type(name).objection(study):
        able = ", ".join(["auto", *(each for each in ALGORITHMS if _serves(each, study))])
        raise ValueError(f"algorithm: {name} {objection}; these can run this study: {able}")
    return name


def build(study: Study) -> Algorithm[Any, Any]:
    """Raises ValueError."""
    chosen = algorithm_type(choose(study))
    return chosen(study, chosen.options_type.read(study.options, "options"))


def _serves(name: str, study: Study) -> bool:
    return not algorithm_type(name).objection(study)
