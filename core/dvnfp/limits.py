"""What is refused for its size. Each is far above real use; the manual lists them for users."""

MAX_WRITTEN = 10**9  # keeps every integer, and any sum of them, well inside the wire's 64 bits
MAX_ID_LENGTH = 200
MAX_CHAIN_LENGTH = 1000
MAX_COVERING = 256  # satellites over one end of a request
MAX_SATELLITES = 20_000
MAX_RESOURCES = 16  # named ones, in one scenario or one request
MAX_CLASSES = 100  # of traffic, in a scenario
MAX_PUBLISHED = 32  # numbers that a planner publishes for one satellite
MAX_COUNTS = 64  # different things that a planner counts
MAX_NAME_LENGTH = 64  # of a resource, or of a number that a planner publishes or counts
MAX_SITES = 80_000  # that traffic is drawn from
MAX_LOCAL_DAEMONS = 400  # each costs the launcher two of its usual 1024 open files
MAX_REQUESTS = 10_000_000  # in a generated trace: about 6 GB of them
MAX_EARLY_S = 1  # that a request may be submitted before it arrives: ten times what clocks may differ by
MAX_LATE_S = 10  # that a request may come after its satellite has set, having been on its way

MAX_LINE_LENGTH = 1 << 24
MAX_FILE_BYTES = 4 << 30
MAX_PIPED_BYTES = 256 << 20  # of an input file that is a pipe or a device, and so may have no end
MAX_WEIGHTS_BYTES = 64 << 20  # of a policy, which every daemon holds
MAX_MESSAGE_BYTES = 32 << 20  # the longest chain with the longest ids, and all the moves that are kept of it
MAX_PAYLOAD_BYTES = 2 << 20  # alone, or as one message of a stream
MAX_SEND_S = 3600  # that one payload may take

# Each of these is for one daemon.
MAX_WAITING = 10_000  # requests that wait for their turn to be decided
MAX_REMEMBERED = 100_000  # requests that run, or ended within the retry window
MAX_UNCONFIRMED = 10_000  # endings kept past that window, for a covering satellite that has not heard
MAX_CALLS = 20_000
MAX_QUEUED = 50_000  # messages that wait for one neighbour, or answers for one client
MAX_MOVES_KEPT = 16  # of one placement; a run folder has them all
MAX_STORY = 12  # sentences about one decision or move; the last are kept
MAX_DETAIL_LENGTH = 300  # of such a sentence, or of a reason; each is stored and announced

# Each of these is for one chain, so that no chain can starve another.
MAX_STREAMS = 64  # at once. A lone payload is a stream, and the same number of receivers may wait.
MAX_UNCOLLECTED = 1000  # lone payloads that have come out, and wait at the egress
MAX_UNCOLLECTED_BYTES = 128 << 20  # of those payloads together
MAX_STATE_BYTES = 24 << 20  # that moves with a VNF: what it saves, and its output that is still under way
MAX_OVERRUN_S = 5  # of a function, beyond its VNF's computing time
