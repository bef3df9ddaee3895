"""What the kernel can hold, and what a user may ask for. docs/config.md lists the limits."""

FULL_BATCH = 512  # configurations whose cell is one cache line; P = "fill" gives a rank as many
WIDEST_BATCH = 4096  # made of slabs of FULL_BATCH, as wider cells would overflow the level-1 cache
MOST_CELLS = 768  # on a site, lanes * m: the kernel's offsets are 16 bits wide
MOST_PAIRED_MOVES = 16  # as in cython_src/moves.pxi
MOST_WAVE_EVENTS = 128  # as in cython_src/waves.pxi

# These are checked before any work, so that a slip of the finger cannot take a node's memory.
MOST_LANES = 256  # theory holds arrays of lanes^3 numbers
MOST_SITES = 2**40
MOST_LAGS = 20_000
FINEST_PRECISION = 1e-6
MOST_OBSERVABLES = 100
MOST_BATCHES = 2**21  # of a run; every rank lists them all
MOST_THREADS, MOST_RANKS = 4096, 2**20
LONGEST_LIST = 2**18  # the values of a config or a key, which two couplings of the most lanes halve
DEEPEST_LIST = 8

# Of a model that is given by its rules.
MOST_RULES, WIDEST_RULE, MOST_RULE_LANES, MOST_STATES = 1024, 32, 16, 32
LONGEST_FORMULA = 300  # characters
MOST_SITE_VALUES = 250_000  # of a parameter, in a list or a file: they must fit a config
MOST_UNLIKE_SITES = 2**26  # with walls, site rates, a start or a flow: each is listed in the plan
MOST_POINTS = 10_000  # of a scan
