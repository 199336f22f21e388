"""What a reader must know about the fits behind a mean."""

from collections.abc import Iterator

import pandas as pd

UNCONVERGED, INCOMPLETE = "†", "‡"


def caveats(records: pd.DataFrame) -> Iterator[str]:
    """A sentence for each method with unconverged, failed or skipped fits among these records."""
    for method, fits in records.groupby("method", sort=False):
        for status, group in fits[fits["status"] != "ok"].groupby("status"):
            share, cause = f"{method}: {len(group)} of {len(fits)} fits", group["message"].iloc[0]
            if status == "not_converged":
                yield f"{UNCONVERGED} {share} did not converge. They are in the means."
            elif status == "failed":
                yield f"{INCOMPLETE} {share} failed, and are left out. The first: {cause}"
            else:
                yield f"{INCOMPLETE} {share} were skipped. {cause}"
