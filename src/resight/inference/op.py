"""A kernel as a PyTensor Op, so that a PyMC model can use it and its gradient."""

import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

_ONE_AT_A_TIME = threading.Lock()  # a kernel has one place to work in


class Likelihood(Op):
    """Gives the log likelihood of a flat array of rates and, from the same pass, its gradient.

    ``study`` is whatever holds the ``kernel``. It travels with every copy of the model.
    """

    def __init__(self, study: Any) -> None:
        self.study = study

    def make_node(self, *inputs: Any) -> Apply:
        (rates,) = map(pt.as_tensor_variable, inputs)
        return Apply(self, [rates], [pt.dscalar(), rates.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        with _ONE_AT_A_TIME:
            value, gradient = self.study.kernel(inputs[0])
        outputs[0][0], outputs[1][0] = np.array(value), gradient

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The likelihood has no second derivatives.")
        return [cotangents[0] * outputs[1]]


@numba_funcify.register(Likelihood)
def _for_numba(op: Likelihood, node: Apply, **options: Any) -> Any:
    """PyMC's own samplers call the kernel by way of Python. That is no cause for a warning."""
    with warnings.catch_warnings(action="ignore"):
        return generate_fallback_impl(op, node, **options)
