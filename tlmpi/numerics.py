"""NumPy's own handling of floating point, whatever the caller has set with np.seterr."""

import numpy as np

# A decorator for public functions. The tails of a peak underflow as a matter of course.
usual_numerics = np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")
