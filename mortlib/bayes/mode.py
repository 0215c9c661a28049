"""The centre of the posterior and its curvature there: the Laplace approximation, and NUTS's coordinates."""

from __future__ import annotations

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from mortlib.bayes.compiling import compiled
from mortlib.bayes.effects import Effect
from mortlib.bayes.series import coefficients
from mortlib.bayes.target import Frame, Target

_ROUNDS = 25
# The search ends when a round moves the point by less than this many posterior standard deviations.
_SETTLED = 0.2
# The precision with which one round ties the scales to where it began. It has no effect on where they end.
_LEASH = 2.0


class Mode:
    """The point `centre` in the axes `frames`, and for each block a `root` of its covariance.

    The joint mode of values and scales is at the bottom of the funnel, where a scale is zero. So the scales are
    first held fixed, and then move only in frames whose Jacobian accounts for the volume that they enclose.
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        self.frames = {effect.name: _plain_frame(effect) for effect in target.effects}
        self.centre = np.zeros((target.count, target.width))
        for name, frame in self.frames.items():
            if (place := target.places[name, "log_sigma"]).stop > place.start:
                self.centre[:, place] = frame.log_sigma.reshape(target.count, -1)
        self.constants = jax.device_put(target.constants)
        self._arguments = jax.device_put(self.frames), self.constants
        self._slope = compiled(jax.value_and_grad(target.potential), self.centre, *self._arguments)
        self.converged = False

    def slope(self, coordinates: NDArray) -> tuple[float, NDArray]:
        """The potential and its gradient."""
        value, gradient = self._slope(coordinates, *self._arguments)
        return float(value), np.asarray(gradient)

    def search(self) -> Mode:
        latent = self.target.latent
        leash = np.diag(np.arange(self.target.width) >= latent) * _LEASH
        curvature = self.hessian()
        held = np.zeros((*self.centre.shape, latent))
        held[:, :latent] = _root(curvature[:, :latent, :latent], 1e-6)
        self._descend(held)
        curvature = self.hessian()
        for _ in range(_ROUNDS):
            self._reframe(_root(curvature[:, :latent, :latent], 1e-6))
            moved = self._descend(_root(self.hessian() + leash, 0.1))
            curvature = self.hessian()
            if moved < _SETTLED:
                self.converged = True
                break
        self.curvature, self.root = curvature, _root(curvature, 0.1)
        return self

    def hessian(self, step: float = 1e-5) -> NDArray:
        """Each block's second derivatives, by central differences: these need no second compilation."""
        count, width = self.centre.shape
        # Only the causes of one population are tied by the likelihood, so other blocks are moved together.
        setting = self.target.setting
        groups = setting.blocks.get("cause", 1) if setting.structure.family == "multinomial" else 1
        found = np.empty((count, width, width))
        for group, place in np.ndindex(groups, width):
            shift = np.zeros((count, width))
            shift[group::groups, place] = step
            change = self.slope(self.centre + shift)[1] - self.slope(self.centre - shift)[1]
            found[group::groups, place] = change[group::groups] / (2 * step)
        return (found + found.swapaxes(1, 2)) / 2

    def _descend(self, root: NDArray) -> float:
        """Go downhill along the columns of `root`, and say how far."""
        start, latent = self.centre, self.target.latent
        height = self.slope(start)[0]

        def objective(white: NDArray) -> tuple[float, NDArray]:
            change = (root @ white.reshape(len(root), -1, 1))[..., 0]
            value, gradient = self.slope(start + change)
            if not np.isfinite(value + gradient.sum()):
                return 1e12, np.zeros_like(white)
            change[:, :latent] = 0
            value += _LEASH / 2 * (change**2).sum() - height
            return value, ((gradient + _LEASH * change)[:, None] @ root).ravel()

        options = {"maxiter": 200, "gtol": 1e-3, "ftol": 1e-8}
        white = minimize(objective, np.zeros(root[:, 0].size), jac=True, method="L-BFGS-B", options=options).x
        white = white.reshape(len(root), -1, 1)
        self.centre = start + (root @ white)[..., 0]
        return float(np.linalg.norm(white, axis=1).max())

    def _reframe(self, root: NDArray) -> None:
        """Move every frame to the centre, given a root of the values' covariance with the scales held."""
        target = self.target
        for effect in target.effects:
            frame, place = self.frames[effect.name], target.places[effect.name, "values"]
            point = target.point(effect, self.centre, frame)
            origin, axes = point.values.reshape(frame.origin.shape), frame.axes
            tighter = np.expm1(2 * (frame.log_sigma - point.log_sigma))[:, None]
            axes = axes / np.sqrt(1 + frame.share * tighter)[:, None]
            rows = root[:, place].reshape(len(origin), axes.shape[-1], root.shape[-1])
            axes = axes @ np.linalg.cholesky(rows @ rows.swapaxes(1, 2))
            ar, ma = coefficients(point.ar * effect.lags("ar")), -coefficients(point.ma * effect.lags("ma"))
            precision = effect.precision(ar, ma) * np.exp(-2 * point.log_sigma)[:, None, None]
            share, turn = np.linalg.eigh(axes.swapaxes(1, 2) @ precision @ axes)
            axes = axes @ turn
            pull = (origin[:, None] @ precision @ axes)[:, 0]
            self.frames[effect.name] = Frame(origin, axes, share.clip(0, 1), pull, point.log_sigma.copy())
            self.centre[:, place] = 0
        self._arguments = jax.device_put(self.frames), self.constants


def _plain_frame(effect: Effect) -> Frame:
    """The constrained values themselves as coordinates, and the scale that their start suggests."""
    origin = effect.start.reshape(len(effect.start), -1)
    none = np.zeros((len(origin), 0))
    squares = np.einsum("ui,uij,uj->u", origin, effect.precision(none, none), origin)
    sigma = np.sqrt(np.maximum(squares, 0) / np.maximum(effect.n_shocks, 1))
    sigma = np.where(sigma > 1e-6, sigma, 0.05) if effect.learns_scale else np.full(len(origin), effect.scale)
    still = np.zeros((len(origin), effect.basis.shape[-1]))
    return Frame(origin, effect.basis, still, still, np.log(sigma))


def _root(hessian: NDArray, floor: float) -> NDArray:
    """A root of the inverse, with any negative or vanishing curvature made positive."""
    curvature, axes = np.linalg.eigh(hessian)
    return (axes / np.sqrt(np.maximum(np.abs(curvature), floor))[:, None]) @ axes.swapaxes(1, 2)
