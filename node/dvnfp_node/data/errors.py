"""Why data goes no further. Each message is a line for the ends of the stream."""


class Undeliverable(Exception):
    """The stream has failed for good."""


class Interrupted(Undeliverable):
    """The stream's route has failed. A stream goes on when the chain has healed; a lone payload does not."""


class Closed(Exception):
    """The stream is over, and all that came before has been passed on. Its message is its failure, if any."""
