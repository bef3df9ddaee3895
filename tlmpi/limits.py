"""What the kernel can hold. Plans need these numbers, and must not need the compiled kernel."""

FULL_BATCH = 512  # configurations whose cell is one cache line; P = "fill" gives a rank as many
WIDEST_BATCH = 2048
MOST_CELLS = 768  # on a site, lanes * m: the kernel's offsets are 16 bits wide
MOST_PAIRED_MOVES = 16  # as in cython_src/moves.pxi
MOST_WAVE_EVENTS = 128  # as in cython_src/waves.pxi
