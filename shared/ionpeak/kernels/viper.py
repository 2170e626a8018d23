"""The integer loops: machine code under MicroPython's viper emitter, plain Python on CPython.

Values are in 1/64 signal unit. Each loop states its bounds; for any int16 input no intermediate
leaves 32 bits, which tests/shared/test_overflow.py proves by interval arithmetic.

Viper reads memory as unsigned. So a sample is read as `(x ^ flip) & 65535`, which is 32768 + x for
a `flip` of 32768 and 32767 - x for 32767. A signed word is read as `x << pad >> pad`, where `pad`
is 32 on 64-bit MicroPython and 0 elsewhere. A sum of products needs that only once, at its end.

`b + a` is quicker than `a += b`, which parks `a` on the stack meanwhile.

Some compilers damage a function's first three variables when they index with or negate them, so
no loop does that; tests/boards/test_compilers.py has the rules.
"""

import sys

if sys.implementation.name != "micropython":
    from typing import Any, TypeAlias

    ptr16: TypeAlias = Any
    ptr32: TypeAlias = Any

    class micropython:
        @staticmethod
        def viper(function: Any) -> Any:
            return function


@micropython.viper
def pool(samples: ptr16, flip: int, cells: ptr32, count: int, cell: int, j: int) -> int:
    """Means of `cell` <= 256 samples from `j` on: within ±2**21."""
    i = 0
    while i < count:
        total = 0
        end = j + cell - 1
        while j < end:  # two at a time, as a turn of the loop costs more than a sample
            total = ((samples[j] ^ flip) & 65535) + total + ((samples[j + 1] ^ flip) & 65535)
            j += 2
        if j <= end:
            total += (samples[j] ^ flip) & 65535
            j += 1
        cells[i] = ((total << 6) + (cell >> 1)) // cell - 2097152
        i += 1
    return 0


@micropython.viper
def probe(
    samples: ptr16, last: ptr32, out: ptr32, pad: int, end: int, j: int, hop: int, lag: int, n: int
) -> int:
    """Second differences of means of `n` samples, less the `last` ones: within ±2**24."""
    i = 0
    while i < end:
        x = 0
        k = j
        while k < j + n:
            x += ((samples[k - lag] ^ 32768) & 65535) + ((samples[k + lag] ^ 32768) & 65535)
            x -= ((samples[k] ^ 32768) & 65535) << 1
            k += 1
        x = (x << 6) // n
        out[i] = x - (last[i] << pad >> pad)
        last[i] = x
        j += hop
        i += 1
    return 0


@micropython.viper
def size(values: ptr32, pad: int, end: int, stride: int, limit: int) -> int:
    """The sum of up to 500 sizes, each cut off at `limit` <= 2**21: below 2**30."""
    total = 0
    before = 1
    far = 5 * limit >> 1
    i = 0
    while i < end:
        x = values[i] << pad >> pad
        if x < 0:
            x = 0 - x
        if (far - x | far - before) < 0:
            total += 21 * limit >> 5
        elif x > limit:
            total += limit
        elif x + before:
            total += x
        else:
            total += 19 * limit >> 5
        before = x
        i += stride
    return total


@micropython.viper
def scale(target: ptr32, source: ptr32, pad: int, i: int, end: int, limit: int, rate: int) -> int:
    """`source`, cut off at ±`limit`, times `rate` in 64ths. That product is within ±2**30."""
    while i < end:
        x = source[i] << pad >> pad
        if x > limit:
            x = limit
        if x < 0 - limit:
            x = 0 - limit
        target[i] = x * rate >> 6
        i += 1
    return 0


@micropython.viper
def clear(values: ptr32, end: int) -> int:
    zero = 0
    i = 0
    while i < end:
        values[i] = zero
        i += 1
    return 0


@micropython.viper
def add(total: ptr32, cells: ptr32, end: int) -> int:
    """Up to 120 times: within ±2**28."""
    i = 0
    while i < end:
        total[i] = total[i] + cells[i]
        i += 1
    return 0


@micropython.viper
def median(target: ptr32, one: ptr32, other: ptr32, i: int, pad: int) -> int:
    """Of the three, cell by cell."""
    while i:
        i -= 1
        low = one[i] << pad >> pad
        high = other[i] << pad >> pad
        if low > high:
            x = low
            low = high
            high = x
        x = target[i] << pad >> pad
        if x < low:
            target[i] = low
        if x > high:
            target[i] = high
    return 0


@micropython.viper
def normalise(total: ptr32, pad: int, spectra: int, i: int, baseline: int) -> int:
    """The mean spectrum minus a baseline within ±2**21: within ±2**22."""
    while i:
        i -= 1
        x = total[i]
        if spectra > 1:
            x = ((spectra >> 1) + x << pad >> pad) // spectra
        total[i] = x - baseline
    return 0


@micropython.viper
def bend(level: ptr32, out: ptr32, pad: int, last: int, half: int, bits: int) -> int:
    """The scan window, with weights half (half + 1) - 3 j², of at most 420 in all: ±3 * 2**22.

    Beyond its ends, the spectrum is taken to stay as it is there.
    """
    middle = half * (half + 1)
    i = 0
    while i <= last:
        total = middle * level[i] + (1 << bits >> 1)
        room = last - i
        if room > i:
            room = i
        j = half
        while j > room:
            left = i - j
            if left < 0:
                left = 0
            right = i + j
            if right > last:
                right = last
            total += (middle - 3 * j * j) * (level[left] + level[right])
            j -= 1
        while j:
            total = (level[i - j] + level[i + j]) * (j * -3 * j + middle) + total
            j -= 1
        out[i] = total << pad >> pad >> bits
        i += 1
    return 0


@micropython.viper
def blend(
    target: ptr32,
    source: ptr32,
    pad: int,
    i: int,
    end: int,
    position: int,
    step: int,
    most: int,
    factor: int,
) -> int:
    """Add `factor` (within ±4, in 4096ths) times `source`, read at a stretched position.

    Positions are in 32768ths of a cell, and held from 0 to `most`. All stays within ±2**24.
    """
    while i < end:
        x = position
        stop = i + 1  # up to where no position needs to be held
        if x < 0:
            x = 0
        elif x > most:
            x = most
        else:
            stop += (most - x) // step
        if stop > end:
            stop = end
        position += (stop - i) * step
        while i < stop:
            j = x >> 15
            y = source[j] << pad >> pad
            y = (((((source[j + 1] << pad >> pad) - y + 4) >> 3) * (x >> 7 & 255) + 16) >> 5) + y
            y = ((y & 1023) * factor >> 10) + 2 + (y >> 10) * factor >> 2
            y = (target[i] << pad >> pad) + y
            if y + 16777216 >> 25:
                y = 16777216 if y > 0 else -16777216
            target[i] = y
            x += step
            i += 1
    return 0


@micropython.viper
def smooth(values: ptr32, older: ptr32, last: ptr32, i: int, pad: int) -> int:
    """1:2:1 over slices, in place. `older` gets the values as they were."""
    while i:
        i -= 1
        x = values[i]
        values[i] = (x + older[i] + (last[i] << 1) + 2) << pad >> pad >> 2
        older[i] = x
    return 0


@micropython.viper
def next_maximum(values: ptr32, threshold: int, pad: int, i: int, last: int, flip: int) -> int:
    """The first maximum above `threshold` from `i` to `last`, or 0. A `flip` of -1 negates all."""
    while i <= last:
        x = (values[i] << pad >> pad) ^ flip
        if x > threshold:
            if x > (values[i - 1] << pad >> pad) ^ flip:
                if x >= (values[i + 1] << pad >> pad) ^ flip:
                    return i
        i += 1
    return 0


@micropython.viper
def total(values: ptr32, pad: int, end: int, i: int) -> int:
    """Of up to 15 values: within ±2**28."""
    result = 0
    while i < end:
        result += values[i]
        i += 1
    return result << pad >> pad


@micropython.viper
def watch(values: ptr32, unrest: ptr32, pad: int, i: int, end: int, noise: int) -> int:
    """`unrest` and `noise` count in 16ths, as a 32nd of a usual step is less than one quantum."""
    while i < end:
        x = values[i] << pad >> pad
        y = unrest[i]
        if x < 0:
            x = 0
        if x > 1048576:
            x = 1048576
        x = (x << 4) - y
        if x > y + noise:
            x = y + noise
        unrest[i] = y + ((x + 16) >> 5)
        i += 1
    return 0


@micropython.viper
def products(rows: ptr32, out: ptr32, pad: int, count: int, stride: int) -> int:
    """Of five columns of up to 48 values, cut off at ±8191, a quarter of each sum: below 2**30."""
    k = 0
    one = 0
    while one < 5 * stride:
        i = one
        while i < one + count:
            x = rows[i] << pad >> pad
            if x > 8191:
                x = 8191
            if x < -8191:
                x = -8191
            rows[i] = x
            i += 1
        one += stride
    one = 0
    while one < 5 * stride:
        apart = 0
        while one + apart < 5 * stride:
            total = 0
            i = one + count
            while i > one:
                i -= 1
                total = (rows[i + apart] * rows[i] << pad >> pad >> 2) + total
            out[k] = total
            k += 1
            apart += stride
        one += stride
    return 0
