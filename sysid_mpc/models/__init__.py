"""Immutable models, and what can be read from them."""

from sysid_mpc.models.arx import ArxModel
from sysid_mpc.models.block_oriented import BlockOrientedModel
from sysid_mpc.models.fit_info import FitInfo, Pair, Ranked
from sysid_mpc.models.linear_system import realize
from sysid_mpc.models.model import Model, Uncertainty, common_fields, rescale
from sysid_mpc.models.noise import Noise, white_noise
from sysid_mpc.models.nonlinear import NonlinearModel, tangent
from sysid_mpc.models.nonlinear_state_space import NonlinearStateSpace
from sysid_mpc.models.process import ProcessModel
from sysid_mpc.models.realization import Realization
from sysid_mpc.models.state_space import StateSpace
from sysid_mpc.models.step_response import StepResponseModel
from sysid_mpc.models.transfer_function import TransferFunctionModel

__all__ = [
    "ArxModel",
    "BlockOrientedModel",
    "FitInfo",
    "Model",
    "Noise",
    "NonlinearModel",
    "NonlinearStateSpace",
    "Pair",
    "ProcessModel",
    "Ranked",
    "Realization",
    "StateSpace",
    "StepResponseModel",
    "TransferFunctionModel",
    "Uncertainty",
    "common_fields",
    "realize",
    "rescale",
    "tangent",
    "white_noise",
]
