"""A pool that loses a worker to SIGKILL and carries on.

Only the task that the worker had fails, and this program submits it again. The standard library's
pool would wait for its result for ever.
"""

import os
import signal

import armsync
import armsync.multiprocessing as mp

WORKERS, JOBS = 3, 200


def square(number: int, kills: armsync.AtomicInt) -> int:
    if number == JOBS // 2 and kills.fetch_add(1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


if __name__ == "__main__":
    kills, squares = armsync.AtomicInt(), []
    with mp.Pool(WORKERS) as pool:
        results = [pool.apply_async(square, (number, kills)) for number in range(JOBS)]
        for number, result in enumerate(results):
            try:
                squares.append(result.get())
            except mp.pool.WorkerDiedError as error:
                print(f"job {number}: {error}; submitting it again")
                squares.append(pool.apply(square, (number, kills)))

    assert squares == [number**2 for number in range(JOBS)] and kills.load() == 2
    print(f"{len(squares)} jobs done")
