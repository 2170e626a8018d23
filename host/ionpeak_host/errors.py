"""The one error that the host tools show to a user."""

from collections.abc import Sequence


class IonpeakError(ValueError):
    """A mistake in the input or the set-up. Its one line names the file, place and cause.

    `warnings` are those that the call had gathered, and would have put on its result.

    Example: `preset("nmr")` raises it with "family must be mcc-ims or gc-ims, not 'nmr'".
    """

    warnings: Sequence[str] = ()
