"""example."""

import itertools
import shutil
from pathlib import Path
from typing import Annotated

import typer

import trimpot
from trimpot_cli.terminal import print_table, say
from trimpot_notation.tables import suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel has them inside the package; a checkout, at its top.
_EXAMPLES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parents[2] / "examples"


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, list them.")] = None,
    folder: Annotated[Path, typer.Argument(help="Gets NAME/ and the models/ that it uses.")] = Path(),
) -> None:
    """Copy an example circuit, to run it or to start from it."""
    studies = {path.parent.name: path for path in sorted(_EXAMPLES.glob("*/study.toml"))}
    if name is None:
        print_table(["example", ""], [[name, _summary(path)] for name, path in studies.items()])
        return
    if name not in studies:
        raise trimpot.Error(f"there is no example {name!r}; {suggest(name, studies)}")
    if (folder / name).exists():
        raise trimpot.Error(f"{folder / name} exists already; give another folder")
    leftovers = shutil.ignore_patterns("trimpot.db*", "trimpot-runs", "*.sized.*")
    shutil.copytree(_EXAMPLES / name, folder / name, ignore=leftovers)
    (folder / "models").mkdir(exist_ok=True)
    for model in (_EXAMPLES / "models").iterdir():
        if not (folder / "models" / model.name).exists():
            shutil.copyfile(model, folder / "models" / model.name)
    say(f"Now try: trimpot run {folder / name / 'study.toml'}")


def _summary(study: Path) -> str:
    """The first paragraph of its opening comment."""
    lines = itertools.takewhile(lambda line: line.startswith("# "), study.read_text("utf-8").splitlines())
    return " ".join(line.removeprefix("# ") for line in lines)
