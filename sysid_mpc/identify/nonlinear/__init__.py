"""Nonlinear models, fitted by their simulation error, in competition with the best linear one."""
