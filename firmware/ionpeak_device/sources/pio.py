# mypy: disable-error-code="name-defined"
# ruff: noqa: F821 (`rp2.asm_pio` supplies the instructions as globals)
"""The PIO programs of the ADC source. Once they are assembled, this module and `rp2` can go."""

import rp2


def pacer(level: int, cycles: int) -> object:
    """Takes the word that starts a conversion, then for each sweep a delay and a count less one.

    The sweep begins when the gate pin next changes to `level`, and has a conversion every so many
    `cycles`.
    """
    pause = cycles - 3

    def sweep() -> None:
        pull()
        mov(y, osr)
        wrap_target()
        pull()
        mov(x, osr)
        pull()
        wait(1 - level, pin, 0)
        wait(level, pin, 0)
        label("delay")
        jmp(x_dec, "delay")
        mov(x, osr)
        label("convert")
        mov(isr, y)
        push(noblock)[pause]
        jmp(x_dec, "convert")

    return rp2.asm_pio()(sweep)


def pulser() -> object:
    """Takes the counts for the high and the low time, at one instruction a microsecond."""

    def pulses() -> None:
        pull()
        mov(isr, osr)
        pull()
        wrap_target()
        set(pins, 1)  # type: ignore[call-overload]
        mov(x, isr)
        label("high")
        jmp(x_dec, "high")
        set(pins, 0)  # type: ignore[call-overload]
        mov(x, osr)
        label("low")
        jmp(x_dec, "low")

    return rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)(pulses)
