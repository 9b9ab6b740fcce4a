# A Trimpot client for Tcl 8.5 and 8.6, without tcllib. An https:// address takes curl, since few tools embed TLS.
#
#   source trimpot.tcl
#   set session [trimpot::connect http://127.0.0.1:50052 lna]
#   trimpot::run $session simulate
#
# It reads TRIMPOT_TOKEN, and for https:// also TRIMPOT_CA, TRIMPOT_CERT, TRIMPOT_KEY and HTTPS_PROXY.
# A refusal, or an outage that outlasts the patience, is an error with a code like {TRIMPOT not_found}.
# A trial is a dict of id, params, fidelity, settings, corners, attempt and, from `best`, the worst-case metrics.
#
# This file is ASCII, so that it reads the same in any system encoding.

package require Tcl 8.5

namespace eval trimpot {
    namespace export connect run ask tell fail release best
    variable asks 0
}

# Opens an existing session. A trial is ours for -lease seconds, and an outage may last -patience seconds.
proc trimpot::connect {address name args} {
    if {![regexp {^https?://} $address]} {
        Raise invalid_argument "'$address' is not the server's HTTP address; write http://HOST:PORT"
    }
    set session [dict create address [string trimright $address /] name $name -lease 3600 -patience 3600]
    foreach {option seconds} $args {
        if {$option ni {-lease -patience} || ![string is double -strict $seconds]} {
            Raise invalid_argument "bad option \"$option $seconds\": must be -lease or -patience, with seconds"
        }
        dict set session $option $seconds
    }
    Call [Briefly $session] GetSession {}
    return $session
}

# Tells the dict that `{*}$simulate $trial $corner` returns for each corner of each trial, until the session is
# done. An error with the code {TRIMPOT FAILURE} says why the design gave no result. Any other error gives the
# trial back at no cost, and is passed on.
proc trimpot::run {session simulate} {
    set simulate [uplevel 1 [list namespace code $simulate]]
    set batch {done 0}
    while {![dict get $batch done]} {
        set batch [ask $session 1 20]
        foreach trial [dict get $batch trials] {
            if {[catch {Finish $session $trial $simulate} message options]} {
                catch {release [Briefly $session] $trial} ;# the lease will run out instead
                return -options $options $message
            }
        }
    }
}

# Returns a dict of `trials` and `done`. With neither, ask again.
proc trimpot::ask {session {count 1} {wait 0}} {
    variable asks
    set worker [string range [info hostname] 0 63]:[pid]
    set reply [Call $session Ask [list \
        count [Number $count] waitSeconds [Number $wait] leaseSeconds [Number [dict get $session -lease]] \
        requestId [Quote $worker:[clock microseconds]:[incr asks]] worker [Quote $worker]] $wait]
    dict create trials [Trials $reply] done [string is true [dict get $reply done]]
}

# Takes a dict of each corner's metrics. The value null, NaN or Inf is one that could not be measured.
proc trimpot::tell {session trial corners} {
    Tell $session $trial $corners ""
}

# The design gave no result. This costs budget, and steers the search away.
proc trimpot::fail {session trial why} {
    Tell $session $trial {} [Reason $why]
}

# The tool is broken, not the design: the trial goes back at no cost.
proc trimpot::release {session trial} {
    Call $session Release [list trialId [dict get $trial id] attempt [dict get $trial attempt]]
    return
}

# The feasible trials that no other beats, best first.
proc trimpot::best {session} {
    Trials [Call $session Best {}]
}

# What follows is private.

proc trimpot::Raise {code message} {
    return -code error -errorcode [list TRIMPOT $code] $message
}

proc trimpot::Environment {name} {
    if {[info exists ::env($name)]} {string trim $::env($name)}
}

# For the first call, where silence most likely means a wrong address, and for the last.
proc trimpot::Briefly {session} {
    dict replace $session -patience 5 quiet 1
}

proc trimpot::Reason {why} {
    if {$why eq ""} {return failed}
    return $why
}

proc trimpot::Finish {session trial simulate} {
    set corners {}
    set why ""
    foreach corner [dict keys [dict get $trial corners]] {
        set outcome [catch {{*}$simulate $trial $corner} result options]
        if {$outcome == 1 && [dict get $options -errorcode] eq {TRIMPOT FAILURE}} {
            set why [Reason $result]
            break
        }
        if {$outcome} {return -options $options $result}
        dict set corners $corner $result
    }
    # If it already exists, our lease ran out and another worker was quicker.
    if {[catch {Tell $session $trial $corners $why} message options]
            && [dict get $options -errorcode] ne {TRIMPOT already_exists}} {
        return -options $options $message
    }
}

proc trimpot::Tell {session trial corners failure} {
    set results {}
    dict for {corner metrics} $corners {
        if {[catch {dict size $metrics}]} {
            Raise invalid_argument "corners.$corner: must be the metrics of a corner, like {gain 20.1}"
        }
        set numbers {}
        dict for {name value} $metrics {lappend numbers $name [Number $value]}
        lappend results $corner [Object [list metrics [Object $numbers]]]
    }
    Call $session Tell [list trialId [dict get $trial id] corners [Object $results] failure [Quote $failure]]
    return
}

proc trimpot::Trials {reply} {
    set trials {}
    foreach wire [dict get $reply trials] {
        set trial {corners {} metrics {}}
        foreach key {id params fidelity settings attempt} {dict set trial $key [dict get $wire $key]}
        foreach corner [dict get $wire corners] {
            dict set trial corners [dict get $corner name] [dict get $corner values]
        }
        if {[dict exists $wire outcome]} {dict set trial metrics [dict get $wire outcome metrics]}
        lappend trials $trial
    }
    return $trials
}

# Every call is safe to repeat, so the same request is sent until the server answers.
proc trimpot::Call {session method fields {wait 0}} {
    set address [dict get $session address]
    set url $address/trimpot.v1.OptimizerService/$method
    set body [Object [list session [Quote [dict get $session name]] {*}$fields]]
    set post [expr {[string match https:* $url] ? "PostWithCurl" : "Post"}]
    for {set pause 100} true {set pause [expr {min(2 * $pause, 2000)}]} {
        lassign [$post $url $body [expr {int($wait) + 120}]] status content
        set is_json [expr {![catch {Parse [encoding convertfrom utf-8 $content]} reply]}]
        if {$status == 200 && $is_json} {return $reply}
        set error [dict create code unknown message "HTTP $status"]
        if {$is_json} {set error [dict merge $error $reply]}
        set why [dict get $error message]
        if {$status == 0} {set why $content}
        set may_pass [expr {$status >= 500 || $status in {0 200 408 429}}]
        if {!$may_pass || [dict get $error code] in {internal resource_exhausted}} {
            Raise [dict get $error code] $why
        }
        if {![info exists give_up]} {
            set give_up [expr {[clock seconds] + [dict get $session -patience]}]
            if {![dict exists $session quiet]} {catch {puts stderr "trimpot: $why; trying again"}}
        }
        if {[clock seconds] >= $give_up} {
            Raise unavailable "no service from $address ($why); check the HTTP port and, with TLS, https:// and TRIMPOT_CA"
        }
        # Jitter spreads out a farm's return. It leaves rand() alone, which the script may have seeded.
        after [expr {$pause / 2 + [clock microseconds] % ($pause / 2)}]
    }
}

proc trimpot::Authorization {} {
    set token [Environment TRIMPOT_TOKEN]
    if {[regexp {[^ -~]} $token]} {Raise invalid_argument "TRIMPOT_TOKEN: use printable ASCII characters"}
    if {$token ne ""} {list Authorization "Bearer $token"}
}

# Returns the HTTP status and the reply's bytes, or 0 and what went wrong.
proc trimpot::Post {url body seconds} {
    package require http 2
    set options [list -type application/json -binary 1 -headers [Authorization] -timeout [expr {1000 * $seconds}]]
    if {[catch {http::geturl $url -query $body {*}$options} request]} {return [list 0 $request]}
    if {[http::status $request] eq "ok" && [string is integer -strict [http::ncode $request]]} {
        set reply [list [http::ncode $request] [http::data $request]]
    } else {
        set reply [list 0 [string trim "no reply: [http::status $request] [lindex [http::error $request] 0]"]]
    }
    http::cleanup $request
    return $reply
}

# As Post. curl reads its options from a pipe, where `ps` does not show the token.
proc trimpot::PostWithCurl {url body seconds} {
    if {[auto_execok curl] eq ""} {Raise failed_precondition "https:// takes curl; put it on the PATH"}
    set folder [lindex [concat [glob -nocomplain -types {d w} -- [Environment TMPDIR] [Environment TEMP] /tmp] .] 0]
    set path [file join $folder trimpot-[pid]-[clock microseconds].json]
    set options [list url $url max-time $seconds connect-timeout 30 write-out " %{http_code}" data-binary @$path \
        header "Content-Type: application/json" header Expect:]
    foreach {name value} [Authorization] {lappend options header "$name: $value"}
    foreach {option name} {cacert TRIMPOT_CA cert TRIMPOT_CERT key TRIMPOT_KEY} {
        if {[Environment $name] ne ""} {lappend options $option [Environment $name]}
    }
    foreach {option value} $options {append config "$option = \"[string map {\\ \\\\ \" \\\"} $value]\"\n"}

    set file [open $path {WRONLY CREAT EXCL} 0600]
    set is_broken [catch {
        puts -nonewline $file $body
        close $file
        set curl [open |[list curl -q --silent --show-error --globoff --config - << $config]]
        fconfigure $curl -translation binary
        set output [read $curl]
        close $curl
    } message]
    file delete $path
    if {$is_broken} {return [list 0 [lindex [split $message \n] 0]]}
    list [string range $output end-2 end] [string range $output 0 end-4]
}

proc trimpot::Object {fields} {
    set members {}
    foreach {name json} $fields {lappend members [Quote $name]:$json}
    return "{[join $members ,]}"
}

# With all its digits, whatever tcl_precision is. What is no number goes as text, which the server refuses by name.
proc trimpot::Number {value} {
    if {![string is double -strict $value]} {return [expr {$value eq "null" ? "null" : [Quote $value]}]}
    if {$value != $value || abs($value) == Inf} {return null}
    format %.17g $value
}

# In ASCII, so that no channel's encoding can change it.
proc trimpot::Quote {text} {
    set json ""
    set order [expr {$::tcl_platform(byteOrder) eq "littleEndian" ? "su*" : "Su*"}]
    binary scan [encoding convertto unicode $text] $order units
    foreach unit $units {
        set is_plain [expr {$unit >= 32 && $unit < 127 && $unit != 34 && $unit != 92}]
        append json [format [expr {$is_plain ? "%c" : "\\u%04x"}] $unit]
    }
    return "\"$json\""
}

# A JSON object as a dict. Numbers keep their text, and so all their digits.
proc trimpot::Parse {json} {
    set tokens [regexp -all -inline {"(?:[^"\\]|\\.)*"|[-+.\w]+|[^\s:,]} $json]
    if {[lindex $tokens 0] ne "\{"} {error "not a JSON object"}
    set outer {}
    set items {}
    foreach token $tokens {
        switch -- [string index $token 0] {
            \{ - \[ {
                lappend outer $items
                set items {}
            }
            \} - \] {
                set items [linsert [lindex $outer end] end $items]
                set outer [lrange $outer 0 end-1]
            }
            \" {lappend items [Unescape [string range $token 1 end-1]]}
            default {lappend items $token}
        }
    }
    if {[llength $outer] || [llength $items] != 1} {error "the JSON is cut short"}
    dict create {*}[lindex $items 0]
}

# JSON's escapes are all Tcl's too. With nothing else substituted, no text can run as a command.
proc trimpot::Unescape {text} {
    subst -nocommands -novariables $text
}

package provide trimpot 0.1.0
