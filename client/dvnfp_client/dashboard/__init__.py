"""A page on which to watch a constellation. It is only a client, and makes the calls that any other can."""
