"""The hook through which a feed, alerts or interim fits follow a scan."""

from collections.abc import Callable, Sequence

from gadgets.core.messages import Message, Notice
from streamer.processing.pipeline import Pipeline
from streamer.processing.result import Result


class Listener:
    """Follows one scan. Its methods run on the scan's thread, so they must return at once.

    A listener that raises is dropped; the scan goes on.
    """

    def started(self, scan_id: str, pipeline: Pipeline, tell: Callable[[Notice], None]) -> None:
        """The first acquisition has come. `scan_id` is the name of the scan's folder.

        `pipeline` has the chain, the `ScanInfo` and `snapshot()`. `tell` sends a notice to the
        console as text, from any thread.
        """

    def pushed(self, messages: Sequence[Message]) -> None:
        """What came out at the far end of the chain for one readout."""

    def finished(self, scan_id: str, result: Result) -> None:
        """The result has been sent and written.

        A refused scan finishes without having started. A scan finishes twice if readouts trail
        its last-in-measurement flag after a pause; they go to a new pipeline.
        """
