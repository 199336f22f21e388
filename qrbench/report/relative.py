"""Metrics that compare the methods on one draw. They depend on which methods ran, so they are not stored."""

import pandas as pd

from qrbench.experiment.config import Config


def with_relative_metrics(records: pd.DataFrame, config: Config) -> pd.DataFrame:
    """The records with those of speedup, target and excess_loss that the config's tables ask for."""
    asked = {name for table in config.tables for name in table.metrics}
    draws = [records["scenario"], records["rep"], records["tau"]]
    added = {}
    peers = records["method"].isin(config.benchmark.against)
    if "speedup" in asked and "seconds" in records:
        fastest = records["seconds"].where(peers).groupby(draws).transform("min")
        added["speedup"] = fastest / records["seconds"]
    if "target" in asked:
        added["target"] = records["scenario"].map(config.benchmark.targets).astype(float).where(~peers)
    if "excess_loss" in asked and "objective" in records:
        lowest = records["objective"].groupby(draws).transform("min")
        added["excess_loss"] = (records["objective"] - lowest) / lowest.where(lowest > 0)
    return records.assign(**added)
