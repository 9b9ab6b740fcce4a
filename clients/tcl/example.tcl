# Sizes the amplifier of ../amplifier.toml: tclsh example.tcl http://127.0.0.1:50052 amplifier

source [file join [file dirname [info script]] trimpot.tcl]

# Put your simulator here.
proc simulate {trial corner} {
    set bias [dict get $trial params bias]
    set load [dict get $trial params load]
    set vdd [dict get $trial corners $corner vdd]
    if {$bias * $load > $vdd} {
        return -code error -errorcode {TRIMPOT FAILURE} "no operating point"
    }
    set gm [expr {$bias * ([dict get $trial params device] eq "lvt" ? 20 : 16)}]
    dict create gain [expr {$gm * $load}] power [expr {$bias * $vdd}]
}

lassign $argv address name
set session [trimpot::connect $address $name]
trimpot::run $session simulate
foreach best [trimpot::best $session] {
    puts "trial [dict get $best id]: power [dict get $best metrics power]"
}
