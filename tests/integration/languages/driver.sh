# shellcheck shell=sh source-path=SCRIPTDIR
# As driver.py.
set -eu
. "$(dirname "$0")/../../../clients/shell/trimpot.sh"

simulate() {
    cat >/dev/null # as a simulator may
    device=$(trimpot_get params device)
    if [ "$device" = "no licence" ]; then
        echo "no licence" >&2
        false # `set -e` holds in here
    fi
    if [ "$device" = "$(trimpot_get corners "$1" diverges)" ]; then
        printf '%s' "$(trimpot_get corners "$1" why)$LOG_TAIL"
        return 65
    fi
    printf '%s %s\r\n' "$device" 1 "$(trimpot_get fidelity)" "$(trimpot_get settings tstop)" \
        literal "$(trimpot_get params µ😀)" nan NaN inf -inf
    scale=$(trimpot_get corners "$1" scale)
    trimpot_get params | grep -vx device | while IFS= read -r name; do
        printf '%s\t' "$name"
        awk -v value="$(trimpot_get params "$name")" -v scale="$scale" 'BEGIN { printf "%.17g\n", value * scale }'
    done
}

ask() {
    trimpot_ask && status=0 || status=$?
    case $status in
    0) echo 1 0 ;;
    3) echo 0 0 ;;
    4) echo 0 1 ;;
    *) exit 1 ;;
    esac
}

trimpot_connect "$1" "$2" "$4" "$5"
if [ "$3" = run ]; then
    trimpot_run simulate
    trimpot_best | awk -F '\t' '
        $2 == "params" && $3 == "n" { n = $4 }
        $2 == "metrics" && $3 == "literal" { print $1, $4, n }'
else
    ask
    trimpot_release
    ask
    trimpot_fail ""
    ask
    (ask)
    first=$(trimpot_get corners | sed -n 1p) second=$(trimpot_get corners | sed -n 2p)
    trimpot_tell "$first" "$(simulate "$first")" "$second" "$(simulate "$second")"
    ask
fi
