"""Module paths of earlier releases. Each imports as the very module that took its place."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "calibration.adi_pickles": "calibration.file.adi_pickles",
    "calibration.applied": "calibration.chain",
    "calibration.calibration": "calibration.file.calibration",
    "calibration.covariance_calibration": "calibration.solvers.covariance",
    "calibration.gain_fit": "calibration.solvers.gain_fit",
    "calibration.manifold_fit": "calibration.solvers.manifold_fit",
    "calibration.sightings": "calibration.measure.references",
    "calibration.signatures": "calibration.measure.signatures",
    "calibration.solve": "calibration.solvers.reference",
    "calibration.solve_sweep": "calibration.solvers.sweep",
    "calibration.solvers.solving": "calibration.solvers.methods",
    "calibration.state_sweep": "calibration.measure.state_sweep",
    "calibration.state_tables": "calibration.file.state_tables",
    "calibration.stored": "calibration.file.stored",
    "calibration.verdict": "calibration.solvers.verdict",
    "controllers.doctor_checks": "controllers.doctor.checks",
    "controllers.doctor_direction": "controllers.doctor.direction",
    "controllers.doctor_probe": "controllers.doctor.probe",
    "dsp.adaptive_grid": "dsp.geometry.adaptive_grid",
    "dsp.angles": "dsp.geometry.angles",
    "dsp.array": "dsp.geometry.array",
    "dsp.band": "dsp.signals.band",
    "dsp.baselines": "dsp.estimation.baselines",
    "dsp.basis_pursuit": "dsp.solvers.basis_pursuit",
    "dsp.bearing_filters": "dsp.tracking.bearing_filters",
    "dsp.bound": "dsp.fitting.bound",
    "dsp.carrier": "dsp.carriers.estimator",
    "dsp.carrier_array": "dsp.carriers.array",
    "dsp.carrier_filter": "dsp.carriers.filter",
    "dsp.carrier_fit": "dsp.carriers.fit",
    "dsp.carrier_start": "dsp.carriers.start",
    "dsp.clutter": "dsp.signals.clutter",
    "dsp.design": "dsp.phi_design.matrices",
    "dsp.designers": "dsp.phi_design.designers",
    "dsp.estimate": "dsp.estimation.estimate",
    "dsp.estimation.survey": "dsp.estimation.per_signal",
    "dsp.estimators": "dsp.estimation.sparse",
    "dsp.field": "dsp.geometry.field",
    "dsp.fit": "dsp.fitting.fit",
    "dsp.fitting.extensions": "dsp.fitting.moves",
    "dsp.fitting.growth": "dsp.fitting.search",
    "dsp.fitting.newcomers": "dsp.fitting.moves.source",
    "dsp.fitting.prices": "dsp.fitting.penalty",
    "dsp.fitting.turns": "dsp.fitting.starts",
    "dsp.kalman": "dsp.tracking.kalman",
    "dsp.l1": "dsp.solvers.l1",
    "dsp.likelihood": "dsp.fitting.likelihood",
    "dsp.manifold": "dsp.geometry.manifold",
    "dsp.network": "dsp.geometry.network",
    "dsp.observation": "dsp.signals.observation",
    "dsp.omp": "dsp.solvers.omp",
    "dsp.particle_filter": "dsp.tracking.particle_filter",
    "dsp.pictures": "dsp.estimation.pictures",
    "dsp.prior": "dsp.geometry.prior",
    "dsp.refine": "dsp.fitting.refine",
    "dsp.report": "dsp.estimation.report",
    "dsp.samp": "dsp.solvers.samp",
    "dsp.sbl": "dsp.solvers.sbl",
    "dsp.selection": "dsp.fitting.selection",
    "dsp.signals.cutting": "dsp.signals.segmentation",
    "dsp.signals.piece": "dsp.signals.segment",
    "dsp.signals.plane": "dsp.signals.spectra",
    "dsp.spectrum": "dsp.signals.spectrum",
    "dsp.track_manager": "dsp.tracking.track_manager",
    "dsp.tracker": "dsp.tracking.tracker",
    "dsp.uncertainty": "dsp.fitting.uncertainty",
    "dsp.waveforms": "dsp.signals.waveforms",
    "hal.clocks": "hal.devices.clocks",
    "hal.element_patterns": "hal.patterns",
    "hal.files": "hal.disk.files",
    "hal.hardware": "hal.opening.hardware",
    "hal.lab_tables": "hal.tables.columns",
    "hal.live": "hal.benches.live",
    "hal.mock.bench": "hal.opening.mock",
    "hal.radar_sections": "hal.config.radar_sections",
    "hal.recovery": "hal.devices.recovery",
    "hal.samples": "hal.benches.samples",
    "hal.sections": "hal.config.sections",
    "hal.software_combiner": "hal.benches.software_combiner",
    "hal.state_files": "hal.tables.state_files",
    "hal.visa.table_shifter": "hal.visa.table_bank",
    "hal.writing": "hal.disk.writing",
    "tools.batch": "tools.commands.batch",
    "tools.batch_rows": "tools.commands.batch_rows",
    "tools.benches": "tools.commands.benches",
    "tools.calibrate": "tools.commands.calibrate",
    "tools.calibrate_display": "tools.display.calibrate",
    "tools.calibrate_run": "tools.commands.calibrate_run",
    "tools.console": "tools.display.console",
    "tools.doctor": "tools.commands.doctor",
    "tools.emulate": "tools.commands.emulate",
    "tools.facts": "tools.display.facts",
    "tools.files": "tools.commands.files",
    "tools.options": "tools.commands.options",
    "tools.plan": "tools.commands.plan",
    "tools.plot": "tools.commands.plot",
    "tools.radar": "tools.commands.radar",
    "tools.radar_display": "tools.display.radar",
    "tools.reproduce.intervals": "dsp.intervals",
    "tools.sense": "tools.commands.sense",
    "tools.sense_display": "tools.display.sense",
    "tools.track": "tools.commands.track",
    "tools.track_display": "tools.display.track",
    "tools.track_summary": "tools.display.track_summary",
    "tools.wiring": "tools.commands.wiring",
}
MOVED = {f"sparsebeam.{old}": f"sparsebeam.{new}" for old, new in _MOVED.items()}


class OldPathFinder(MetaPathFinder, Loader):
    """Answers an import of an old path, and loads nothing before that."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever stands in `sys.modules` once this has run.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def keep_old_attributes(package_name: str) -> None:
    """Let a package give its moved modules as attributes too. Call it last in the package's `__init__`."""
    namespace = vars(sys.modules[package_name])

    def old_module(name: str) -> ModuleType:
        if f"{package_name}.{name}" not in MOVED:
            raise AttributeError(f"module {package_name!r} has no attribute {name!r}")
        return import_module(f"{package_name}.{name}")

    namespace["__getattr__"] = old_module
    # Importing a module rebinds its name in the package. Where a function has that name, the
    # module is entered beforehand, so that the function keeps it.
    for old, new in MOVED.items():
        parent, _, name = old.rpartition(".")
        if parent == package_name and name in namespace:
            sys.modules[old] = import_module(new)
