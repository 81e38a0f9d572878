"""A model that has been read and checked."""

import io
import json
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from . import _native
from ._convert import FilePath, count, named_values, to_plain
from ._errors import InputError, ModelWarning
from ._risk import RiskMeasure
from ._spec import aligned


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `riskbound check` prints: sizes, ranges, fitted noise beside its history, and likely mistakes."""

    text: str
    warnings: list[str]

    def __repr__(self) -> str:
        return self.text


def _reading(relax: bool, samples: int | None, changes: Mapping[str, Any] | None) -> dict[str, Any]:
    return {"relax": relax, "samples": count("samples", samples), "set": named_values(changes)}


def _unpickle(contents: bytes) -> "Model":
    """A model is pickled as a policy file that has no cuts."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model").write_bytes(contents)
        return Model(_native.Policy.load(Path(folder, "model"), 1).model())


class Model:
    """A multistage problem with its risk measure. It never changes, so it can be shared."""

    def __init__(self, native: _native.Model) -> None:
        self._native = native
        self.title, self.stages, self.risk, self.maximizes = native.describe()

    @classmethod
    def _announced(cls, native: _native.Model, known: Sequence[str] = ()) -> "Model":
        for note in native.notes():
            if note not in known:
                warnings.warn(note, ModelWarning, stacklevel=3)
        return cls(native)

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        relax: bool = False,
        samples: int | None = None,
        lattice: FilePath | None = None,
        core: FilePath | None = None,
        time: FilePath | None = None,
        set: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Reads a file in TOML, StochOptFormat, MSPFormat or SMPS. `relax` makes integer variables continuous.

        `samples` draws that many outcomes a stage from each law, and from listed outcomes where there are more.
        `lattice`, `core` and `time` name the other files of a problem, where its folder does not tell.
        `set` replaces parameters, their elements or initial states, as `--set` does.
        """
        return cls._announced(_native.Model.load(path, _reading(relax, samples, set), lattice, core, time))

    @classmethod
    def from_dict(
        cls,
        spec: Mapping[str, Any],
        *,
        relax: bool = False,
        samples: int | None = None,
        set: Mapping[str, Any] | None = None,
    ) -> "Model":
        """Takes the keys of a model file. A table may be a DataFrame, and a list may be an array or a Series."""
        if not isinstance(spec, Mapping):
            raise InputError(f"a model is a dict with the keys of a model file, not a {type(spec).__name__}")
        tables: list[tuple[str, str]] = []
        try:
            text = json.dumps(to_plain(aligned(spec), "", tables))
        except RecursionError:
            raise InputError("the dict is nested too deeply, or holds itself") from None
        return cls._announced(_native.Model.from_json(text, tables, _reading(relax, samples, set)))

    def with_risk(self, risk: str | Sequence[str] | RiskMeasure) -> "Model":
        """The same model under another risk measure, or under one for each stage."""
        if isinstance(risk, RiskMeasure):
            domain = [(float(low), float(high)) for low, high in risk.domain()]
            return self._announced(self._native.with_measure(risk, type(risk).__name__, domain), self.notes)
        return self._announced(self._native.with_risk(risk if isinstance(risk, str) else ";".join(risk)), self.notes)

    @property
    def notes(self) -> list[str]:
        """What had to be assumed or ignored. Each was also given as a `ModelWarning`."""
        return self._native.notes()

    def check(self) -> Inspection:
        """Describes the model, and looks for likely mistakes."""
        return Inspection(*self._native.check())

    def coefficients(self) -> pd.DataFrame:
        """The fitted autoregressions as a table, which the key `coefficients` of a noise takes in place of a fit."""
        text = self._native.coefficients_csv()
        labels = dict.fromkeys(["noise", "season", "term", "of"], str)
        # Some versions of pandas get the last digit wrong, so Python reads the numbers.
        return pd.read_csv(io.StringIO(text), dtype=labels, keep_default_na=False, converters={"value": float})

    def write_sof(self, path: FilePath) -> None:
        """Writes the model in StochOptFormat."""
        self._native.keep_apart(path)
        if note := self._native.write_sof(path):
            warnings.warn(note, ModelWarning, stacklevel=2)

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        with tempfile.TemporaryDirectory() as folder:
            self._native.save(Path(folder, "model"))
            return _unpickle, (Path(folder, "model").read_bytes(),)

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {self.stages} stages, {'max' if self.maximizes else 'min'}, {self.risk}>"
