"""Where a run departs from the shipped config of its name, which bars comparing it with the paper."""

from qrbench.errors import InputError
from qrbench.experiment.config.plan import Plan, load_plan
from qrbench.experiment.config.shipped import shipped_configs


def departures(plan: Plan) -> list[str]:
    """The changed parts. Replications, seeds, τ, tables and methods added or left out are not among them."""
    path = shipped_configs().get(plan.name)
    if path is None or plan.config.paper is None:
        return []
    try:
        original = load_plan(path)
    except InputError:  # its data is out of reach, so this run cannot have used that data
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
