"""The instrument's state, and what the extractor doubts about a run."""


class Status:
    """The instrument's state at the last spectrum, in Vs/cm² and signal units.

    `rip_irm` and `rip_height` are 0 if there is no RIP. `anomaly` is the share of the spectrum that
    lies far below the baseline. `spectra` and `dropped_chains` count from the start of the run, and
    `doubts` is the sum of those constants below that have applied since then.

    Example: `if extractor.status.doubts & Status.NO_RIP: print("is the source on?")`
    """

    NO_RIP = 1  # none so far, so dimming and shifts are not followed
    INVERTED = 2  # the peaks point down, and are turned over
    WIDE_RIP = 4  # far wider than `gate_ms` predicts, so its width is used
    NARROW_RIP = 8  # far narrower than `gate_ms` predicts
    CLIPPED_RIP = 16
    LOST_RIP = 32  # it was gone for so long that the background was learned anew
    # A strong signal is not listed:
    EARLY_PEAK = 64  # its top came before the run
    LATE_PEAK = 128  # the run ended before its top
    NARROW_PEAK = 256  # it was a spike
    WIDE_PEAK = 512  # it rose and stayed
    MISSHAPEN_PEAK = 1024  # only from boards with release 0.2.0, which did not list such peaks
    DROPPED_PEAK = 2048  # no chain was free for it
    OTHER_BACKGROUND = 32768  # the one to start from was unlike the first spectra, and is not used

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """As at the start of a run."""
        self.spectra = self.open_chains = self.dropped_chains = self.doubts = 0
        self.rip_irm = self.rip_height = self.baseline = self.noise = self.anomaly = 0.0
