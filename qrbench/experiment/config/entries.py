"""An entry of a config's `methods`, as a request to an estimator."""

from dataclasses import replace
from typing import Any

from qrbench.errors import InputError, blaming, speaking
from qrbench.experiment.config.schema import Config, MethodEntry
from qrbench.methods.recipe import Recipe
from qrbench.model.choice import estimator_for
from qrbench.model.inference.uncertainty import AUTO, NONE, Uncertainty
from qrbench.model.request import Request
from qrbench.system.usercode import UserCode

_KEYS_OF_ERRORS = ("se", "level", "resamples")


def request_of(entry: MethodEntry, code: UserCode | None, config: Config) -> Request:
    """Check an entry. A user's own method, whose `code` is given, gets all of its keys as options."""
    options = dict(entry.others)
    of_errors = {key: options.pop(key) for key in _KEYS_OF_ERRORS if key in options and not code}
    tuning = entry.tune
    if tuning is not None:
        tuning = {
            "widen": config.paper is None
        } | tuning  # a paper's grids are part of what it is compared on
    request = Request(
        recipe=Recipe.parse(entry.method, options, tuning, code=code),
        uncertainty=Uncertainty(NONE),
        min_time=config.benchmark.min_time,
    )
    if not of_errors or of_errors.get("se") == NONE:
        return request
    with blaming(next(iter(of_errors))), speaking("config"):
        return _with_errors(request, of_errors)


def _with_errors(request: Request, keys: dict[str, Any]) -> Request:
    """Only `se: auto` may stand on a method that has no standard errors."""
    settings = {key: value for key, value in keys.items() if key != "se"}
    request = replace(
        request, uncertainty=Uncertainty(keys.get("se", AUTO), **settings, shows_progress=False)
    )
    estimator = estimator_for(request)
    if estimator.errors_for(request) is None and keys.get("se") != AUTO:
        raise InputError(f"{estimator.why_no_errors(request)} Leave it out.")
    return replace(request, uncertainty=replace(request.uncertainty, kind=estimator.kind_of_errors(request)))


def written_out(request: Request) -> dict[str, Any]:
    """The entry with every default written out."""
    entry = request.recipe.resolved()
    uncertainty = request.uncertainty
    if uncertainty.kind != NONE:
        entry |= {"se": uncertainty.kind, "level": uncertainty.level, "resamples": uncertainty.resamples}
    return entry
