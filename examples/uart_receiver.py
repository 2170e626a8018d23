"""The far end of a board's UART: it prints peaks and health, and needs nothing of ionpeak.

    ionpeak configure --port /dev/ttyACM0 uart.id=0 uart.tx=0
    stty -F /dev/ttyUSB0 115200 raw && python examples/uart_receiver.py < /dev/ttyUSB0

It reads a capture as well. `ionpeak listen --port /dev/ttyUSB0` does the same with more comfort;
this is the pattern for a controller of your own. docs/protocol.md describes the frames.
"""

import json
import struct
import sys
from binascii import a2b_base64, crc32
from math import sqrt

PEAK, NOTE = 2, 6
NOT_MEASURED = 128  # among a peak's flags


def mode(mu: float, lam: float, offset: float) -> float:
    """Where a shifted Inverse Gaussian has its top."""
    skew = 1.5 * mu / lam
    return offset + mu * (sqrt(1 + skew * skew) - skew)


def main() -> None:
    note = {}
    for line in sys.stdin.buffer:
        try:
            frame = a2b_base64(line[line.rindex(b"#") + 1 :])
        except ValueError:
            continue
        if len(frame) < 9 or struct.pack("<I", crc32(frame[:-4])) != frame[-4:]:
            continue
        tag, run, sequence = struct.unpack_from("<BHH", frame)
        if tag == 16 + NOTE:
            note = dict(json.loads(frame[5:-4]), run=run)
            if "health" in note:
                print("health:", note["health"], flush=True)
        elif tag == 16 + PEAK:
            values = struct.unpack_from("<9fB", frame, 5)
            words = [f"{mode(*values[1:4]):.1f} s", f"{mode(*values[4:7]):.3f} Vs/cm2"]
            if (note.get("run"), note.get("peak")) == (run, sequence):
                words += [note["compound"]] + ["ALARM"] * bool(note["alarms"])
            words += ["(not measured)"] * bool(values[9] & NOT_MEASURED)
            print(*words, flush=True)


if __name__ == "__main__":
    main()
