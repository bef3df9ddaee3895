"""The entries of formats 1 to 3, as format 4 has them. No other code knows their encodings."""

import json

import numpy as np

from tlmpi.plan.grids import S
from tlmpi.storage.entries import Entries

STAGE = 10**12  # format 3 numbers the configurations of stage s from s * STAGE on
MEMORY_OF_S = "snapshots"  # in a checkpoint's /batch, and not under /batch/remembered


def upgraded(old: Entries) -> Entries:
    """Each step goes by what the entries lack, and leaves those of format 4 as they are."""
    stages, lags = len(old["run/seed"]), len(old["run/lags"])
    entries: Entries = {
        "run/paired_from": np.full(stages, np.inf),  # since format 2
        "run/paired_epoch": np.full(stages, np.inf),
        "run/stage": np.zeros(stages, int),  # since format 3
        "run/tau": np.zeros(stages),
        "run/origins": np.full((stages, 1, 3), np.nan),
        "run/observables": "{}",
        "run/answers": json.dumps([{}] * lags),  # since format 4
        "run@ensemble": "canonical",
        **old,
    }
    if np.isnan(entries["run/origins"][:, 0, 0]).any():
        entries |= _listed_origins(entries, lags)
    if "spans" in entries and entries["spans"].shape[1] == 2:
        stage = entries["spans"][:, :1] // STAGE
        entries["spans"] = np.hstack([stage, entries["spans"] - stage * STAGE])
    if "packed/shapes" in entries:  # which left out that of S
        N, named = len(entries["model/particles"]), json.loads(entries["packed/shapes"])
        pairs = zip(named, entries["packed/bins"].tolist(), strict=True)
        entries["packed/shapes"] = json.dumps(
            [{S: (N, N, n)} | own if n else own for own, n in pairs]
        )
    return entries


def _listed_origins(entries: Entries, lags: int) -> Entries:
    """A stage that listed no lag measured all, at the run's own tau and origins."""
    names, listed = ("lag", "stride", "origins"), entries["run/origins"]
    if "packed/lag" in entries:
        own = np.column_stack([entries[f"packed/{name}"] for name in names])
    else:
        own = np.array([[entries[f"lags/{i}@{name}"] for name in names] for i in range(lags)])
    origins, unlisted = np.full((len(listed), lags, 3), np.nan), np.isnan(listed[:, 0, 0])
    origins[:, : listed.shape[1]], origins[unlisted] = listed, own
    tau = np.where(unlisted, entries["run@tau"], entries["run/tau"])
    return {"run/origins": origins, "run/tau": tau}
