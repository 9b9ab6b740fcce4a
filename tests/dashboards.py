"""Sessions for the dashboard's tests."""

import re
from html import unescape

UNIT = {"min": 0, "max": 1}
# Markup for HTML, a script, Plotly, Jinja, a URL and a shell.
NASTY = "</script><img src=x onerror=alert(1)><b>%{x}&amp;{{7*7}} a/../b#c?d=%41 'é\"Ω $(id)"


def filled(client, simulate, count, **changes):
    """A session of random designs. `simulate` gives a design's metrics, or why it failed."""
    study = {
        "name": "amp",
        "algorithm": "random",
        "seed": 1,
        "budget": 1000,
        "variables": {"a": UNIT, "b": UNIT},
        "objectives": {"power": "minimize"},
    }
    session = client.create_session(study | changes)
    advance(session, simulate, count)
    return session


def advance(session, simulate, count):
    for trial in session.ask(count) if count else ():
        result = simulate(trial.params)
        session.fail(trial, result) if isinstance(result, str) else session.tell(trial, result)


def front(params):
    return {
        "power": 1e-3 * (1 + params["a"] + params["b"] / 5),
        "ugbw": 1e8 * (1 + params["a"]),
        "pm": 55 + 20 * params["b"],
    }


FRONT = {
    "objectives": {"power": "minimize", "ugbw": "maximize"},
    "constraints": {"pm": {"min": 60}},
    "units": {"power": "W", "ugbw": "Hz"},
}


def nasty_session(client):
    """Users' text in every place that takes it."""
    metric, other, variable, choice = (f"{NASTY}{index}" for index in range(4))

    def simulate(params):
        value = params[variable]
        return (
            NASTY if value > 0.9 else {metric: value, other: value**2 + (params[choice] == "plain"), "third": value}
        )

    session = filled(
        client,
        simulate,
        24,
        name=NASTY,
        variables={variable: UNIT, choice: {"choices": [NASTY, "plain"]}},
        objectives={metric: "minimize", other: "maximize"},
        constraints={"third": {"min": 0.1}},
        corners={NASTY: {"vdd": 1}},
        fidelities={NASTY: {"cost": 1}},
        units={metric: "<i>%{y}"},
    )
    session.ask(worker=NASTY)
    return session


def text_of(html):
    """What a reader sees, on one line."""
    html = re.sub(r"<(script|style|template)\b.*?</\1>", "", html, flags=re.DOTALL)
    html = re.sub(r"</?(?:td|th|p|li|div|span|small)\b[^>]*>", " ", html)
    return " ".join(unescape(re.sub("<[^>]*>", "", html)).split())
