#!/bin/sh
# Knows nothing of Trimpot. By hand: w=20u l=0.3u ibias=200u rload=4k vdd=1.8 sh flow.sh
set -e
echo ".param w=$w l=$l ibias=$ibias rload=$rload vdd=$vdd" > sizes.inc
ngspice -b stage.cir > stage.log
awk -v vdd="$vdd" '
    $1 == "gain" || $1 == "bandwidth" { print $1, "=", $3 }
    $1 == "i(vdd)" { print "power =", -$3 * vdd }
    $1 == "v(out)" { print "level =", $3 / vdd }
' stage.log
