#!/bin/sh
# Installs those of the Debian packages listed in the file $1 that are missing.
set -eu
wanted=$(grep -v '^#' "$1" | xargs)
if ! command -v apt-get >/dev/null; then
    echo "This is not Debian or Ubuntu. The tests need the likes of: $wanted" >&2
    exit 0
fi
missing=""
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root=sudo
echo "Installing$missing" >&2
$as_root apt-get update -qq
# shellcheck disable=SC2086 # one word for each package
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null
