"""What a worker can do with a trial that it holds."""

from collections.abc import Iterable
from dataclasses import replace

from trimpot_server import leases
from trimpot_server.errors import Code, Refusal, invalid_argument
from trimpot_server.mirror import Mirror
from trimpot_server.records import TrialRecord
from trimpot_server.reports import Report, results_of, simulated_design


def tell(mirror: Mirror, trial_id: int, report: Report) -> TrialRecord:
    with mirror.writing() as (change, _):
        record, study = mirror.trial(trial_id), mirror.session.study
        with invalid_argument(f"trial {trial_id}"):
            results = results_of(report, record.trial.corners, study)
            told = record.finished(results, change.now, simulated_design(report, record.trial.params, study))
        if record.abandoned:
            change.session = replace(change.session, done_reason="")  # the news may lift a stall
        elif not record.trial.is_open:
            if told.trial != record.trial:
                what = "this result for other params" if results == record.trial.results else "a different result"
                raise Refusal(Code.ALREADY_EXISTS, f"trial {trial_id} already has {what}, which stays")
            return record
        return change.put(told)


def heartbeat(mirror: Mirror, held: Iterable[tuple[int, int]]) -> list[int]:
    """Renews each (trial id, attempt), and returns the ids of those that are no longer held."""
    lost = []
    with mirror.writing() as (change, _):
        for trial_id, attempt in held:
            record = mirror.trial(trial_id)
            if leases.is_held(record, attempt):
                change.put(leases.renewed(record, change.now))
            else:
                lost.append(trial_id)
    return lost


def release(mirror: Mirror, trial_id: int, attempt: int) -> None:
    with mirror.writing() as (change, _):
        record = mirror.trial(trial_id)
        if leases.is_held(record, attempt):
            change.put(leases.released(record))
