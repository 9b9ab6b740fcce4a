#!/bin/sh
# Installs ngspice with the system's package manager if it is missing, or prints the command that would.
set -u
has() { command -v "$1" >/dev/null 2>&1; }
has ngspice && exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo "
if has apt-get; then
    install="${as_root}apt-get update -qq && ${as_root}apt-get install -y -qq --no-install-recommends ngspice"
elif has dnf; then
    install="${as_root}dnf install -y ngspice"
elif has pacman; then
    install="${as_root}pacman -S --noconfirm ngspice"
elif has zypper; then
    install="${as_root}zypper install -y ngspice"
elif has brew; then
    as_root="" install="brew install ngspice"
else
    echo "ngspice is missing. Install it so that it is on the PATH, then run this again." >&2
    exit 1
fi

# Without a terminal, nobody could type sudo's password.
if [ -z "$as_root" ] || { has sudo && { [ -t 0 ] || sudo -n true 2>/dev/null; }; }; then
    echo "ngspice is missing. Installing it with: $install" >&2
    sh -c "$install" && has ngspice && exit 0
fi
echo "ngspice is missing. Install it with this command, then run this again:" >&2
echo "    $install" >&2
exit 1
