"""Where samples come from, and how they are prepared."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from agents import Vector
from netsim import limits
from netsim.errors import InputError, counted, listed, optional, prefixed, shown
from netsim.files.graph import as_number
from netsim.files.libsvm import Libsvm
from netsim.files.samples import Columns, Samples, read_samples
from netsim.problem.partition import Partition
from netsim.spec import Count, Dialect, Dimension, NonNegative, NumberOrName, Spec


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _categories(value: object) -> object:
    return value if value is None or isinstance(value, bool) else _as_list(value)


class Data(Spec):
    label: NumberOrName | None = None
    drop: Annotated[list[NumberOrName], BeforeValidator(_as_list)] = Field(default_factory=list)
    categories: Annotated[list[NumberOrName] | bool | None, BeforeValidator(_categories)] = None
    positive: str | None = None
    missing: Literal["drop", "mean"] | None = None
    standardize: bool = False
    intercept: bool = False
    partition: Partition = "shuffled"

    def samples(self, columns: Columns, n: int, rng: np.random.Generator, notes: list[str]) -> Samples:
        raise NotImplementedError

    def prepare(
        self, n: int, rng: np.random.Generator, classes: bool, notes: list[str]
    ) -> tuple[Vector, Vector, str]:
        """Features, labels (±1 if `classes`), and a description of both."""
        samples = self.samples(Columns(self.label, self.drop, self.categories or False), n, rng, notes)
        U, labels = self._without_gaps(samples, notes)
        if classes or self.positive is not None:
            v, meaning = self._signs(labels)
        elif labels.dtype.kind == "U":
            word = max(labels.tolist(), key=lambda label: np.isnan(as_number(label)))
            raise InputError(
                f"the label, {samples.label}, holds words such as {word!r}; set `label` or `positive`"
            )
        else:
            v, meaning = labels, f"values from {labels.min():g} to {labels.max():g}"
        _warn_of_ids(U, samples.columns, notes)
        if self.standardize:
            varying = np.ptp(U, axis=0) > 0  # a constant column stays as it is, and may serve as intercept
            U = np.where(varying, (U - U.mean(axis=0)) / np.where(varying, U.std(axis=0), 1), U)
        else:
            _warn_of_scales(U, samples.columns, notes)
        if self.intercept:
            U = np.c_[U, np.ones(len(U))]
        if not U.shape[1]:
            raise InputError("no feature is left beside the label; check `drop`, or set `delimiter`")
        size = f"{counted(len(U), 'sample')} × {counted(U.shape[1], 'feature')}"
        return U, v, f"{samples.format}; {size}; label: {samples.label}, {meaning}"

    def _without_gaps(self, samples: Samples, notes: list[str]) -> tuple[Vector, NDArray[Any]]:
        U, labels = samples.features, samples.labels
        gaps = np.isnan(U)
        unlabelled = labels == "" if labels.dtype.kind == "U" else np.isnan(labels)
        rows = unlabelled | gaps.any(axis=1)
        if not rows.any():
            return U, labels
        if self.missing is None:
            row = int(rows.argmax())
            column = samples.label if unlabelled[row] else samples.columns[gaps[row].argmax()]
            raise InputError(
                f"{samples.place(row)}, {column}: a value is missing ({counted(rows.sum(), 'such row')}); "
                "add missing: drop or missing: mean"
            )
        dropped = rows if self.missing == "drop" else unlabelled
        for column in np.flatnonzero(gaps.all(axis=0))[:1]:
            raise InputError(f"{samples.columns[column]} has no values; name it under `drop`")
        if dropped.all():
            raise InputError("every row misses a value, so none is left")
        if dropped.any():
            notes.append(f"dropped {counted(dropped.sum(), 'row')} with a missing value")
        if filled := gaps[~dropped].sum():
            notes.append(f"filled {counted(filled, 'missing cell')} with the mean of its column")
        return np.where(gaps, np.nanmean(U, axis=0), U)[~dropped], labels[~dropped]

    def _signs(self, labels: NDArray[Any]) -> tuple[Vector, str]:
        words = labels.dtype.kind == "U"
        names = [str(name) if words else f"{name:.15g}" for name in np.unique(labels)]
        if len({name.casefold() for name in names}) < len(names):
            raise InputError(f"some labels differ only in letter case: {listed(names)}; spell each one way")
        if self.positive is None and len(names) != 2:
            raise InputError(
                f"two classes are needed, and the label has {len(names)}: {listed(names)}. "
                "Name one under `positive`, or set `label` to another column"
            )
        wanted = names[-1] if self.positive is None else self.positive
        wanted = wanted if wanted in names else wanted.strip("'")  # as the file's own quotes are dropped
        if words:
            chosen = np.char.lower(labels) == wanted.lower()
        else:
            chosen = labels == (
                labels.max()
                if self.positive is None
                else as_number({"true": 1, "false": 0}.get(wanted.lower(), wanted))
            )
        if not chosen.any():
            raise InputError(
                f"no sample has the label {shown(wanted)}; there are {listed(names)}", ("positive",)
            )
        others = listed(_classes(labels[~chosen]), 6) or "none"
        return np.where(chosen, 1.0, -1.0), f"positive class {_classes(labels[chosen])[0]} against {others}"


def _classes(labels: NDArray[Any]) -> list[str]:
    names, counts = (part.tolist() for part in np.unique(labels, return_counts=True))
    return [
        f"{n if isinstance(n, str) else f'{n:.15g}'} ({count:,})"
        for n, count in zip(names, counts, strict=True)
    ]


def _warn_of_ids(U: Vector, columns: list[str], notes: list[str]) -> None:
    whole = (U % 1 == 0).all(axis=0) & (np.ptp(U, axis=0) >= 0.9 * (len(U) - 1))
    for place in np.flatnonzero(whole) if len(U) >= 10 else ():
        if len(np.unique(U[:, place])) >= 0.9 * len(U):
            notes.append(f"{columns[place]} looks like an id, not a feature; if so, add it to `drop`")


def _warn_of_scales(U: Vector, columns: list[str], notes: list[str]) -> None:
    sizes = np.abs(U).max(axis=0, initial=0)
    if sizes.any() and sizes.max() > 1e2 * (least := sizes[sizes > 0].min()):
        notes.append(
            f"features differ in scale: {columns[sizes.argmax()]} reaches {sizes.max():.3g}, and another "
            f"only {least:.3g}. The methods will crawl or diverge; consider standardize: true"
        )


class Gaussian(Data):
    """The paper's data: each label is ±1 with equal chance, and features are normal about ±mean."""

    type: Literal["gaussian"]
    dimension: Dimension
    samples_per_node: Count
    mean: float
    sigma_pos: NonNegative = 1.0
    sigma_neg: NonNegative = 1.0

    def samples(self, columns: Columns, n: int, rng: np.random.Generator, notes: list[str]) -> Samples:
        count = n * self.samples_per_node
        limits.CELLS.check(count * self.dimension, ("samples_per_node",))
        v = rng.choice([-1.0, 1.0], size=(count, 1))
        noise = np.where(v > 0, self.sigma_pos, self.sigma_neg) * rng.standard_normal((count, self.dimension))
        return columns.of_arrays(v * self.mean + noise, v[:, 0], None, "Gaussian", notes)

    def _signs(self, labels: NDArray[Any]) -> tuple[Vector, str]:
        return Data(positive=self.positive or "1")._signs(labels) if labels.max() > 0 else (labels, "all −1")


class Sklearn(Data):
    """A data set that ships inside scikit-learn."""

    type: Literal["sklearn"]
    name: Literal["breast_cancer", "diabetes", "digits", "iris", "wine"]

    def samples(self, columns: Columns, n: int, rng: np.random.Generator, notes: list[str]) -> Samples:
        data = getattr(optional("sklearn.datasets", "datasets"), f"load_{self.name}")()
        header = [str(name) for name in data.feature_names]
        return columns.of_arrays(
            data.data, data.target.astype(float), header, f"scikit-learn {self.name}", notes
        )


class DataFile(Data, Dialect):
    """A LIBSVM file, a table (text, Excel, Parquet or ARFF), or a NumPy or MATLAB file with X and y."""

    file: Path
    features: Dimension | None = None
    first_index: Annotated[int, Field(ge=0, le=1)] | None = None

    def samples(self, columns: Columns, n: int, rng: np.random.Generator, notes: list[str]) -> Samples:
        return read_samples(
            self.file, columns, Libsvm(self.features, self.first_index), notes, **self.dialect()
        )

    def prepare(
        self, n: int, rng: np.random.Generator, classes: bool, notes: list[str]
    ) -> tuple[Vector, Vector, str]:
        with prefixed(self.file.name):
            return super().prepare(n, rng, classes, notes)


DataSources = Gaussian | Sklearn | DataFile
