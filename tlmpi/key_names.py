"""The keys of a config, and all other names that a model's parameters may not take."""

PAPER_KEYS = ("a", "b", "d", "rho", "rho0")
RATE_KEYS = ("a0", "a1", "a2", "b1", "b2", "d1", "d2")
RATE_FIELDS = ("right", "left", "right_coupling", "left_coupling")
RULE_KEYS = ("rules", "parameters")
KEYS = {
    "model": (*PAPER_KEYS, *RATE_KEYS, "densities", *RATE_FIELDS, "m", *RULE_KEYS),
    "run": (
        *("L", "P", "M", "tau", "lags", "seed", "resolution", "batch", "observables", "ensemble"),
        *("warm_up", "start", "bond", "precision", "hydrodynamics"),
    ),
}

# `--set` and the keywords of `simulate` take parameters too, and could not tell these from them.
RESERVED = (
    *KEYS,
    *(key for keys in KEYS.values() for key in keys),
    *("config", "output", "threads", "kernel", "checkpoint_every", "walltime"),
    *("overwrite", "quiet", "set", "scan"),
)
