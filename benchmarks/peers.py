"""sparsebeam against each installable peer: same run, same data, one thread. Needs the extra `peers`.

Name some of the races to run only those. Each counts processor time, but `wire`, which needs an idle machine.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import contextlib
import datetime
import io
import json
import logging
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from speed import phaser, race

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import (
    SPEED_OF_LIGHT_M_S,
    ArrayModel,
    Detection,
    Dwell,
    Manifold,
    ModelError,
    Observation,
    SblEstimator,
    cramer_rao_deg,
    kalman,
)
from sparsebeam.dsp.solvers.l1 import weighted_l1
from sparsebeam.dsp.solvers.omp import omp
from sparsebeam.dsp.solvers.sbl import outer_products
from sparsebeam.dsp.tracking.particle_filter import ParticleBearingFilter
from sparsebeam.hal import Recorder, open_bench
from sparsebeam.tools.commands.track import track

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import SPARSEBEAM, gaussian, rms

LINE = Manifold(ArrayModel.line(16, SPEED_OF_LIGHT_M_S / 2e9), 1e9)


def compare(work, problems, ours, peers, accuracy, rounds=5):
    """Print a row for each peer. `peers` maps names to solvers, and `accuracy` describes a list of solutions."""
    solvers = [ours, *peers.values()]
    figures = [accuracy([solver(problem) for problem in problems]) for solver in solvers]
    contenders = [lambda s=solver: [s(problem) for problem in problems] for solver in solvers]
    times_s = race(contenders, rounds, time.process_time) / len(problems)
    for peer, time_s, figure in zip(peers, times_s[1:], figures[1:], strict=True):
        row(work, peer, times_s[0], time_s, f"{figures[0]}; {figure}")


def row(work, peer, ours_s, theirs_s, accuracy):
    print(
        f"| {work} | {peer} | {ours_s * 1e3:.3g} | {theirs_s * 1e3:.3g} | {theirs_s / ours_s:.3g} | {accuracy} |",
        flush=True,
    )


def two_sources(count):
    rng = np.random.default_rng(2026)
    truths_deg = np.array([10.0, 18.0]) + rng.uniform(-0.5, 0.5, (count, 2))
    arrivals = (np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(t)))) for t in truths_deg)
    return truths_deg, [a @ gaussian(rng, 2, 64) + 0.1**0.5 * gaussian(rng, 16, 64) for a in arrivals]


def angles():
    from doa_py.algorithm import root_music
    from doa_py.arrays import UniformLinearArray

    truths_deg, snapshots = two_sources(500)
    eye = np.eye(16, dtype=complex)
    array = UniformLinearArray(16, 0.15)
    bound_deg = rms([cramer_rao_deg(LINE, eye, 64, truth, 10.0) for truth in truths_deg])
    estimator = SblEstimator()
    ideal = ModelError()

    def ours(y):
        found = estimator.estimate(
            Observation.from_dwells([Dwell(eye, y)], model_error=ideal), LINE
        ).detections
        return [detection.azimuth_deg for detection in found]

    def accuracy(found):
        errors = [np.sort(f[:2]) - truth for f, truth in zip(found, truths_deg, strict=True)]
        return f"{rms(errors) / bound_deg:.2f} x the bound, count {np.mean([len(f) == 2 for f in found]):.1%}"

    peer = {"doa_py root-MUSIC": lambda y: root_music(y.conj(), 2, array, 1e9)}
    compare("16 elements to 2 angles", snapshots, ours, peer, accuracy)


def pursuit():
    import pylops

    rng = np.random.default_rng(0)
    problems = []
    truths = []
    for _ in range(30):
        a = gaussian(rng, 64, 512)
        x = np.zeros(512, complex)
        x[rng.choice(512, 5, replace=False)] = np.exp(2j * np.pi * rng.random(5))
        a /= np.linalg.norm(a, axis=0)
        problems.append((a, a @ x))
        truths.append(x)

    def spread(support, coefficients):
        x = np.zeros(512, complex)
        x[support] = coefficients
        return x

    def plain(problem):
        """It conjugates only the residual, as ours does. Conjugating the matrix would copy it at every step."""
        a, y = problem
        support = []
        residual = y
        for _ in range(5):
            support.append(np.argmax(np.abs(residual.conj() @ a)))
            coefficients = np.linalg.lstsq(a[:, support], y)[0]
            residual = y - a[:, support] @ coefficients
        return spread(support, coefficients)

    def by_pylops(problem):
        operator = pylops.MatrixMult(problem[0], dtype="complex128")
        return pylops.optimization.sparsity.omp(operator, problem[1], niter_outer=5, sigma=1e-10)[0]

    compare(
        "Complex OMP, 64 x 512",
        problems,
        lambda problem: spread(*omp(*problem, 5, 0.0, False)),
        {"NumPy": plain, "pylops": by_pylops},
        lambda found: f"error {np.abs(np.subtract(found, truths)).max():.0e}",
        rounds=15,
    )


def l1():
    """Each solver gives the norm of x and that of the residual."""
    import cvxpy
    import spgl1

    a = np.exp(1j * np.pi * np.outer(np.arange(16), np.sin(np.radians(np.arange(-90, 91))))) / 4
    sigma = 2.4**0.5  # 1.5 times the noise's energy
    problems = [np.ascontiguousarray(y[:, 0]) for y in two_sources(30)[1]]
    x = cvxpy.Variable(181, complex=True)
    data = cvxpy.Parameter(16, complex=True)
    program = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm1(x)), [cvxpy.norm2(a @ x - data) <= sigma])

    def norms(amplitudes, y):
        return np.abs(amplitudes).sum(), np.linalg.norm(a @ amplitudes - y)

    def by_cvxpy(y):
        data.value = y
        program.solve(solver="CLARABEL")
        return norms(x.value, y)

    def by_weighted_l1(y):
        covariance = np.outer(y, y.conj())[None]
        found = weighted_l1(
            outer_products(a[None]), covariance, np.ones(1), np.ones(181), noise_bound=sigma**2
        )
        return found.norms.sum(), found.residual_energy**0.5

    def accuracy(found):
        objectives, residuals = np.transpose(found)
        off = np.abs(objectives - best) / np.maximum(best, 1e-3)
        return f"objective {off.max():.2%} off, residual {max(residuals.max() / sigma - 1, 0):.2%} over"

    best = np.array([by_cvxpy(y)[0] for y in problems])
    peers = {"spgl1": lambda y: norms(spgl1.spg_bpdn(a, y, sigma)[0], y), "cvxpy": by_cvxpy}
    compare("Complex ℓ1, 16 x 181", problems, by_weighted_l1, peers, accuracy)


def filters():
    """The Kalman core at the size of six carriers. Both sides evaluate the model in NumPy."""
    from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

    rng = np.random.default_rng(0)
    weights = kalman.sigma_weights(36, 0.1)
    f = np.eye(36) + 0.01 * rng.standard_normal((36, 36))
    c = 0.1 * rng.standard_normal((4, 36))
    q = 0.01 * np.eye(36)
    r = 0.1 * np.eye(4)
    p = np.eye(36)
    problems = [(rng.standard_normal(36), rng.uniform(-1, 1, 4)) for _ in range(100)]
    ekf = ExtendedKalmanFilter(36, 4)
    ukf = UnscentedKalmanFilter(
        36, 4, 1.0, lambda x: np.sin(c @ x), lambda x, _: f @ x, MerweScaledSigmaPoints(36, 0.1, 2, 0)
    )
    ekf.F = f
    ekf.Q = ukf.Q = q
    ekf.R = ukf.R = r

    def measure(x):
        return np.sin(c @ x)

    def jacobian(x):
        return np.cos(c @ x)[:, None] * c

    def our_ekf(problem):
        x, covariance = kalman.predict(problem[0], p, f, q)
        return kalman.update(x, covariance, problem[1] - measure(x), jacobian(x), r)[0]

    def our_ukf(problem):
        x, covariance = kalman.unscented_predict(
            kalman.sigma_points(problem[0], p, weights) @ f.T, weights, q
        )
        points = kalman.sigma_points(x, covariance, weights)
        measured = np.sin(points @ c.T)
        return kalman.unscented_update(
            x, covariance, problem[1] - weights.mean @ measured, points, measured, weights, r
        )[0]

    def theirs(peer, *model):
        def step(problem):
            peer.x, peer.P = problem[0].copy(), p.copy()
            peer.predict()
            peer.update(problem[1], *model)
            return peer.x

        return step

    for name, ours, peer in (
        ("EKF step, 36 states", our_ekf, theirs(ekf, jacobian, measure)),
        ("UKF step, 36 states", our_ukf, theirs(ukf)),
    ):
        reference = np.array([peer(problem) for problem in problems])
        compare(
            name,
            problems,
            ours,
            {"filterpy": peer},
            lambda found, reference=reference: f"differs by {np.abs(found - reference).max():.0e}",
            rounds=15,
        )


def particles():
    """Both are bootstrap filters of a bearing in two angles: 4 states and 2 measurements.

    Both resample systematically, when the effective number of particles falls under two thirds.
    """
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.particle import ParticlePredictor
    from stonesoup.resampler.particle import ESSResampler
    from stonesoup.types.array import StateVector, StateVectors
    from stonesoup.types.detection import Detection as Measurement
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import ParticleState
    from stonesoup.updater.particle import ParticleUpdater

    rng = np.random.default_rng(0)
    steps = 200
    dt_s = 0.1
    f, q = kalman.constant_rate(dt_s, 2.0, 2)
    truth = [np.zeros(4)]
    for _ in range(steps):
        truth.append(f @ truth[-1] + rng.multivariate_normal(np.zeros(4), q))
    seen = np.array(truth)[:, ::2] + 0.5 * rng.standard_normal((steps + 1, 2))
    sensor = LinearGaussian(4, (0, 2), 0.25 * np.eye(2))
    start = datetime.datetime(2026, 1, 1)
    predictor = ParticlePredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(2.0)] * 2, seed=0))
    updater = ParticleUpdater(sensor, resampler=ESSResampler(threshold=667))

    def ours():
        model = ParticleBearingFilter(2.0, 1.0, 15.0, 0.05, 1000, "bootstrap", rng)
        state = model.start(Detection(*seen[0], 0.5, 10.0, 0.5))
        for angles_deg in seen[1:].tolist():
            state = model.update(model.predict(state, dt_s), Detection(*angles_deg, 0.5, 10.0, 0.5), ())
            yield state.mean[::2]

    def theirs():
        cloud = [[seen[0, 0]], [0], [seen[0, 1]], [0]] + [[0.5], [1], [0.5], [1]] * rng.standard_normal(
            (4, 1000)
        )
        state = ParticleState(StateVectors(cloud), log_weight=np.full(1000, -np.log(1000)), timestamp=start)
        for k, angles_deg in enumerate(seen[1:], start=1):
            now = start + datetime.timedelta(seconds=k * dt_s)
            measurement = Measurement(StateVector(angles_deg), timestamp=now, measurement_model=sensor)
            state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=now), measurement))
            yield np.ravel(state.mean)[::2]

    errors = [rms(np.array(list(run()), float) - np.array(truth)[1:, ::2]) for run in (ours, theirs)]
    times_s = race([lambda: list(ours()), lambda: list(theirs())], 7, time.process_time) / steps
    row(
        "Particle step, 1,000",
        "Stone Soup",
        *times_s,
        "; ".join(f"RMSE {error:.2f}°" for error in errors),
    )


def replay(frames=200):
    """No peer reads a combiner's recording, so the yardstick is the time that its samples last."""
    truth_deg = [-21.4, 13.4]
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        with Recorder(phaser(truth_deg), Path(folder, "run")) as recorder:
            list(DirectionFinder(recorder).run(frames))

        def ours():
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
                track(str(recorder.paths[0]), json_lines=True)

        ours()
        (ours_s,) = race([ours], 5, time.process_time) / frames
    setup = recorder.setup
    lasts_s = setup.dwells * setup.samples / setup.sample_rate_hz
    lines = map(json.loads, printed.getvalue().splitlines()[:frames])
    errors = [np.sort([d["azimuth_deg"] for d in line["detections"][:2]]) - truth_deg for line in lines]
    row(
        "`track --json`, a frame",
        "The time that its samples last",
        ours_s,
        lasts_s,
        f"RMSE {rms(errors):.2f}°",
    )


def wire(frames=20):
    """The emulator has a process of its own, as a board would."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        command = [*SPARSEBEAM, "emulate", "phaser", "--bench-out", path]
        with (
            subprocess.Popen(command, stderr=subprocess.DEVNULL) as emulator,
            contextlib.ExitStack() as stack,
        ):
            stack.callback(emulator.terminate)
            while not path.exists() and emulator.poll() is None:
                time.sleep(0.1)
            finder = DirectionFinder(bench := stack.enter_context(open_bench(path)))
            settings = [np.array([d.phi for d in result.dwells]) for result in finder.run(frames)]
            loops = [
                lambda overlap=overlap: list(finder.run(frames, overlap=overlap)) for overlap in (True, False)
            ]
            *ours_s, bare_s = race([*loops, lambda: [bench.acquire(phi) for phi in settings]], 21) / frames
    for work, time_s in zip(("Emulated Phaser, `--overlap`", "The same, in turn"), ours_s, strict=True):
        row(work, "Bare set and capture", time_s, bare_s, "")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print("| Work | Against | Ours, ms | Theirs, ms | Times faster | Accuracy: ours; theirs |")
    print("| --- " * 6 + "|")
    for contest in (angles, pursuit, l1, filters, particles, replay, wire):
        if contest.__name__ in sys.argv[1:] or not sys.argv[1:]:
            contest()
