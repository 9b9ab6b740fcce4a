"""trimpot.v1.OptimizerService: the one edge, for gRPC and HTTP, at which messages become domain objects."""

import logging
import re
import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from google.protobuf.message import Message

from trimpot_optimizers.best import best_trials, closest_trial
from trimpot_optimizers.validation import MAX_NAME_LENGTH
from trimpot_proto import optimizer_pb2 as pb
from trimpot_server import telling
from trimpot_server.asking import Ask
from trimpot_server.errors import Code, Refusal, invalid_argument
from trimpot_server.mirror import Mirror, SessionGoneError
from trimpot_server.sessions import Sessions
from trimpot_server.wire.results import report_from_wire
from trimpot_server.wire.studies import study_from_wire
from trimpot_server.wire.views import session_to_wire, trial_state, trial_to_wire

MAX_BATCH = 256
MAX_CONCURRENT_ASKS = 1000
# Each call has a thread. The spare ones keep tells going however many asks wait.
THREADS = MAX_CONCURRENT_ASKS + 64
_MAX_WAIT_SECONDS = 300.0
_DEFAULT_LEASE_SECONDS = 3600.0
_MAX_LEASE_SECONDS = 365 * 86400.0
_MAX_PAGE_SIZE = 1000
_PAGE_BYTES = 2**20

_log = logging.getLogger(__name__)
_Item = TypeVar("_Item", bound=Message)


class Service:
    """Each of the protocol's methods is the method here of the same name, in snake case."""

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self._ask_slots = threading.Semaphore(MAX_CONCURRENT_ASKS)
        self._stopping = False

    def call(self, method: str, request: Any, client_is_there: Callable[[], bool]) -> Message:
        """Raises nothing but `Refusal`."""
        handler: Callable[..., Message] = getattr(self, re.sub("(?<=.)(?=[A-Z])", "_", method).lower())
        arguments = (request, client_is_there) if method == "Ask" else (request,)
        try:
            try:
                return handler(*arguments)
            except SessionGoneError:  # a new session may have taken the name
                self._sessions.unload(request.session)
                return handler(*arguments)
        except Refusal:
            raise
        except Exception as error:
            _log.exception("%s failed", method)
            raise Refusal(
                Code.INTERNAL, f"the server failed, and its log has the details: {error!r:.300}"
            ) from error

    def stop_waiting(self) -> None:
        """Ends the long polls, so that the server can stop."""
        self._stopping = True

    def ask(self, request: pb.AskRequest, client_is_there: Callable[[], bool]) -> pb.AskResponse:
        ask = Ask(
            count=int(_within("count", request.count, MAX_BATCH)) or 1,
            request_id=_short_text("request_id", request.request_id),
            wait_seconds=_within("wait_seconds", min(request.wait_seconds, _MAX_WAIT_SECONDS), _MAX_WAIT_SECONDS),
            lease_seconds=_within("lease_seconds", request.lease_seconds, _MAX_LEASE_SECONDS)
            or _DEFAULT_LEASE_SECONDS,
            worker=_short_text("worker", request.worker),
        )
        loaded = self._sessions.load(request.session)
        if not self._ask_slots.acquire(blocking=False):
            raise Refusal(Code.UNAVAILABLE, f"{MAX_CONCURRENT_ASKS} asks are waiting already; ask again later")
        try:
            answer = loaded.dispatcher.ask(ask, lambda: not self._stopping and client_is_there())
        finally:
            self._ask_slots.release()
        if not answer and self._stopping:
            raise Refusal(Code.UNAVAILABLE, "the server is stopping; ask again later")
        with loaded.mirror.looking() as history:
            trials = [trial_to_wire(record, history) for record in answer.trials]
        return pb.AskResponse(trials=trials, done=bool(answer.done_reason), done_reason=answer.done_reason)

    def tell(self, request: pb.TellRequest) -> pb.TellResponse:
        mirror = self._mirror(request.session)
        with invalid_argument(f"trial {_trial_id(request.trial_id)}"):
            report = report_from_wire(request)
        record = telling.tell(mirror, request.trial_id, report)
        with mirror.looking() as history:
            return pb.TellResponse(trial=trial_to_wire(record, history))

    def heartbeat(self, request: pb.HeartbeatRequest) -> pb.HeartbeatResponse:
        held = [(_trial_id(lease.trial_id), lease.attempt) for lease in request.leases]
        return pb.HeartbeatResponse(lost_trial_ids=telling.heartbeat(self._mirror(request.session), held))

    def release(self, request: pb.ReleaseRequest) -> pb.ReleaseResponse:
        telling.release(self._mirror(request.session), _trial_id(request.trial_id), request.attempt)
        return pb.ReleaseResponse()

    def create_session(self, request: pb.CreateSessionRequest) -> pb.CreateSessionResponse:
        with invalid_argument():
            study = study_from_wire(request.study)
        digest = _short_text("setup_digest", request.setup_digest)
        opened = self._sessions.create(study, request.study.HasField("seed"), digest)
        return pb.CreateSessionResponse(
            session=session_to_wire(opened.session), resumed=opened.resumed, differences=opened.differences
        )

    def get_session(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return pb.GetSessionResponse(session=session_to_wire(self._sessions.record(request.session)))

    def list_sessions(self, request: pb.ListSessionsRequest) -> pb.ListSessionsResponse:
        size, after = _page_of(request)
        with self._sessions.store.reading() as queries:
            records = queries.sessions_after(after, size + 1)
        sessions, token = _page(((record.id, session_to_wire(record)) for record in records), size)
        return pb.ListSessionsResponse(sessions=sessions, next_page_token=token)

    def delete_session(self, request: pb.DeleteSessionRequest) -> pb.DeleteSessionResponse:
        self._sessions.delete(request.session)
        return pb.DeleteSessionResponse()

    def get_trial(self, request: pb.GetTrialRequest) -> pb.GetTrialResponse:
        mirror = self._mirror(request.session)
        with mirror.reading():
            return pb.GetTrialResponse(
                trial=trial_to_wire(mirror.trial(_trial_id(request.trial_id)), mirror.history)
            )

    def list_trials(self, request: pb.ListTrialsRequest) -> pb.ListTrialsResponse:
        size, after = _page_of(request)
        mirror = self._mirror(request.session)
        with mirror.reading():
            records = map(mirror.trial, range(after + 1, len(mirror.trials) + 1))
            wanted = (record for record in records if not request.states or trial_state(record) in request.states)
            trials, token = _page(((each.trial.id, trial_to_wire(each, mirror.history)) for each in wanted), size)
        return pb.ListTrialsResponse(trials=trials, next_page_token=token)

    def best(self, request: pb.BestRequest) -> pb.BestResponse:
        mirror = self._mirror(request.session)
        with mirror.reading():
            history = mirror.history

            def view(trial_id: int) -> pb.Trial:
                return trial_to_wire(mirror.trial(trial_id), history, with_sensitivities=False)

            if best := best_trials(history):
                return pb.BestResponse(trials=[view(trial.id) for trial in best])
            closest = closest_trial(history)
            return pb.BestResponse(closest=view(closest.id) if closest else None)

    def _mirror(self, name: str) -> Mirror:
        return self._sessions.load(name).mirror


def _within(field: str, value: float, limit: float) -> float:
    if not 0 <= value <= limit:
        raise Refusal(Code.INVALID_ARGUMENT, f"{field}: {value:g} is outside 0 to {limit:g}")
    return value


def _short_text(field: str, text: str) -> str:
    if len(text) > MAX_NAME_LENGTH or not text.isprintable():
        raise Refusal(Code.INVALID_ARGUMENT, f"{field}: use at most {MAX_NAME_LENGTH} printable characters")
    return text


def _trial_id(value: int) -> int:
    if not value:
        raise Refusal(Code.INVALID_ARGUMENT, "trial_id: is missing; give the id that the ask returned")
    return value


def _page_of(request: pb.ListSessionsRequest | pb.ListTrialsRequest) -> tuple[int, int]:
    """The page's size, and the id after which it starts."""
    if not re.fullmatch("[0-9]{0,9}", request.page_token):
        raise Refusal(Code.INVALID_ARGUMENT, "page_token: give the next_page_token of the last reply, or none")
    size = _within("page_size", min(request.page_size, _MAX_PAGE_SIZE), _MAX_PAGE_SIZE)
    return int(size) or 100, int(request.page_token or 0)


def _page(items: Iterable[tuple[int, _Item]], size: int) -> tuple[list[_Item], str]:
    page: list[_Item] = []
    last_id = total_bytes = 0
    for item_id, item in items:
        total_bytes += item.ByteSize()
        if page and (len(page) == size or total_bytes > _PAGE_BYTES):
            return page, str(last_id)
        page.append(item)
        last_id = item_id
    return page, ""
