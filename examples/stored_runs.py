"""What a board found while it worked alone: one line for each run, with its alarms.

ionpeak download --port /dev/ttyACM0 --capture ward.cap
python examples/stored_runs.py ward.cap
"""

import sys

from ionpeak_host.device.capture import read_capture

capture = read_capture(sys.argv[1])
for run in capture.runs:
    alarms = ", ".join(run.alarms) or "none"
    found = f"{len(run.peaks)} {run.origin or 'measured'} peaks"
    print(f"{run.recorded or 'no date'}: {found}; alarms: {alarms}")
for warning in capture.warnings:
    print("warning:", warning)
