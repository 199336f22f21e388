"""The real data sets, by name."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from qrbench.data.downloads import Download

_BUNDLED = Path(__file__).parent / "bundled"
_CRAN = "https://raw.githubusercontent.com/cran"


@dataclass(frozen=True)
class Dataset:
    """A named real data set.

    `responses` are never predictors by default, and the first is the default response.
    """

    file: str | Download
    responses: tuple[str, ...]
    summary: str

    def path(self) -> Path:
        return self.file.fetch() if isinstance(self.file, Download) else _BUNDLED / self.file

    def load(self) -> pd.DataFrame:
        path = self.path()
        if ".csv" in path.suffixes:
            frame = pd.read_csv(path)
            types = {
                name: float if dtype.kind in "if" else "category" for name, dtype in frame.dtypes.items()
            }
            return frame.astype(types)
        import rdata

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown encoding")  # the names are plain ASCII
            frame = rdata.read_rda(path)[path.stem]
        return pd.DataFrame(frame.to_numpy(dtype=float), columns=[str(name) for name in frame.columns])


DATASETS = {
    "boston": Dataset("boston.csv", ("CMEDV", "MEDV"), "Boston housing, corrected: 506 tracts"),
    "wine-red": Dataset("wine-red.csv", ("quality",), "Wine Quality: 1,599 red wines"),
    "wine-white": Dataset("wine-white.csv", ("quality",), "Wine Quality: 4,898 white wines"),
    "abalone": Dataset("abalone.csv.xz", ("rings",), "Abalone: the age of 4,177 shellfish"),
    "airfoil": Dataset("airfoil.csv.xz", ("sound",), "Airfoil Self-Noise: 1,503 wind tunnel tests"),
    "concrete": Dataset("concrete.csv.xz", ("strength",), "Concrete Compressive Strength: 1,030 mixtures"),
    "diamonds": Dataset("diamonds.csv.xz", ("price",), "The prices of 53,940 diamonds"),
    "engel": Dataset("engel.csv.xz", ("foodexp",), "Engel's food spending: 235 households"),
    "power-plant": Dataset("power-plant.csv.xz", ("PE",), "Combined Cycle Power Plant: 9,568 hours"),
    "protein": Dataset("protein.csv.xz", ("RMSD",), "Protein Tertiary Structure: 45,730 decoys"),
    "yacht": Dataset("yacht.csv.xz", ("resistance",), "Yacht Hydrodynamics: 308 towing tests"),
    "bigmac": Dataset(
        Download(
            "BigMac2003.rda",
            f"{_CRAN}/alr4/d2baa6f3346b19e57cede257d8caa6c32c5bf597/data/BigMac2003.rda",
            "49c07b1e44008e8caec61423411a10aaa99ced7b565083a75a759ef62179fd18",
        ),
        ("BigMac",),
        "Minutes of work for a Big Mac: 69 cities (downloaded)",
    ),
    "trim32": Dataset(
        Download(
            "trim32.rda",
            f"{_CRAN}/abess/57aee31389a16fed8f35fc6d1c2d876d2bf746f0/data/trim32.rda",
            "8745ddace263f974e147572f7bd5384273c8aa27fafaf37dda1c91833177749f",
        ),
        ("y",),
        "TRIM32 expression: 120 rats, 500 probes (downloaded)",
    ),
}
