"""`qrbench.Model`: a fitted model, with the ways to present it."""

from typing import Any

from qrbench.model.fitted import Estimate, Fitted  # noqa: F401  (released pickles look for Estimate here)
from qrbench.model.summary import model_as_html, render_model


class Model(Fitted):
    def plot(self) -> Any:
        from qrbench.display.charts import drawing
        from qrbench.model.plot import coefficient_chart

        with drawing():
            return coefficient_chart(self).figure

    def __str__(self) -> str:
        return render_model(self, "text").removesuffix("\n")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return model_as_html(self)
