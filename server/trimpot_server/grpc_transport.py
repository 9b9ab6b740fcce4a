"""The service over gRPC, with health checking and reflection."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from trimpot_proto.wire import MAX_REQUEST_BYTES, METHODS, SERVICE_NAME
from trimpot_server.addresses import Address
from trimpot_server.errors import Code, Refusal, StartupError
from trimpot_server.guard import Guard
from trimpot_server.service import Caller, Service
from trimpot_server.tls import Tls

_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.so_reuseport", 0),  # else a second server would silently share the port
    ("grpc.http2.min_ping_interval_without_data_ms", 10_000),  # lets clients keep a long poll alive
    ("grpc.keepalive_permit_without_calls", 1),  # and an idle connection, through a firewall
    ("grpc.keepalive_time_ms", 120_000),  # frees what a vanished client held
)
# gRPC carries the message in a header, and clients drop a reply whose headers pass 8 KiB.
_MAX_MESSAGE_BYTES = 2000


class GrpcTransport:
    def __init__(
        self, service: Service, guard: Guard, address: Address, tls: Tls | None, threads: Executor
    ) -> None:
        self._server = grpc.server(threads, interceptors=[_TokenCheck(guard)], options=_OPTIONS)
        handlers = {method: _handler(service, guard, method) for method in METHODS}
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE_NAME, handlers)])
        self._health = health.HealthServicer()
        self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection(
            [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME], self._server
        )
        address.listen().close()  # gRPC does not say why it cannot bind
        try:
            if tls:
                port = self._server.add_secure_port(str(address), tls.credentials())
            else:
                port = self._server.add_insecure_port(str(address))
        except RuntimeError:
            raise StartupError(f"cannot listen on {address}; choose another address") from None
        self.address = Address(address.host, port)
        self._server.start()

    def stop(self, grace_seconds: float) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_seconds).wait()


def _handler(service: Service, guard: Guard, method: str) -> Any:
    request_type, response_type = METHODS[method]

    def handle(data: bytes, context: Any) -> Message | None:
        try:
            caller = Caller(guard.check_token(_authorization(context.invocation_metadata())), context.is_active)
            return service.call(method, request_type.FromString(data), caller)
        except DecodeError:
            _abort(context, Refusal(Code.INVALID_ARGUMENT, f"this is no {method}Request, or is nested too deeply"))
        except Refusal as refusal:
            _abort(context, refusal)
        return None

    return grpc.unary_unary_rpc_method_handler(handle, response_serializer=response_type.SerializeToString)


def _authorization(metadata: Iterable[tuple[str, str]]) -> str:
    return dict(metadata).get("authorization", "")


def _abort(context: Any, refusal: Refusal) -> None:
    message = str(refusal).encode()[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    context.abort(grpc.StatusCode[refusal.code.name], message)


class _TokenCheck(grpc.ServerInterceptor):  # type: ignore[misc]
    """Refuses before the request is read. Health stays open, for probes that cannot carry a token."""

    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        try:
            if not details.method.startswith(f"/{health.SERVICE_NAME}/"):
                self._guard.check_token(_authorization(details.invocation_metadata))
        except Refusal as error:
            refusal = error
            return grpc.stream_stream_rpc_method_handler(lambda _, context: _abort(context, refusal))
        return continuation(details)
