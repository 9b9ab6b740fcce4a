"""The child process behind `trimpot.embedded`: python -m trimpot_server.embedded DB.

It answers with one line of JSON, and stops at the first line or the end of its input: it never outlives its parent.
"""

import contextlib
import json
import os
import secrets
import sys

from trimpot_server.errors import StartupError
from trimpot_server.server import Server


def main() -> None:
    token = secrets.token_urlsafe()  # keeps the machine's other users out
    try:
        server = Server(sys.argv[1], "127.0.0.1:0", token=token)
    except StartupError as error:
        print(json.dumps({"error": str(error)}))
        return
    with server, contextlib.suppress(BrokenPipeError):
        greeting = json.dumps({"address": str(server.grpc_address), "token": token})
        os.write(sys.stdout.fileno(), f"{greeting}\n".encode())  # unbuffered: the parent may be gone already
        # Nobody reads the pipe from here on, and a solver that printed into it would block when it is full.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.stdin.readline()


if __name__ == "__main__":
    main()
