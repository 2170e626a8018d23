"""The firmware: spectrum sources, the run loop and the link to the host.

A module imports only from the rows below its own (docs/architecture.md):

    boot, __main__, selftest        ways in
    linux                           the ports and sources of a Raspberry Pi
    device                          the run loop
    requests                        what the host asks for
    configuring                     taking settings into use
    control                         starting and ending runs
    rig, connections, blanks, dating
    board                           the state that all of the above share
    monitor, tap, store
    run                             one measurement
    outputs
    alarms, health, handler, uart, config, console_esp32
    recorder, state, link, console, pins, wiring, watchdog, posix, sources
    faults, files, heap, clock, interfaces

`heap` alone knows which of them stay in a microcontroller's memory.
"""

SETTINGS_FILE = "ionpeak.json"
