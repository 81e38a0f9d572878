"""Turns a user's own law, which is a function or a law of SciPy's, into many listed outcomes to draw a sample from."""

import inspect
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._convert import count
from ._errors import InputError

DEFAULT_SAMPLES = 100
# The draws that stand for the law: this many, and at least this many for each outcome of the sample.
POPULATION = 4096
DRAWS_PER_SAMPLE = 8


def with_populations(noise: Mapping[str, Any], stages: Any) -> dict[str, Any]:
    """The `noise` section, with values in place of each such law."""
    return {
        name: _listed(name, entry, noise, stages) if isinstance(entry, Mapping) and is_own(entry.get("law")) else entry
        for name, entry in noise.items()
    }


def is_own(law: Any) -> bool:
    return law is not None and not isinstance(law, str)


def _listed(name: str, entry: Mapping[str, Any], section: Mapping[str, Any], stages: Any) -> dict[str, Any]:
    law, settings = entry["law"], {**section, **entry}
    if "correlation" in entry:
        raise InputError(f"`noise.{name}`: a law of your own takes no `correlation`; let it draw all elements together")
    samples = count("samples", settings.get("samples")) or DEFAULT_SAMPLES
    seed, size = count("seed", settings.get("seed")) or 0, max(POPULATION, DRAWS_PER_SAMPLE * samples)
    # The name sets two noises with the same law apart.
    generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
    own = {key: value for key, value in entry.items() if key != "law"} | {"samples": samples, "independent": True}
    if callable(law) and not hasattr(law, "rvs") and "stage" in _parameters(law):
        numbers = range(1, (count("stages", stages) or 0) + 1)
        draws = np.concatenate([_call(name, law, generator, size, {"stage": stage}) for stage in numbers])
        own["stage"] = np.repeat(numbers, size)
    else:
        draws = _draws(name, law, generator, size)
    if not np.isfinite(draws).all():
        raise InputError(f"`noise.{name}`: its law gave a value that is not finite")
    if (draws.ndim > 1) != bool(entry.get("for")):
        raise InputError(
            f"`noise.{name}`: each draw needs one value for each element, but has the shape {draws.shape[1:]}"
        )
    return own | {"values": np.moveaxis(draws, 0, -1)}


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def _draws(name: str, law: Any, generator: np.random.Generator, size: int) -> NDArray[np.float64]:
    quantile = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if quantile is not None:
        # One value from each of many equal slices, for each element in an order of its own.
        shape = np.shape(quantile(0.5))
        levels = ((np.arange(size) + 0.5) / size).reshape(size, *(1 for _ in shape))
        return np.asarray(generator.permuted(quantile(levels), axis=0), dtype=float)
    if hasattr(law, "rvs"):
        return np.asarray(law.rvs(size=size, random_state=generator), dtype=float)
    if not callable(law):
        raise InputError(f"`noise.{name}.law`: expected a name, a function or a law of SciPy's, not {law!r}")
    return _call(name, law, generator, size, {})


def _call(
    name: str, law: Any, generator: np.random.Generator, size: int, more: Mapping[str, int]
) -> NDArray[np.float64]:
    """A function gets a generator if it takes an argument, and the number of draws if it takes two."""
    needed = [own for key, own in _parameters(law).items() if key not in more and own.default is own.empty]
    takes = sum(own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD) for own in needed)
    given = law(generator, size, **more) if takes > 1 else [law(*[generator][:takes], **more) for _ in range(size)]
    try:
        draws = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"`noise.{name}`: its law must give numbers, and equally many in each draw") from None
    if draws.shape[:1] != (size,):
        raise InputError(f"`noise.{name}`: its law was asked for {size} draws, and gave the shape {draws.shape}")
    return draws
