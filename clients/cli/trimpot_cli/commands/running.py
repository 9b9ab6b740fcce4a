"""run and work."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import trimpot
from trimpot_cli import display
from trimpot_cli.target import (
    DbOption,
    JobsOption,
    JsonOption,
    Remote,
    StudyArgument,
    check_netlist_path,
    store_for,
)
from trimpot_cli.terminal import note, say

if TYPE_CHECKING:
    from trimpot_cli.project import Project
    from trimpot_simulators.adapter import Simulator

OutputOption = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="The sized netlist. [default: beside the netlist]"),
]
KeepResultsOption = Annotated[
    bool, typer.Option("--keep-results", help="Resume although the netlist or [simulator] has changed.")
]


def run(
    study: StudyArgument,
    jobs: JobsOption = 1,
    db: DbOption = None,
    output: OutputOption = None,
    keep_results: KeepResultsOption = False,
    json: JsonOption = False,
) -> None:
    """Size a circuit on this machine. Run it again, and it resumes."""
    from trimpot_cli.project import Project

    project, store = Project.read(study), store_for(db, study)
    project.check_algorithm()
    check_netlist_path(output)
    with closing(project.open_simulator()) as simulator, trimpot.embedded(store) as client:
        session = project.start_session(client, simulator, keep_results)
        _work(session, project, simulator, jobs, store)
        best = session.best()
        if not json:
            display.print_best(session, best)
        sized = None
        try:
            sized = project.write_sized(simulator, display.balanced(best).params, output) if best else None
        finally:  # a read-only folder must not hide the answer
            if json:
                display.print_best_json(session, best, netlist=sized and str(sized))
        if sized and not json:
            say()
            say(f"The sized netlist is {sized}")


def work(
    target: Remote,
    study: StudyArgument,
    jobs: JobsOption = 1,
    keep_results: KeepResultsOption = False,
) -> None:
    """Simulate for a server until the study's session is done. Creates the session if need be."""
    from trimpot_cli.project import Project

    project = Project.read(study)
    with closing(project.open_simulator()) as simulator, target.connect() as client:
        _work(project.start_session(client, simulator, keep_results), project, simulator, jobs, target.address)


def _work(session: trimpot.Session, project: "Project", simulator: "Simulator", jobs: int, place: str) -> None:
    from trimpot_cli.supervision import supervise

    status = session.status()
    so_far = f"resuming, having {display.describe(status)}" if status.spent else f"budget {status.budget:g}"
    note(f"Session {status.name} in {place}: {status.algorithm}, seed {status.seed}, {so_far}.")
    # After an update, the session may need other metrics than the file names. Before one, the spec is the file's.
    is_updated = status.revision > 1
    with closing(project.with_spec_of(session).open_simulator() if is_updated else simulator) as current:
        supervise(session, current, jobs)
    status = session.status()
    note(f"Done, since {status.done_reason}: {display.describe(status)}.")
