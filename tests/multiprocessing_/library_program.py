"""Uses pools and queues through other libraries, and never names armsync. See test_libraries.py."""

import asyncio
import multiprocessing
import sys
from multiprocessing.reduction import ForkingPickler
from unittest import mock

import numpy as np


def bowl(point):
    return float(np.sum((point - 1) ** 2))


def likelihood(point):
    return -bowl(point)


async def square(number):
    return number**2


def log_from_a_child(logger, number):
    logger.info("child {}", number)
    logger.complete()


def own_queue(number):
    queue = multiprocessing.Queue()
    queue.put(number)
    return queue.get()


def with_scipy():
    from scipy.optimize import differential_evolution

    found = differential_evolution(
        bowl, [(-5, 5)] * 3, rng=1, workers=2, updating="deferred", maxiter=30
    )
    return found.x.tolist(), found.nfev


def with_emcee():
    import emcee

    np.random.seed(1)
    with multiprocessing.Pool(2) as pool:
        sampler = emcee.EnsembleSampler(8, 2, likelihood, pool=pool)
        sampler.run_mcmc(np.random.rand(8, 2), 50)
    return sampler.get_chain().sum()


def with_loguru():
    from loguru import logger

    lines, context = [], multiprocessing.get_context()
    logger.remove()
    logger.add(lines.append, format="{message}", enqueue=True, context=context)
    children = [context.Process(target=log_from_a_child, args=(logger, n)) for n in range(3)]
    for step in context.Process.start, context.Process.join:
        [*map(step, children)]
    logger.remove()
    return sorted(lines)


def with_mpire():
    from mpire import WorkerPool

    with WorkerPool(2, start_method=sys.argv[1]) as pool:
        return sum(pool.map(abs, range(-500, 0))), sum(pool.imap_unordered(abs, range(9)))


def with_aiomultiprocess():
    import aiomultiprocess

    async def main():
        async with aiomultiprocess.Pool(2) as pool:
            return sum(await pool.map(square, range(200)))

    aiomultiprocess.set_start_method(sys.argv[1])
    return asyncio.run(main())


def with_joblib():
    from joblib import Parallel, delayed

    tasks = [delayed(own_queue)(number) for number in range(6)]
    return [Parallel(2, backend=backend)(tasks) for backend in ("loky", "multiprocessing")]


def with_dill():
    import dill

    with (
        mock.patch.multiple(ForkingPickler, dumps=dill.dumps, loads=dill.loads),
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        return pool.map(lambda number: number + 1, range(3))


def with_cloudpickle():
    import cloudpickle

    with (
        mock.patch.object(ForkingPickler, "dumps", cloudpickle.dumps),
        multiprocessing.Pool(1) as pool,
    ):
        return pool.map(lambda number: number + 1, range(3))


if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    for name, use in dict(globals()).items():
        if name.startswith("with_"):
            print(name, use(), flush=True)
    print(hasattr(multiprocessing.Queue(), "_armsync"))
