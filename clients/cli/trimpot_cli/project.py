"""A study file with everything that a command needs from it, checked before anything is stored or simulated."""

from dataclasses import dataclass
from pathlib import Path

from trimpot_simulators.registry import open_simulator

import trimpot
from trimpot.study_file import StudyFile, read_study
from trimpot_optimizers import registry
from trimpot_optimizers.study import Study
from trimpot_optimizers.validation import validate
from trimpot_server.wire.studies import study_from_wire
from trimpot_simulators.adapter import Setup, SetupError, Simulator

RUNS_FOLDER = Path("trimpot-runs")


@dataclass(frozen=True)
class Project:
    path: Path
    file: StudyFile
    study: Study

    @classmethod
    def read(cls, path: Path) -> "Project":
        file = read_study(path)
        try:
            study = study_from_wire(file.study)
            validate(study)
        except ValueError as error:
            raise trimpot.Error(f"{path}: {error}") from None
        return cls(path, file, study)

    def algorithm(self) -> str:
        """The one that would run, once its options have proved right."""
        try:
            registry.build(self.study)
        except ValueError as error:
            raise trimpot.Error(f"{self.path}: {error}") from None
        return registry.choose(self.study)

    def open_simulator(self, runs: Path = RUNS_FOLDER, study: Study | None = None) -> Simulator:
        """`study` is the session's own, where it may have been updated since the file was written."""
        study = study or self.study
        table = dict(self.file.simulator or {})
        kind = table.pop("kind", None)
        if not isinstance(kind, str):
            raise trimpot.Error(
                f'{self.path}: simulator.kind: is missing; add [simulator], with kind = "ngspice" and a netlist'
            )
        setup = Setup(
            table=table,
            folder=self.file.folder,
            runs=runs.absolute(),
            variables=[variable.name for variable in study.variables],
            metrics=study.metrics,
            corners=study.corners,
            settings={fidelity.name: fidelity.settings for fidelity in study.fidelities},
            needs_sensitivities=study.min_yield is not None,
        )
        try:
            return open_simulator(kind, setup)
        except SetupError as error:
            raise trimpot.Error(f"{self.path}: {error}") from None
