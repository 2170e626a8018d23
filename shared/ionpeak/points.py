"""The integer loops over the points of a curve's fit, for both sets of kernels.

They are plain Python, as not every MicroPython has viper. But `deploy` makes viper of them for a
board with 32-bit words, so they keep to the rules in `kernels/viper.py`.
"""

from .checks import const, machine_code, ptr32

_FAR = const(4194304)  # ms, and over 64 widths


@machine_code
def fill_values(
    xs: ptr32,
    values: ptr32,
    total: ptr32,
    first: int,
    count: int,
    halvings: int,
    mode: int,
    width: int,
    skew: int,
    height: int,
) -> int:
    """A curve's `values`, at least 1, for the entries from `first` on; `total` changes with them.

    `mode` and `width` < 2**16 are for the `xs` halved so often, and `skew` is in 1024ths. The
    logarithm is a series in z / (2 + z), and the exponential a 16th power.
    """
    gauss = 512 - (3 * skew * skew >> 12)
    k = 0
    while k < count:
        value = 0
        y = (xs[first + k] >> halvings) - mode
        if -_FAR < y < _FAR:
            y = (y << 8) // width
            u = 1024 + (skew * y >> 8)
            if u > 64 and -4096 < y < 8000:
                w = (u - 1024 << 12) // (u + 1024)
                square = w * w >> 12
                series = 1365 + (square * (819 + (square * square >> 12) + (square >> 3)) >> 12)
                # Minus the power, in 4096ths.
                x = 3 * (w + ((w * square >> 12) * series >> 12)) - 6144
                x += (6291456 + (gauss * (y * y >> 4))) // u
                if x < 32768:
                    value = 16384 - (x >> 2) + (x * x >> 19)
                    value = value * value >> 14
                    value = value * value >> 14
                    value = value * value >> 14
                    value = value * value >> 14
        value = (height >> 14) * value + ((height & 16383) * value >> 14) + 1
        total[first + k] = total[first + k] + value - values[k]
        values[k] = value
        k += 1
    return 0


@machine_code
def fill_shares(
    ys: ptr32, values: ptr32, total: ptr32, shares: ptr32, first: int, count: int, floor: int
) -> int:
    """The part of the `ys` above `floor` that the `values` have of the `total`."""
    k = 0
    while k < count:
        y = ys[first + k] - floor
        value = values[k]
        whole = total[first + k]
        if whole > value:
            while whole > 65535:
                value >>= 2
                whole >>= 2
            value = (value << 10) // whole
            y = (y >> 10) * value + ((y >> 2 & 255) * value >> 8)
        shares[k] = y
        k += 1
    return 0


@machine_code
def fill_residuals(
    rows: ptr32, values: ptr32, shares: ptr32, column: int, count: int, stride: int, unit: int
) -> int:
    """Every `stride`th value into column 0, and its residual into column 4; 4096 for `unit`."""
    halvings = 0
    while unit > 65535:
        unit >>= 2
        halvings += 2
    n = 0
    while n < count:
        rows[n] = value = (values[n * stride] >> halvings << 12) // unit
        y = shares[n * stride] >> halvings
        if y > 4 * unit:
            y = 4 * unit
        if y < -4 * unit:
            y = -4 * unit
        rows[4 * column + n] = (y << 12) // unit - value
        n += 1
    return 0


@machine_code
def fill_derivatives(
    rows: ptr32,
    xs: ptr32,
    column: int,
    first: int,
    count: int,
    stride: int,
    halvings: int,
    mode: int,
    width: int,
    skew: int,
) -> int:
    """Columns 1 to 3 from column 0. Times are halved as above; `skew`, y and z are in 256ths."""
    gauss = 128 - (3 * skew * skew >> 10)
    n = 0
    while n < count:
        q = 0
        y = (xs[first + n * stride] >> halvings) - mode
        y = (y << 8) // width if -16 * width < y < 16 * width else 0
        z = skew * y >> 8
        if z > -250:
            q = (rows[n] * y // (256 + z) << 8) // (256 + z)
        if q > 16383:
            q = 16383
        if q < -16383:
            q = -16383
        rows[column + n] = b = q * (256 + (gauss * z >> 8)) >> 8
        rows[2 * column + n] = b * y >> 8
        rows[3 * column + n] = (q * y >> 8) * ((3 * skew * z >> 9) + (gauss * y >> 8)) >> 8
        n += 1
    return 0
