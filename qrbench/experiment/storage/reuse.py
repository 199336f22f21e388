"""`run --extend`: which of a stored run's records are what a fresh run of a plan would give, and why not the rest."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from qrbench.data.draws import same_draws
from qrbench.data.generated import Generated
from qrbench.experiment.config.catalogue import ACROSS_TAUS, is_on_demand
from qrbench.experiment.config.plan import Plan, Task, Unit, units_of
from qrbench.experiment.config.schema import Config
from qrbench.experiment.storage.records import DIGEST, FIXED, KEYS, Record
from qrbench.experiment.storage.store import Run

_MOST_REASONS = 8


@dataclass
class Reuse:
    """The stored records that an extension keeps.

    `redone` counts the records to make, by reason, and `left_out` the stored ones that the plan has no place for.
    """

    records: dict[Task, list[Record]] = field(default_factory=dict)
    units: dict[Task, frozenset[Unit]] = field(default_factory=dict)
    redone: Counter[str] = field(default_factory=Counter)
    left_out: int = 0

    @property
    def count(self) -> int:
        return sum(map(len, self.records.values()))

    def account(self, name: str) -> str:
        lines = [
            f"Extending {name}: {self.count:,} records are kept, and {self.redone.total():,} are to be made."
        ]
        reasons = self.redone.most_common()
        lines += [f"  {count:,} because {reason}." for reason, count in reasons[:_MOST_REASONS]]
        rest = sum(count for _, count in reasons[_MOST_REASONS:])
        if rest:
            lines.append(f"  {rest:,} for {len(reasons) - _MOST_REASONS:,} more such reasons.")
        if self.left_out:
            lines.append(
                f"  {self.left_out:,} stored records are not asked for now. They stay in the archived run."
            )
        return "\n".join(lines)


def reusable(plan: Plan, manifest: dict[str, Any], stored: Run) -> Reuse:
    """Find the stored records that still apply to the plan, whose `manifest` is given."""
    rows = {tuple(row[key] for key in KEYS): row for row in stored.records.to_dict("records")}
    reuse = Reuse(left_out=len(rows))
    shared_set: Any = cache(frozenset)  # Equal sets become one object, which travels to the workers once.
    change_to_all = next(_changes_to_all(plan, manifest, stored), None)
    change_to_method = {label: _change_to_method(plan, manifest, stored, label) for label in plan.recipes}
    stored_extras = _on_demand(stored.config) | stored.config.metrics.keys()
    unwanted = stored_extras - _on_demand(plan.config) - plan.config.metrics.keys()
    for scenario in plan.sources:
        change_to_data = _change_to_data(plan, stored, scenario)
        if not (change_to_data or change_to_all):
            change_to_data = _change_to_draws(plan, stored, scenario)
        units = plan.units(scenario)
        stored_calls = {
            (unit.label, frozenset(unit.taus)) for unit in units_of(stored.config, plan.recipes, scenario)
        }
        for rep in range(plan.config.reps):
            kept: dict[Unit, list[Record]] = {}
            for unit in units:
                old = [rows.get((scenario, rep, tau, unit.label)) for tau in unit.taus]
                reuse.left_out -= sum(row is not None for row in old)
                reason: str | None
                if change_to_all and any(old):
                    reason = change_to_all
                elif change_to_data:
                    reason = change_to_data
                elif change_to_method[unit.label]:
                    reason = change_to_method[unit.label]
                elif rep >= stored.config.reps:
                    reason = "the replication is new"
                else:
                    same_taus = (unit.label, frozenset(unit.taus)) in stored_calls
                    reason = _change_to_call(plan, unit, old, same_taus)
                if reason:
                    reuse.redone[reason] += len(old)
                else:
                    kept[unit] = [_as_made(row, plan, unwanted) for row in old if row]
            if kept:
                task = Task(scenario, rep)
                reuse.records[task] = [record for records in kept.values() for record in records]
                reuse.units[task] = shared_set(tuple(kept))
    return reuse


def _on_demand(config: Config) -> set[str]:
    """The metrics that are recorded because this config asks for them."""
    metrics = set(filter(is_on_demand, config.shown))
    if config.scores_across_taus:
        metrics |= ACROSS_TAUS
    return metrics


def _changes_to_all(plan: Plan, manifest: dict[str, Any], stored: Run) -> Iterator[str]:
    new = plan.config
    old = stored.config
    versions = stored.manifest.get("versions", {})
    for name, version in manifest["versions"].items():
        if versions.get(name) != version:
            yield f"{name} has changed, from {versions.get(name)} to {version}"
    for key in ("seed", "trim", "groups"):
        if getattr(new, key) != getattr(old, key):
            yield f"the config's {key} has changed"
    if new.benchmark.min_time != old.benchmark.min_time:
        yield "the benchmark's min_time has changed"
    newly_shown = new.shown & (_on_demand(new) - _on_demand(old))
    newly_declared = new.metrics.keys() - old.metrics.keys()
    for name in sorted(newly_shown | newly_declared):
        yield f"the metric {name} is new, and needs the fits"
    for metric in plan.metrics:
        if _differs(metric.code, stored) or old.metrics[metric.name].metric != metric.code.label:
            yield f"the code of the metric {metric.name} has changed"


def _differs(part: Any, stored: Run) -> bool:
    """Whether a method, metric or data source has a checksum that the stored run does not."""
    return not part.checksums().items() <= stored.manifest.get("checksums", {}).items()


def _change_to_method(plan: Plan, manifest: dict[str, Any], stored: Run, label: str) -> str | None:
    old = stored.manifest["config"]["methods"].get(label)
    if old is None:
        return f'the method "{label}" is new'
    if old != manifest["config"]["methods"][label]:
        return f'the options of "{label}" have changed'
    if _differs(plan.recipes[label], stored):
        return f'the code of "{label}" has changed'
    return None


def _change_to_data(plan: Plan, stored: Run, scenario: str) -> str | None:
    if scenario not in stored.config.scenario_names:
        return "the scenario is new"
    named = f' of "{scenario}"' if scenario else ""
    if stored.config.data_of(scenario) != plan.sources[scenario].resolved():
        return f"the data section{named} has changed"
    if _differs(plan.sources[scenario], stored):
        return f"the data file or generator{named} has changed"
    return None


def _change_to_draws(plan: Plan, stored: Run, scenario: str) -> str | None:
    """A user's generator can depend on more than its code and the seed, so it is asked for its draws again."""
    if not isinstance(plan.sources[scenario], Generated) or DIGEST not in stored.records:
        return None
    records = stored.records[
        (stored.records["scenario"] == scenario) & (stored.records["rep"] < plan.config.reps)
    ]
    for rep, digests in records.dropna(subset=DIGEST).groupby("rep")[DIGEST]:
        with contextlib.suppress(Exception):  # If the generator fails, the run itself reports that.
            draw = plan.draw(Task(scenario, int(str(rep))))
            if same_draws(digests, draw.digest).all():
                continue
        return "the generator now draws other data than it did"
    return None


def _change_to_call(plan: Plan, unit: Unit, old: list[Record | None], same_taus: bool) -> str | None:
    if not any(old):
        return "the τ is new, or the method is new to its scenario"
    # A metric across τ may have tied the τ together in the stored run, though each was fitted by itself.
    apart = not (plan.recipes[unit.label].is_joint or plan.config.scores_across_taus)
    if not all(old) or not (same_taus or apart):
        return f'the τ have changed, and "{unit.label}" is fitted or scored at all of them together'
    if any(row and row["status"] in ("failed", "skipped") for row in old):
        return "the stored fit failed or was skipped"
    slowest = max(row["seconds"] for row in old if row)
    if plan.config.time_limit and slowest > plan.config.time_limit:
        return "the stored fit took longer than the time limit"
    return None


def _as_made(row: Record, plan: Plan, unwanted: set[str]) -> Record:
    """A row of records.csv as its worker sent it."""
    always = [*FIXED, *plan.config.metrics]
    record = {}
    for name, value in row.items():
        is_empty = value != value or value == ""  # Only NaN differs from itself.
        if name in always or not (is_empty or name in unwanted):
            record[name] = value
    # A tuned whole number may come back from the file as a float or as text, so it is looked up in its grid.
    for name, grid in plan.recipes[row["method"]].tuned.items():
        if not isinstance(grid, list):
            continue
        stored_as = record.get(f"chosen_{name}")
        for value in grid:
            if stored_as in (value, str(value)):
                record[f"chosen_{name}"] = value
    return record
