import math
import random
from dataclasses import replace

import numpy as np
import pytest

from tests.optimizers.loop import Loop
from trimpot_optimizers.refinement import Refinement, plan, refined_trials
from trimpot_optimizers.search import Search
from trimpot_optimizers.space import Choice, Range
from trimpot_optimizers.study import Constraint, Fidelity, Objective, Study
from trimpot_optimizers.trial import CornerResult, Trial

pytestmark = pytest.mark.filterwarnings("error")

STUDY = Study(
    name="stage",
    algorithm="random",
    variables=tuple(Range(name, 0.5, 8.0, log=True) for name in ("current", "width", "load")),
    budget=200,
    seed=1,
    objectives=(Objective("power"), Objective("speed", maximize=True)),
    constraints=(Constraint("gain", min=3), Constraint("swing", min=0.1, max=50)),
)
START = {"current": 2.0, "width": 4.0, "load": 2.0}


def stage(params, corner=None, fidelity=None):
    current, width, load = params["current"], params["width"], params["load"]
    return {
        "power": current + 0.1 * width,
        "speed": current**0.3 / (load * (1 + width)),
        "gain": math.sqrt(current * width) * load - (corner or {}).get("loss", 0),
        "swing": current * load,
    }


class Refining(Loop):
    refinement = None

    def add(self, params, told=True):
        """As the server does with a user's design."""
        last = self.study.last_fidelity
        cost = 0 if told else self.study.fidelities[last].cost
        trial = Trial(len(self.history.trials) + 1, params, last, self.study.fidelities[last].corners, cost)
        self.tell(trial) if told else self.history.record(trial)
        return trial

    def refine(self, start=START, improve=("speed",), hold=None, budget=40):
        self.refinement = Refinement(start, *plan(self.study, improve, hold), budget, len(self.history.trials) + 1)
        self.restart()
        return self

    def restart(self, study=None):
        still_open = list(self.history.open_trials.values())
        self.study = study or self.study
        self.search, self.done_reason = Search(self.study, self.refinement), ""
        for trial in self.told + still_open:
            self.history.record(trial)

    def step(self, count):
        for _ in range(count):
            self.tell(*self.ask())
        return self

    @property
    def refining(self):
        return [trial for trial in self.asked if trial.origin.startswith("refine")]

    @property
    def refined(self):
        return refined_trials(self.history, self.refinement)


@pytest.mark.parametrize(
    ("improve", "hold", "planned"),
    [
        ((), None, (("power", "speed"), ())),
        (("speed",), None, (("speed",), ("power",))),
        (("speed", "speed"), (), (("speed",), ())),
        ((), ("power", "gain"), (("speed",), ("power", "gain"))),
        (("gain",), None, (("gain",), ("power", "speed"))),
    ],
)
def test_plan_fills_the_defaults(improve, hold, planned):
    assert plan(STUDY, improve, hold) == planned


@pytest.mark.parametrize(
    ("improve", "hold", "message"),
    [
        (("sped",), None, "improve: 'sped' is neither an objective nor a constraint; did you mean 'speed'"),
        ((), ("swing",), "hold: 'swing' has two bounds"),
        (("speed",), ("speed",), "hold: 'speed' is also to be improved"),
        ((), ("speed", "power"), "improve: there is no objective to improve"),
    ],
)
def test_plan_refuses(improve, hold, message):
    with pytest.raises(ValueError, match=message):
        plan(STUDY, improve, hold)


def test_refined_trials_are_the_front_of_those_that_dominate_the_start():
    rows = {
        "start": (5, 5, 4),
        "equal": (5, 5, 4),
        "only the held one is better": (1, 5, 4),
        "held one is worse": (5.001, 9, 4),
        "infeasible": (1, 9, 2),
        "beaten": (4, 5.5, 4),
        "frugal": (3, 6, 4),
        "fast": (5, 7, 3),
        "as fast, but later": (5, 7, 9),
    }
    table = dict(enumerate(rows.values(), start=1))
    names = ("power", "speed", "gain")
    study = replace(STUDY, variables=(Range("row", 1, 20, step=1),))
    loop = Refining(study, lambda params, *_: dict(zip(names, table[params["row"]], strict=True), swing=1))
    for row in table:
        loop.add({"row": row})
    assert [list(rows)[trial.id - 1] for trial in loop.refine({"row": 1}).refined] == ["fast", "frugal"]


def test_the_algorithm_goes_on_where_it_was_once_the_budget_is_spent():
    plain = [trial.params for trial in Refining(STUDY, stage).step(10).asked]
    loop = Refining(STUDY, stage).step(5)
    loop.refine(loop.asked[2].params, budget=12.5).step(17)
    assert loop.refining == loop.asked[5:17]
    assert [trial.params for trial in loop.asked[:5] + loop.asked[17:]] == plain


def test_it_waits_for_a_design_that_the_user_brings():
    loop = Refining(STUDY, stage).refine()
    queued = loop.add(START, told=False)
    assert loop.ask(3) == []
    assert loop.refined == []
    loop.tell(queued)
    assert len(loop.ask(3)) == len(loop.refining) == 3


@pytest.mark.parametrize("metrics", [None, stage(START) | {"power": math.nan}])
def test_a_start_that_fails_ends_it(metrics):
    loop = Refining(STUDY, lambda params, *_: metrics if params == START else stage(params))
    loop.add(START)
    assert loop.refine().step(3).refining == loop.refined == []


def test_a_spec_without_its_metric_ends_it_for_good():
    loop = Refining(STUDY, stage).refine().step(3)
    loop.restart(replace(STUDY, objectives=STUDY.objectives[:1]))
    assert loop.step(1).refined == []
    loop.restart(STUDY)
    assert len(loop.step(3).refining) == 3
