# As driver.py.
source [file join [file dirname [info script]] ../../../clients/tcl/trimpot.tcl]
set tcl_precision 6 ;# as some tools set it

proc simulate {trial corner} {
    set values [dict get $trial corners $corner]
    set device [dict get $trial params device]
    if {$device eq "no licence"} {error "no licence"}
    if {$device eq [dict get $values diverges]} {
        error [dict get $values why]$::env(LOG_TAIL) {} {TRIMPOT FAILURE}
    }
    set metrics [dict create $device 1 [dict get $trial fidelity] [dict get $trial settings tstop] \
        literal [dict get $trial params µ😀] nan NaN inf [expr {-1 / 0.0}]]
    dict for {name value} [dict remove [dict get $trial params] device] {
        dict set metrics $name [expr {$value * [dict get $values scale]}]
    }
    return $metrics
}

proc ask {} {
    set batch [trimpot::ask $::session]
    puts "[llength [dict get $batch trials]] [dict get $batch done]"
    lindex [dict get $batch trials] 0
}

lassign $argv address name mode lease patience
set session [trimpot::connect $address $name -lease $lease -patience $patience]
if {$mode eq "run"} {
    trimpot::run $session simulate
    foreach best [trimpot::best $session] {
        puts "[dict get $best id] [dict get $best metrics literal] [expr {int([dict get $best params n])}]"
    }
} else {
    trimpot::release $session [ask]
    trimpot::fail $session [ask] ""
    set last [ask]
    ask
    foreach corner [dict keys [dict get $last corners]] {dict set corners $corner [simulate $last $corner]}
    trimpot::tell $session $last $corners
    ask
}
