"""Write the tables of docs/performance.md from results/. Each stands between two comments that name it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.record import FOLDER, ROOT
from qrbench.experiment.storage.store import read_run

PAGE = ROOT / "docs" / "performance.md"
Row = Sequence[str]


@cache
def means(name: str) -> pd.DataFrame:
    """By scenario and method. The speed-up is against the fastest peer on each draw and τ."""
    run = read_run(ROOT / "results" / name)
    records = run.records
    against = run.manifest["config"]["benchmark"]["against"]
    draws = [records[key] for key in ("scenario", "rep", "tau")]
    fastest = records["seconds"].where(records["method"].isin(against)).groupby(draws).transform("min")
    lowest = records["objective"].groupby(draws).transform("min")
    records = records.assign(speedup=fastest / records["seconds"], excess=records["objective"] / lowest - 1)
    found = records.groupby(["scenario", "method"], sort=False).mean(numeric_only=True)
    return found.assign(peer=found.index.get_level_values("method").isin(against))


def duration(seconds: float) -> str:
    value, unit = (seconds, "s") if seconds >= 1 else (1000 * seconds, "ms")
    return f"{float(f'{value:.2g}'):g} {unit}"


def ratio(value: float) -> str:
    return f"{value:,.0f}×" if value >= 9.95 else f"{value:.1f}×"


def scenarios(name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    for scenario, own in means(name).groupby("scenario", sort=False):
        yield str(scenario), own.droplevel("scenario")


def against_peers(name: str) -> Iterator[Row]:
    for scenario, own in scenarios(name):
        if own["peer"].any():
            ours = own[~own["peer"]].iloc[0]
            peers = own[own["peer"]]
            best = peers.loc[peers["seconds"].idxmin()]
            tuned = (
                best["chosen_l1"] > 0 if "chosen_l1" in best else False
            )  # so that its objective is another one
            inexact = f", with an excess loss of {best['excess']:.1%}" * bool(
                best["excess"] > 5e-4 and not tuned
            )
            peer = f"{best.name}, {duration(best['seconds'])}{inexact}"
            yield scenario, duration(ours["seconds"]), peer, ratio(ours["speedup"])


def on_threads() -> Iterator[Row]:
    for scenario, own in scenarios("speed"):
        if "qrbench 2 threads" in own.index:
            times = map(duration, own.loc[["qrbench", "qrbench 2 threads"], "seconds"])
            yield scenario, *times, f"{own.loc['qrbench', 'memory']:.0%} of X"


def newton() -> Iterator[Row]:
    for scenario, own in scenarios("speed-penalised"):
        if "newton" in own.index:
            yield (
                scenario,
                *(f"{duration(row.seconds)}, {row.iterations:.0f} steps" for row in own.itertuples()),
            )


def smooth_curves() -> Iterator[Row]:
    """Geometric means of the ratios on each draw and τ, and the coverage of the bands that came with no warning."""
    records = read_run(ROOT / "results" / "smooth").records.set_index(["method", "scenario", "rep", "tau"])
    ours = records.loc["additive"]
    logs = np.log(records[["mad", "seconds"]])
    found = pd.concat(
        {peer: logs.loc["additive"] - logs.loc[peer] for peer in ("mgcv-rust", "R rqss")}, axis=1
    )
    names = ours.index.get_level_values("scenario")
    for name, own in [*((name, ours[names == name]) for name in names.unique()), ("all", ours)]:
        ratios = np.exp(found.loc[own.index].mean()).to_numpy().reshape(2, 2)
        peers = ["" if np.isnan(mad) else f"{mad:.2f}, {ratio(1 / time)} as fast" for mad, time in ratios]
        yield name, *peers, f"{own.loc[own['band_warned'] == 0, 'band_coverage'].mean():.0%}"


@cache
def tabular() -> pd.DataFrame:
    """For each data set and method: its loss over each τ's best peer, its time, and how far its interval is off."""
    records = read_run(ROOT / "results" / "tabular").records
    cells = records.groupby(["scenario", "tau", "method"], sort=False)["check_loss"].mean()
    best = cells.drop("blend", level="method").groupby(["scenario", "tau"]).min()
    sets = records.groupby(["scenario", "method"], sort=False)
    logs = np.log(cells / best.reindex(cells.index.droplevel("method")).to_numpy())
    calls = records["method"].isin(["LightGBM", "exact linear"]) * 2 + 1  # the others fit all three τ in one
    return pd.DataFrame(
        {
            "log": logs.groupby(["scenario", "method"], sort=False).mean(),
            "seconds": records.assign(seconds=records["seconds"] * calls)
            .groupby(["scenario", "method"])["seconds"]
            .mean(),
            "off": 100 * (sets["interval_coverage"].mean() - 0.8).abs(),
        }
    ).reindex(sets.size().index)


def blend_summary() -> Iterator[Row]:
    for method, own in tabular().groupby("method", sort=False):
        held = own.index.get_level_values("scenario").str.startswith("held out")
        losses = (
            f"{np.exp(each):.3f}"
            for each in (own["log"][~held].mean(), own["log"][held].mean(), own["log"].max())
        )
        time = own["seconds"].sum() / tabular().xs("LightGBM", level="method")["seconds"].sum()
        yield str(method), *losses, f"{time:.2f}×", f"{own['off'].median():.1f}"


def blend_by_set() -> Iterator[Row]:
    for scenario, own in tabular().groupby("scenario", sort=False):
        own = own.droplevel("scenario")
        log, seconds, off = own.loc["blend"]
        time = ratio(seconds / own.loc["LightGBM", "seconds"])
        yield (
            str(scenario),
            f"{np.exp(log):.3f}",
            own["log"].drop("blend").idxmin(),
            f"{duration(seconds)}, {time}",
            f"{off:.1f}",
        )


def sweep() -> Iterator[Row]:
    shapes = pd.read_csv(FOLDER / "sweep.csv")
    yield "Shapes", str(len(shapes))
    yield "Those on which `auto` is not certified", str(shapes["auto (ms)"].isna().sum())
    for rival, column in (("another of our exact methods", "over ours"), ("a peer", "over the peer")):
        worst = shapes.loc[shapes[column].idxmax()]
        yield f"Those on which {rival} is over 1.2× as fast", str((shapes[column] > 1.2).sum())
        yield "Its largest lead", f"{worst[column]:.1f}×, at {worst['shape']}"


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def tables() -> dict[str, str]:
    versus = ["problem", "qrbench", "fastest peer", "speed-up"]
    exact = ["simplex", "interior", "smoothing", "auto"]
    stored = {
        name: pd.read_csv(FOLDER / f"{name}.csv")
        for name in ("shapes", "waits", "smooths", "blend", "system")
    }
    methods = means("speed-methods").droplevel("scenario")["seconds"]
    return {name: table(list(own), own.to_numpy().tolist()) for name, own in stored.items()} | {
        "speed": table(versus, against_peers("speed")),
        "threads": table(["problem", "one thread", "two threads", "memory beyond X"], on_threads()),
        "penalised": table(versus, against_peers("speed-penalised")),
        "curves": table(
            ["truth, noise, rows", "MAD over mgcv-rust's", "over rqss's", "coverage"], smooth_curves()
        ),
        "tabular": table(
            [
                "method",
                "loss, design",
                "loss, held out",
                "worst set",
                "time over LightGBM's",
                "coverage off by",
            ],
            blend_summary(),
        ),
        "sets": table(
            ["data set", "loss", "best peer", "time, and over LightGBM's", "coverage off by"], blend_by_set()
        ),
        "sweep": table(["what", "measured"], sweep()),
        "solvers": table(
            ["problem", *exact],
            ([name, *map(duration, own.loc[exact, "seconds"])] for name, own in scenarios("solvers")),
        ),
        "methods": table(["method", "time"], ([str(name), duration(own)] for name, own in methods.items())),
        "newton": table(["problem", "with its head start", "from zero"], newton()),
    }


def current() -> str:
    """The page with each table as results/ now gives it."""
    page = PAGE.read_text(encoding="utf-8")
    for name, text in tables().items():
        before, _, after = re.split(rf"(<!-- {name} -->.*?<!-- end -->)", page, flags=re.DOTALL)
        page = f"{before}<!-- {name} -->\n\n{text}\n\n<!-- end -->{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(current(), encoding="utf-8")
