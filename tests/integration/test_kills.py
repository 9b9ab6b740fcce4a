"""32 workers and 5000 trials, with 50 kills of servers and workers and with replies dropped after their commit.

The seed fixes who is killed at which count of results, and which replies are dropped; the scheduler does the rest.
"""

import itertools
import random
import time
from collections import Counter
from contextlib import ExitStack

import pytest

import trimpot
from tests.integration import farm
from tests.integration.languages.relay import Relay
from tests.servers import STUDY
from trimpot_server.store.location import is_postgres

WORKERS, BUDGET, KILLS, DROPPED_SHARE = 32, 5000, 50, 0.03
SECONDS = 1200


class Balancer(Relay):
    """Sends each connection to any of the servers, and drops some of their replies."""

    request_queue_size = 4 * WORKERS

    def __init__(self, servers, scheme, seed):
        class AnyServer:
            port = property(lambda _: random.choice(servers)[1][scheme])

        def decide(reply):
            if rng.random() >= DROPPED_SHARE:
                return None
            self.dropped.append(reply)
            return "drop"

        rng, self.dropped = random.Random(seed), []
        super().__init__(AnyServer(), scheme == "grpc", decide)
        self.address = f"{'http://' if scheme == 'http' else ''}127.0.0.1:{self.port}"


def run_farm(db, log, rng):
    """Returns the number of replies that were dropped."""
    servers, workers, seeds = [], [], itertools.count()
    deadline = time.monotonic() + SECONDS

    def new_worker(place):
        return farm.start_worker(balancers[place % 4 == 0].address, log, next(seeds))

    def wait_for(condition):
        while not condition():
            assert time.monotonic() < deadline, "the farm is stuck"
            assert not any(each.exitcode for each in (*workers, *(server for server, _ in servers)))
            time.sleep(0.1)

    with ExitStack() as stack:
        stack.callback(lambda: [kill(each) for each in (*workers, *(server for server, _ in servers))])
        servers += [farm.start_server(db) for _ in range(3 if is_postgres(db) else 1)]
        balancers = [stack.enter_context(Balancer(servers, scheme, rng.random())) for scheme in ("grpc", "http")]
        with trimpot.connect(f"127.0.0.1:{servers[0][1]['grpc']}") as client:
            client.create_session(STUDY | {"budget": BUDGET})
        workers += map(new_worker, range(WORKERS))
        victims = rng.sample(["server", "worker"] * (KILLS // 2), KILLS)
        for results, victim in zip(sorted(rng.sample(range(BUDGET - 200), KILLS)), victims, strict=True):
            wait_for(lambda results=results: log.read_bytes().count(b"acknowledged") >= results)
            if victim == "server":
                kill(servers[place := rng.randrange(len(servers))][0])
                servers[place] = farm.start_server(db)
            else:
                kill(workers[place := rng.randrange(WORKERS)])
                workers[place] = new_worker(place)
        wait_for(lambda: all(worker.exitcode == 0 for worker in workers))
    return sum(len(balancer.dropped) for balancer in balancers)


def kill(process):
    process.kill()
    process.join()


@pytest.mark.timeout(SECONDS + 200)
def test_nothing_is_lost_or_counted_twice(either_db, tmp_path):
    (log := tmp_path / "events").touch()
    dropped = run_farm(either_db, log, random.Random(7))
    with trimpot.embedded(either_db) as client:
        status, trials = client.session("amp").status(), {each.id: each for each in client.session("amp").trials()}
    events = farm.read_log(log)
    handed, acknowledged, late = (
        [each for each in events if each["event"] == kind] for kind in ("handed", "acknowledged", "already_exists")
    )
    print(f"{dropped} replies dropped; {Counter(each['event'] for each in events)}; {status}")
    assert len(handed) + len(acknowledged) + len(late) == len(events), "nothing else was refused"
    assert dropped > BUDGET * DROPPED_SHARE

    # None is lost, and none is counted twice.
    assert [each for each in acknowledged if trials[each["id"]].metrics != each["metrics"]] == []
    assert len({each["id"] for each in acknowledged}) == len(acknowledged) >= BUDGET - KILLS // 2
    assert [each for each in late if trials[each["id"]].metrics == each["metrics"]] == []

    # The budget is exact.
    assert sorted(trials) == list(range(1, BUDGET + 1))
    assert (status.spent, status.open_trials, status.completed_trials + status.failed_trials) == (BUDGET, 0, BUDGET)
    assert len({tuple(each.params.values()) for each in trials.values()}) == BUDGET

    # No lease went to two workers, and only one whose worker was killed went to none.
    assert [each for each in handed if trials[each["id"]].params != each["params"]] == []
    assert len({(each["id"], each["attempt"]) for each in handed}) == len(handed)
    assert 0 <= sum(each._attempt for each in trials.values()) - len(handed) <= KILLS // 2
