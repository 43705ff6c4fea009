"""How often the ranges that ``identify`` fits to synthetic step tests hold the true values.

    python -m benchmarks.step_tests [--tests 100] [--first 0] [--richer]

The case names only the inputs and outputs. A test counts if every value of every channel lies in its range; of an
absent channel, that is a gain of zero. The plants are of first order with dead time, up to 3 by 3. With ``--richer``
they are single loops of second order, with a lead or an integrator, and the form must be found too.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ampc_pyomo import TransferPlant, identify

_NEEDED = 0.95


def step_test(seed: int, richer: bool = False, most: int = 3) -> tuple[TransferPlant, pd.DataFrame]:
    """A plant, and a log with normal or uniform noise of 0.5 to 5 %. Most have a slow load; some start unsettled."""
    random = np.random.default_rng(seed)
    p, m = (1, 1) if richer else random.integers(1, most + 1, 2)
    outputs, inputs, period = [f"y{i + 1}" for i in range(p)], [f"u{j + 1}" for j in range(m)], random.uniform(0.5, 10)
    entries = {output: {} for output in outputs}
    for i, j in np.ndindex(p, m):
        if (main := i % m == j or j % p == i) or random.random() < 0.7:
            gain = random.uniform(0.7, 2) * random.choice([-1, 1]) * (1.0 if main else 0.4)
            lag, delay = period * random.uniform(3, 15), period * random.uniform(0, 8)
            entries[outputs[i]][inputs[j]] = {"gain": gain, "time_constant": lag, "dead_time": delay}
    if richer:
        entries["y1"]["u1"] |= [
            {"damping": random.uniform(0.25, 1.1)},
            {"lead": lag * random.uniform(1.5, 3)},
            {"lead": -lag * random.uniform(0.5, 1.5), "damping": random.uniform(1, 1.3)},
            {"gain": gain / (30 * period), "integrating": True},
        ][seed % 4]
    plant, skipped = TransferPlant(inputs, outputs, period, entries), random.choice([0, 0, 30])
    samples = skipped + int(random.integers(150, 300) + 60 * m)
    held = np.zeros((samples, m))
    for course in held.T:
        for k, step in enumerate(random.integers(15, 60, 40).cumsum()):
            course[step:] = (-1) ** k * random.uniform(0.3, 1)
    process = plant.process(np.zeros(0), np.zeros((1, 0)), np.zeros((samples + 1, 0)))
    true = np.array([process.start, *(process.advance(k, None, u, None) for k, u in enumerate(held[:-1]))])
    noise = random.normal(size=true.shape) if random.random() < 0.5 else random.uniform(-1.7, 1.7, true.shape)
    wander = lfilter([0.2], [1, -0.98], random.normal(size=true.shape), axis=0)
    wave = np.sin(np.arange(samples)[:, None] / random.uniform(30, 100, p) + random.uniform(0, 6, p))
    load = [0.0, wander, wave][random.integers(3)] * random.uniform(0.01, 0.06)
    values = np.hstack([held, true + load + random.uniform(0.005, 0.05) * noise]) + random.uniform(-50, 50, m + p)
    log = pd.DataFrame(values[skipped:], columns=[*inputs, *outputs])
    return plant, log.assign(time=period * np.arange(len(log)))


def judged(seed: int, richer: bool = False, most: int = 3) -> tuple[list[str], list[float], bool]:
    """The values that lie outside their ranges, the gains' half-widths as shares of them, and if the case starts."""
    plant, log = step_test(seed, richer, most)
    fit = identify({"inputs": plant.inputs, "outputs": plant.outputs}, log)
    true = {f"{output}.{source}.gain": 0.0 for output in plant.outputs for source in plant.inputs}
    true |= {f"{c.output}.{c.source}.{key}": value.nominal for c in plant.channels for key, value in c.values.items()}
    ranges = dict.fromkeys(true, (np.inf, -np.inf)) | dict(fit.ranges)
    missed = [name for name, value in true.items() if not ranges[name][0] <= value <= ranges[name][1]]
    widths = [np.ptp(fit.ranges[name]) / 2 / abs(value) for name, value in true.items() if "gain" in name and value]
    return missed, widths, fit.case is not None and not any("does not start" in caution for caution in fit.cautions)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tests", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--richer", action="store_true")
    options, held, started, widths = parser.parse_args(), 0, 0, []
    warnings.simplefilter("ignore", UserWarning)
    for seed in range(options.first, options.first + options.tests):
        missed, shares, starts = judged(seed, options.richer)
        held, started, widths = held + (not missed), started + starts, widths + shares
        if missed or not starts:
            print(f"seed {seed}: misses {missed}{'' if starts else ', and its case does not start'}", flush=True)
    print(f"{held} of {options.tests} tests hold every true value, and {started} of their cases start")
    print(f"The median gain is known to ±{np.median(widths):.1%}, and nine in ten to ±{np.quantile(widths, 0.9):.1%}")
    return int(held < _NEEDED * options.tests)


if __name__ == "__main__":
    sys.exit(main())
