import re
import shlex
import urllib.request
from html import unescape

import pytest

from tests.dashboards import FRONT, filled, front, text_of
from trimpot_cli.commands import running


def commands_in(report):
    return [shlex.split(unescape(line))[1:] for line in re.findall('"command"><code>(.*?)</code>', report)]


def test_a_report_agrees_with_best_and_its_command_works(served, client, folder):
    filled(client, front, 12, name="-a/b 'c'", **FRONT)
    assert served("report").code == 0
    report = (folder / "_a_b_c_.html").read_text()
    count, chosen = re.search(
        r"(\d+) designs meet.*balanced is trial (\d+)", served("best").out, re.DOTALL
    ).groups()
    assert re.search(f"{count} designs on the front .* balanced is trial {chosen}\\.", text_of(report))
    assert f"-a/b 'c' now refines trial {chosen}," in served(*commands_in(report)[0]).out


def test_the_way_out_of_a_conflict_works(served, client, folder):
    session = filled(client, front, 12, constraints={"pm": {"min": 60}, "ugbw": {"min": "1 GHz"}})
    served("report", "amp", "-o", "out.html")
    (update,) = [words for words in commands_in((folder / "out.html").read_text()) if words[0] == "update"]
    assert not session.best()
    assert served(*update).code == 0
    assert session.best()


def test_a_report_does_not_replace_another_kind_of_file(cli, folder):
    assert "study.toml exists, and is no report" in cli("report", "-o", "study.toml").err
    assert (folder / "study.toml").read_text().startswith("name")


def test_run_links_to_its_pages_with_a_token_that_can_only_read(cli, edit, monkeypatch, capsys):
    opener, seen = urllib.request.build_opener(urllib.request.ProxyHandler({})), []

    def look(*_):
        page, token = re.search(r"(http://127\.0\.0\.1:\d+/\S*)#token=(\S+)", capsys.readouterr().err).groups()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        seen.append(text_of(opener.open(urllib.request.Request(page, headers=headers)).read().decode()))
        with pytest.raises(OSError, match="401"):
            opener.open(page)
        ask = page.partition("?")[0] + "trimpot.v1.OptimizerService/Ask"
        with pytest.raises(OSError, match="403"):
            opener.open(urllib.request.Request(ask, b'{"session": "divider"}', headers))

    monkeypatch.setattr(running, "_work", look)
    assert cli("run", "study.toml").code == 0
    assert "divider No results" in seen[0]
