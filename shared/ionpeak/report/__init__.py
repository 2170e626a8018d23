"""The report format (docs/protocol.md): frames, and the half of the codec that a board needs.

A frame is one line of text, so it holds no byte that a MicroPython console treats specially, and
a REPL takes it for a comment. `decoder` turns a stream of them back into reports.
"""

import json
import struct
from binascii import a2b_base64, b2a_base64, crc32

from ..peak import Peak

VERSION = 1
MAX_LINE = 4096  # bytes, delimiters included

# Reports, from the device.
HEADER = 1
PEAK = 2
STATUS = 3
ERROR = 4
END = 5
NOTE = 6  # a JSON object; its entries say what it is about, so new notes need no new kind
# Kind 7 is defined in `means`, which only a monitoring board loads.
# Requests from the host, and the device's answer to each.
REPLY = 8
PING = 9
HELLO = 10
START = 11
STOP = 12
CONFIGURE = 13
SAMPLES = 14
COMMAND = 15  # a JSON object whose entry `do` names the request

# Why a run ended.
COMPLETE = 0
STOPPED = 1
INTERRUPTED = 2
FAILED = 3

NOT_MEASURED = 128  # among the flags of a peak: its spectra were made up, or replayed

PEAK_LAYOUT = "<9fB"
STATUS_LAYOUT = "<9f5I"
END_LAYOUT = "<BfII"
SAMPLES_LAYOUT = "<dI"  # retention_s and the index of the first of the int16 samples that follow


def pack(kind: int, run: int, sequence: int, payload: bytes = b"") -> bytes:
    """One frame, as the line that is sent."""
    body = struct.pack("<BHH", VERSION << 4 | kind, run, sequence & 0xFFFF) + payload
    body += struct.pack("<I", crc32(body))
    body = b2a_base64(body)  # one name for all, so that a full heap can take each copy back
    return b"#" + body


def unpack(line: bytes) -> "tuple[int, int, int, int, memoryview] | None":
    """A frame's version, kind, run, sequence number and payload; None unless its CRC holds."""
    try:
        body = memoryview(a2b_base64(line))  # skips the delimiters
    except ValueError:
        return None
    if len(body) < 9 or crc32(body) != 0x2144DF1C:  # the CRC of any text followed by its own
        return None
    tag, run, sequence = struct.unpack_from("<BHH", body)
    return tag >> 4, tag & 15, run, sequence, body[5:-4]


def json_payload(value: object) -> bytes:
    """The payload of a header, a request or a reply."""
    return json.dumps(value, separators=(",", ":")).encode()


def peak_payload(peak: Peak, scale: float = 1.0) -> bytes:
    """All that is needed to rebuild `peak` without a header, its signal multiplied by `scale`."""
    r, t = peak.retention_shape, peak.irm_shape
    shapes = (r.mu, r.lam, r.offset, t.mu, t.lam, t.offset)
    rest = (peak.noise * scale, peak.irm_per_ms, peak.flags)
    return struct.pack(PEAK_LAYOUT, peak.volume * scale, *(shapes + rest))
