"""with_diffrax.py MODEL SOLVER STEPS PATHS: the states at t = 1, under jit and vmap.

It then solves once more, and prints the seconds that takes with nothing left to compile.
"""

import sys
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

# The Stratonovich drift, the noise matrix and the start.
MODELS = {
    "scalar": (lambda t, y, _: jnp.sin(y) - y**3, lambda t, y, _: jnp.cos(y)[:, None], [0.5]),
    "oscillator": (
        lambda t, y, _: jnp.array([y[1], y[0] - y[0] ** 3 - y[1]]),
        lambda t, y, _: jnp.array([[0.0], [1.0]]),
        [1.0, 0.0],
    ),
    "pair": (
        lambda t, y, _: -y,
        lambda t, y, _: jnp.diag(jnp.array([jnp.cos(y[1]), jnp.sin(y[0])])),
        [1.0, 0.5],
    ),
}
DRIVERS = {"scalar": 1, "oscillator": 1, "pair": 2}
# Those of the highest order for each model, and the cheapest.
SOLVERS = {
    "scalar": ("Heun", "GeneralShARK", "SPaRK", "SlowRK"),
    "oscillator": ("Heun", "ShARK", "SRA1", "QUICSORT"),
    "pair": ("Heun", "GeneralShARK", "SPaRK"),
}


def levy_area(solver):
    if solver == "QUICSORT":
        return diffrax.SpaceTimeTimeLevyArea
    return diffrax.BrownianIncrement if solver == "Heun" else diffrax.SpaceTimeLevyArea


def shape(name, solver):
    return () if solver == "QUICSORT" else (DRIVERS[name],)


class Given(diffrax.AbstractBrownianPath):
    """Equal steps of a known path: its increments, and its areas with time, by step."""

    values: jax.Array
    levy_area: type
    t0 = 0.0
    t1 = 1.0

    def evaluate(self, t0, t1=None, left=True, use_levy=False):
        increment, *areas = self.values[:, jnp.round(t0 * self.values.shape[1]).astype(int)]
        if not use_levy:
            return increment
        count = (diffrax.BrownianIncrement, diffrax.SpaceTimeLevyArea, self.levy_area)
        return self.levy_area(t1 - t0, increment, *areas[: count.index(self.levy_area)])


def solve(name, solver, steps, path):
    drift, diffusion, start = MODELS[name]
    terms, y0 = (diffrax.ODETerm(drift), diffrax.ControlTerm(diffusion, path)), jnp.array(start)
    if solver == "QUICSORT":  # dv = -gamma v dt - u f'(x) dt + sqrt(2 gamma u) dW
        gamma, u, y0 = jnp.array(1.0), jnp.array(0.5), tuple(y0)
        terms = (
            diffrax.UnderdampedLangevinDriftTerm(gamma, u, lambda x, _: 2 * (x**3 - x)),
            diffrax.UnderdampedLangevinDiffusionTerm(gamma, u, path),
        )
    solution = diffrax.diffeqsolve(
        diffrax.MultiTerm(*terms),
        getattr(diffrax, solver)(),
        0.0,
        1.0,
        1 / steps,
        y0,
        adjoint=diffrax.ForwardMode(),
        max_steps=steps + 1,
    )
    return jnp.array(solution.ys).ravel()


def along(name, solver, values):
    """`values` is by kind (W, H, K), driver, step and path."""

    def one(own):
        own = own.swapaxes(1, 2).reshape(3, -1, *shape(name, solver))
        return solve(name, solver, own.shape[1], Given(own, levy_area(solver)))

    return np.asarray(jax.jit(jax.vmap(one, in_axes=3))(values)).T


def main(name, solver, steps, paths):
    def one(key):
        path = diffrax.UnsafeBrownianPath(shape(name, solver), key, levy_area(solver))
        return solve(name, solver, int(steps), path)

    keys, solve_all = jax.random.split(jax.random.key(0), int(paths)), jax.jit(jax.vmap(one))
    np.save("ends.npy", np.asarray(solve_all(keys)))
    start = time.perf_counter()
    solve_all(keys).block_until_ready()
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
