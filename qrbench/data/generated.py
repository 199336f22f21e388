"""A user's own data generator: `generate(rng, n, **options)` returns (X, y[, quantile[, slopes]])."""

import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qrbench.arrays.boundary import Array, as_design, as_numbers
from qrbench.data.draws import Draw, Outline, Sample, Streams, Truth, same_draws
from qrbench.data.limits import require_small_design
from qrbench.data.simulations import Sizes
from qrbench.errors import InputError, SettingError, plural
from qrbench.system.usercode import UserCode, global_streams


@dataclass(frozen=True)
class Generated:
    """All three samples come from one call, so a generator may draw its own coefficients at random."""

    code: UserCode
    sizes: Sizes
    options: dict[str, Any]

    @classmethod
    def parse(cls, code: UserCode, section: dict[str, Any]) -> "Generated":
        sizes = Sizes.parse({key: value for key, value in section.items() if key in Sizes.model_fields})
        require_small_design(sizes.train + sizes.validation + sizes.test, 1)
        options = {key: value for key, value in section.items() if key not in Sizes.model_fields}
        code.signature.check(options, positional=2, also=Sizes.model_fields)
        return cls(code, sizes, options)

    def draw(self, streams: Streams) -> Draw:
        train = self.sizes.train
        validation = self.sizes.validation
        n = train + validation + self.sizes.test
        generate = self.code.load()
        with global_streams(streams.seed_for("global")):
            made = generate(streams.generator("generator"), n, **self.options)
        if not (isinstance(made, tuple) and 2 <= len(made) <= 4):
            raise InputError(
                "A generator must return (X, y), and may add quantile(X, tau) and the true slopes."
            )
        X = copy.deepcopy(as_design("X", made[0]))
        y = np.array(as_numbers("y", made[1]))
        if X.shape[:1] != (n,) or X.ndim > 2 or y.shape != (n,):
            raise InputError(f"It was asked for {n} rows, but X has shape {X.shape} and y {y.shape}.")
        if X.ndim == 1:
            X = X[:, None]
        cuts = [0, train, train + validation, n]
        samples = [Sample(X[start:end], y[start:end]) for start, end in pairwise(cuts)]
        held, test = (sample if len(sample.y) else None for sample in samples[1:])
        return Draw(samples[0], held, test, _truth(X.shape[1], *made[2:]))

    def outline(self) -> Outline:
        try:
            first, second = (self.draw(Streams(0, "", 0)) for _ in range(2))
            if first.truth:
                first.truth.matters_at(0.5)  # which tries the true slopes
        except Exception as error:
            raise SettingError(
                ("model",), f"failed on a trial draw. {type(error).__name__}: {error}"
            ) from None
        unseeded = (
            f"{self.code.label} draws other data from one seed, so no run can be repeated. Draw from rng."
        )
        return self.sizes.outline_with(first.truth)._replace(
            cautions=() if same_draws(first.digest, second.digest) else (unseeded,)
        )

    def resolved(self) -> dict[str, Any]:
        return self.sizes.model_dump() | {"model": self.code.label} | self.options

    def checksums(self) -> dict[str, str]:
        return self.code.checksums()


def _truth(width: int, quantile: Any = None, slopes: Any = None) -> Truth | None:
    """The slopes are a list, or a function of τ that gives one."""
    if quantile is None:
        return None

    def quantile_at(X: Any, tau: float) -> Array:
        return np.asarray(quantile(X, tau), dtype=float).reshape(X.shape[0])

    def slopes_at(tau: float) -> Array:
        values = np.array(slopes(tau) if callable(slopes) else slopes, dtype=float).ravel()
        if len(values) != width:
            raise InputError(
                f"It gives {len(values)} true slopes, but X has {width} {plural(width, 'column')}."
            )
        return values

    return Truth(quantile_at, None if slopes is None else slopes_at)
