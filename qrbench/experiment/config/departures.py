"""Where a run departs from the config that mirrors a paper, which bars comparing it with the paper."""

from pathlib import Path

from qrbench.errors import InputError
from qrbench.experiment.config.document import read_document
from qrbench.experiment.config.plan import Plan, load_plan
from qrbench.experiment.config.shipped import shipped_configs


def departures(plan: Plan) -> list[str]:
    """The changed parts. Replications, seeds, τ, tables and methods added or left out are not among them."""
    path = _mirroring_config(plan)
    if path is None:
        return []
    try:
        original = load_plan(path)
    except InputError:
        if plan.config.published is not None:  # The user's file is not whole without its `--set`.
            return []
        # Its data is out of reach, so this run cannot have used that data.
        return ["data"]
    ours = plan.resolved()
    theirs = original.resolved()
    changed = [key for key in ("trim", "groups") if ours[key] != theirs[key]]
    for name, source in plan.sources.items():
        if source.resolved() != original.sources.get(name, source).resolved():
            changed.append("data")
            break
    for label, entry in ours["methods"].items():
        if label in theirs["methods"] and entry != theirs["methods"][label]:
            changed.append(label)
    return changed


def _mirroring_config(plan: Plan) -> Path | None:
    """The shipped config of the run's name, or a user's own file if that names published values itself."""
    if plan.config.published is None:
        return shipped_configs().get(plan.name) if plan.config.paper else None
    if plan.overridden and "published" in read_document(plan.overridden).data:
        return plan.overridden
    return None
