#!/bin/sh
# Makes .venv with the given Python, or with a newer one if that is too old.
set -u
for python in "$1" python3.13 python3.12 python3.11; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        "$python" -m venv .venv && exit 0
        echo "$python cannot make a virtual environment. On Debian and Ubuntu: apt-get install python3-venv" >&2
        exit 1
    fi
done
echo "Trimpot needs Python 3.11 or newer. Name one with: make PYTHON=/path/to/python3" >&2
exit 1
