"""Noise distributions, each with its quantile function."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from qrbench.arrays.boundary import Array
from qrbench.errors import SettingError
from qrbench.validation import Section


class Noise(Section):
    """`scale` times a standard variable. The standard Laplace has density exp(−|x|)/2, and variance 2."""

    distribution: Literal["normal", "laplace", "t", "cauchy", "exponential"] = "normal"
    scale: Annotated[float, Field(ge=0)] = 1.0
    df: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"distribution": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check_df(self) -> Self:
        if self.distribution == "t" and self.df is None:
            raise SettingError((), "needs the degrees of freedom, as in {distribution: t, df: 3}.")
        if self.distribution != "t" and self.df is not None:
            raise SettingError(("df",), "applies only to the t distribution. Remove it.")
        return self

    @property
    def _degrees(self) -> float:
        return self.df or 1.0  # Cauchy is t with one degree of freedom

    def sample(self, random: np.random.Generator, n: int) -> Array:
        match self.distribution:
            case "normal":
                return self.scale * random.standard_normal(n)
            case "laplace":
                return self.scale * random.laplace(size=n)
            case "exponential":
                return self.scale * random.standard_exponential(n)
        return self.scale * random.standard_t(self._degrees, n)

    def quantile(self, tau: float) -> float:
        from scipy.special import ndtri, stdtrit

        match self.distribution:
            case "normal":
                return self.scale * ndtri(tau)
            case "laplace":
                return self.scale * np.copysign(np.log(2 * min(tau, 1 - tau)), tau - 0.5)
            case "exponential":
                return -self.scale * np.log1p(-tau)
        return self.scale * stdtrit(self._degrees, tau)
