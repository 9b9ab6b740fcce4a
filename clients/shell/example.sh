#!/bin/sh
# Sizes the amplifier of ../amplifier.toml: sh example.sh http://127.0.0.1:50052 amplifier
set -eu
# shellcheck source-path=SCRIPTDIR
. "$(dirname "$0")/trimpot.sh"

# Put your simulator here. Print only the metrics: send its own output to a file, or to stderr.
simulate() {
    bias=$(trimpot_get params bias)
    load=$(trimpot_get params load)
    vdd=$(trimpot_get corners "$1" vdd)
    if [ "$(trimpot_get params device)" = lvt ]; then gm_id=20; else gm_id=16; fi
    LC_ALL=C awk -v bias="$bias" -v load_ohms="$load" -v vdd="$vdd" -v gm_id="$gm_id" 'BEGIN {
        if (bias * load_ohms > vdd) { print "no operating point"; exit 65 }
        printf "gain %.17g\npower %.17g\n", bias * gm_id * load_ohms, bias * vdd
    }'
}

trimpot_connect "$1" "$2"
trimpot_run simulate
trimpot_best | awk -F '\t' '$2 == "metrics" && $3 == "power" { print "trial " $1 ": power " $4 }'
