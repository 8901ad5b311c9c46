"""What this release of XLA is known to do on a CPU: the one place that looks at JAX's version."""

import jax

_VERSION = jax.__version_info__[:2]

# Whether a loop needs, and takes, the undocumented mark that makes it a single kernel.
MARKS_LOOPS = (0, 8) <= _VERSION <= (0, 10)
