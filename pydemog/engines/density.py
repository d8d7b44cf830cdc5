"""A program's log density and gradient, from the embedded engine.

stanli's library has BridgeStan's C interface, which is safe on every thread (see embedded.py). It is called directly,
because the bridgestan package tries to download its own source on Windows.
"""

import ctypes
import json
import weakref
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import stanio
import stanli

from pydemog.engines.embedded import building
from pydemog.engines.programs import parameter_names, to_json

_POINTER, _TEXT, _FLAG, _INT, _SEED = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_bool, ctypes.c_int, ctypes.c_uint
# Each function's result, then its arguments. Those that can fail end with a pointer to their error message.
_SIGNATURES: dict[str, list[Any]] = {
    "model_construct": [_POINTER, _TEXT, _SEED, _POINTER],
    "model_destruct": [None, _POINTER],
    "rng_construct": [_POINTER, _SEED, _POINTER],
    "rng_destruct": [None, _POINTER],
    "free_error_msg": [None, _POINTER],
    "param_unc_num": [_INT, _POINTER],
    "param_num": [_INT, _POINTER, _FLAG, _FLAG],
    "param_names": [_TEXT, _POINTER, _FLAG, _FLAG],
    "log_density_gradient": [_INT, _POINTER, _FLAG, _FLAG, _POINTER, _POINTER, _POINTER, _POINTER],
    "param_constrain": [_INT, _POINTER, _FLAG, _FLAG, _POINTER, _POINTER, _POINTER, _POINTER],
    "param_unconstrain": [_INT, _POINTER, _POINTER, _POINTER, _POINTER],
    "param_unconstrain_json": [_INT, _POINTER, _TEXT, _POINTER, _POINTER],
}


@cache
def _function(name: str) -> Any:
    function = ctypes.CDLL(str(stanli._runtime_lib_path()))[f"bs_{name}"]
    function.restype, *arguments = _SIGNATURES[name]
    function.argtypes = arguments
    return function


def _call(name: str, *arguments: Any) -> Any:
    """Call a function that can fail, passing arrays by address. Stan's message becomes a `RuntimeError`."""
    error = ctypes.c_char_p()
    passed = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments]
    result = _function(name)(*passed, ctypes.byref(error))
    failed = result != 0 if _SIGNATURES[name][0] is _INT else result is None
    if failed:
        message = (error.value or b"Stan gave no reason").decode(errors="replace")
        _function("free_error_msg")(error)
        raise RuntimeError(message)
    return result


def _vector(values: Any, size: int) -> np.ndarray:
    """Values as the library reads them. It would read past the end of too few."""
    vector = np.ascontiguousarray(values, dtype=float)
    if vector.shape != (size,):
        raise ValueError(f"The program needs {size} values, and got an array of shape {vector.shape}.")
    return vector


class LogDensity:
    """A program's log density on Stan's unconstrained scale."""

    def __init__(self, program: str, data: Mapping[str, Any]) -> None:
        with building(program) as mir:
            # This is how stanli.bridgestan_model hands the library a program.
            compiled = {"__stanli": {"build_id": stanli.build_id(), "mir": mir, "name": "model"}}
            self._model = _call("model_construct", json.dumps(json.loads(to_json(data)) | compiled).encode(), 1234)
        weakref.finalize(self, _function("model_destruct"), self._model).atexit = False
        self.parameters = parameter_names(program)
        self.size: int = _function("param_unc_num")(self._model)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, Jacobian included, and its gradient; minus infinity where Stan rejects the point."""
        value, gradient = np.empty(1), np.empty(self.size)
        try:
            _call("log_density_gradient", self._model, True, True, _vector(point, self.size), value, gradient)
        except RuntimeError:
            return -np.inf, np.full(self.size, np.nan)
        return (-np.inf if np.isnan(value[0]) else float(value[0])), gradient

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point with these values of the parameters block."""
        point = np.empty(self.size)
        _call("param_unconstrain_json", self._model, to_json(values).encode(), point)
        return point

    def unconstrain_draws(self, variables: Mapping[str, np.ndarray]) -> np.ndarray:
        """The points of draws whose arrays start with the axes (chain, draw). NaN where a draw has no point."""
        # Stan lists an array's elements with the first index running fastest.
        parts = [variables[name] for name in self.parameters if name in variables]
        rows = np.concatenate([part.reshape(*part.shape[:2], -1, order="F") for part in parts], axis=2)
        width = _function("param_num")(self._model, False, False)
        points, point = np.full((*rows.shape[:2], self.size), np.nan), np.empty(self.size)
        for index in np.ndindex(rows.shape[:2]):
            with suppress(RuntimeError):
                _call("param_unconstrain", self._model, _vector(rows[index], width), point)
                points[index] = point
        return points

    @cached_property
    def _layout(self) -> dict[str, Any]:
        return stanio.parse_header(_function("param_names")(self._model, True, True).decode())

    def evaluate(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter, transformed parameter and generated quantity at a point of finite density."""
        row, rng = np.empty(_function("param_num")(self._model, True, True)), _call("rng_construct", 1)
        try:
            _call("param_constrain", self._model, True, True, _vector(point, self.size), row, rng)
        finally:
            _function("rng_destruct")(rng)
        return {name: values[()] for name, values in stanio.stan_variables(self._layout, row).items()}

    def constrain(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The values of the parameters block at a point."""
        values = self.evaluate(point)
        # Stan writes nothing for a parameter of size zero, yet wants a starting value for it.
        return {name: values.get(name, np.empty(0)) for name in self.parameters}
