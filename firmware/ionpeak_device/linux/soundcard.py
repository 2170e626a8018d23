"""The source `soundcard`: two channels of a sound card, through PortAudio (docs/sources.md)."""

from collections.abc import Iterator
from typing import Any

from ionpeak import Instrument

from .sampled import Feed, Sampled

_BLOCK_S = 0.05
_BUFFER_S = 0.5  # of the card: what it holds while this process is kept waiting
_RATE_STEP = 50  # every usual rate is a multiple of it, and a typed step is only nearly its inverse


class Source(Sampled):
    def __init__(
        self, instrument: Instrument, device: str | int | None = None, **options: Any
    ) -> None:
        super().__init__(instrument, **options)
        try:
            import sounddevice
        except (ImportError, OSError) as error:
            needs = "the extra `soundcard` of ionpeak, and the system's libportaudio2"
            raise ValueError(f"source soundcard needs {needs} ({error})") from None
        self._library = sounddevice
        self._rate = _RATE_STEP * round(1000 / instrument.drift_step_ms / _RATE_STEP)
        self._card = {"device": device, "channels": self.channels, "samplerate": self._rate}
        self._feed: Feed | None = None
        self._overruns = 0
        self._ask(sounddevice.check_input_settings)

    def _ask(self, function: Any, **more: object) -> Any:
        try:
            return function(**self._card, dtype=self.dtype.name, **more)
        except (ValueError, TypeError, self._library.PortAudioError) as error:
            cards = [d["name"] for d in self._library.query_devices() if d["max_input_channels"]]
            raise ValueError(
                f"no {self.channels} channels at {self._rate} Hz, which drift_step_ms asks for: "
                f"{error}; the devices are: {', '.join(cards) or 'none'}"
            ) from None

    def start(self) -> None:
        super().start()
        stream = self._ask(self._library.RawInputStream, latency=_BUFFER_S)
        self._overruns, self._is_on = 0, True
        self._feed = Feed(lambda: self._blocks(stream))

    def _blocks(self, stream: Any) -> Iterator[bytes]:
        with stream:
            while self._is_on:
                block, overrun = stream.read(round(_BLOCK_S * self._rate))
                self._overruns += overrun
                yield bytes(block)

    def take(self) -> bytes | None:
        try:
            return self._feed.take() if self._feed else None
        except self._library.PortAudioError as error:
            raise RuntimeError(f"the sound card has failed: {error}") from None

    def stop(self) -> None:
        if self._feed:
            self._is_on = False
            self._feed.want(False)
            self._feed.thread.join(2 * _BUFFER_S)  # the next run needs the card
        self._feed = None

    def doubt(self, baseline: float | None) -> str:
        doubt = super().doubt(baseline)
        if self._overruns:
            lost = "the sound card has lost samples, so later retention times are too early"
            return f"{lost}; {doubt}" if doubt else lost
        return doubt or ("no samples come from the sound card" if baseline is None else "")
