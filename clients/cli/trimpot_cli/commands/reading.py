"""read."""

from pathlib import Path
from typing import Annotated

import typer

import trimpot
from trimpot_cli.target import JsonOption


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Raw, measure, JSON, CSV or network data.")],
    json: JsonOption = False,
) -> None:
    """Show what Trimpot reads from a simulator's result file."""
    from trimpot_cli.result_display import print_results, results_as_json
    from trimpot_simulators.readers.files import read_results

    try:
        results = read_results(file)
    except ValueError as error:
        raise trimpot.Error(f"{file}: {error}") from None
    if json:
        print(results_as_json(results))
    else:
        print_results(results)
