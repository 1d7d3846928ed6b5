#!/usr/bin/python3
"""A small attacker to start from. It needs python3-pandas and python3-sklearn.

    veilhop export RUN --out DATA
    scripts/attack.py DATA > guesses.csv
    veilhop score RUN guesses.csv

For each two nodes that transmit, it learns from their coincidences whether one path has both.
"""
import json
import sys
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV

LAGS = [0.0002, 0.001, 0.004]  # seconds

data = sys.argv[1]
sessions = pd.read_csv(f"{data}/sessions.csv", index_col="session")
labels = pd.read_csv(f"{data}/labels.csv", index_col="session").label
prior = pd.read_csv(f"{data}/prior.csv", index_col="label")
cells = pd.read_csv(f"{data}/cells.csv", dtype={"channel": str}, keep_default_na=False)
times = {key: group.to_numpy() for key, group in cells.groupby(["session", "channel"]).time}
test = sessions.index[sessions.part == "test"]


def coincidences(session, first, second):
    """How much more often than chance the second channel sends within each lag after the first, in σ."""
    a, b = times.get((session, first), np.empty(0)), times.get((session, second), np.empty(0))
    seen = np.array([np.sum(np.searchsorted(b, a + lag) - np.searchsorted(b, a)) for lag in LAGS])
    chance = len(a) * len(b) * np.array(LAGS) / sessions.seconds[session]
    return (seen - chance) / np.sqrt(chance + 1)


joined = [{pair for path in json.loads(paths) for pair in combinations(path[:-1], 2)} for paths in prior.paths]
odds = np.tile(np.log(prior.probability.to_numpy()), (len(test), 1))
for pair in sorted(set().union(*joined)):
    has = np.array([pair in pairs for pairs in joined])
    truth = has[labels]
    if min(truth.sum(), (~truth).sum()) >= 5:
        model = LogisticRegressionCV(Cs=np.logspace(-4, 1, 6), scoring="neg_log_loss")
        model.fit([coincidences(s, *pair) for s in labels.index], truth)
        evidence = model.decision_function([coincidences(s, *pair) for s in test]) - np.log(truth.mean() / (1 - truth.mean()))
        odds += np.outer(evidence, has)

belief = np.exp(odds - odds.max(axis=1, keepdims=True))
belief = pd.DataFrame(belief / belief.sum(axis=1, keepdims=True), index=test, columns=prior.index)
belief.stack().rename("probability").to_csv(sys.stdout)
