"""Released names that have moved, and where they are today.

Programs import these names, configs give them as `_target_`, and `stages.pt` stores them as class
paths. All three go through Python's import system, so one import hook serves them all.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# A released module -> the modules that hold its names today, separated by spaces.
# A released "module:name" that was renamed, or that left its module -> today's "module:name".
ALIASES = {
    "adaptation.overlap": "data.overlap",
    "cli.configured:CONF": "configuration.settings:CONF",
    "cli.sweeps": "configuration.launch",
    "data.armbands": "data.datasets.armbands",
    "data.cohort": "reaching.assessment.cohort",
    "data.cutting:runs": "io.resampling:constant_stretches",
    "data.cutting:with_repetitions": "data.trials:with_repetitions",
    "data.directions": "reaching.directions",
    "data.flexemg": "data.datasets.flexemg",
    "data.hand": "reaching.hand",
    "data.launches": "reaching.assessment.person",
    "data.launches:Launches": "reaching.assessment.person:PersonActivity",
    "data.launches:launches_of": "reaching.assessment.person:measure_activity",
    "data.ninapro": "data.datasets.ninapro",
    "data.onsets": "reaching.onsets",
    "data.reaches": "reaching.reaches",
    "data.trials:named": "data.trial:named",
    "decoder.evidence": "reaching.evidence",
    "decoder.feedback": "reaching.assessment.feedback",
    "decoder.parts": "decoder.interfaces",
    "decomposition.detectors": "decomposition.frontend",
    "decomposition.selection:active_runs": "decomposition.selection:active_segments",
    "decomposition.separation": "decomposition.extension",
    "deploy.cued": "online.cued.course",
    "deploy.cues": "online.cued.schedule",
    "deploy.export": "export.formats",
    "deploy.inbox": "online.sources",
    "deploy.inbox:replay": "online.sources:in_real_time",
    "deploy.inputs": "export.wiring",
    "deploy.live": "online.decisions",
    "deploy.lsl": "online.lsl",
    "deploy.messages": "online.messages",
    "deploy.onnx": "export.onnx",
    "deploy.running": "export.runner",
    "deploy.stored": "export.stages",
    "deploy.table": "export.table",
    "deploy.torchscript": "export.torchscript",
    "dsp.bands": "dsp.filters",
    "dsp.envelope:is_envelope": "io.activity:is_envelope",
    "dsp.filters:is_rectified": "io.activity:is_envelope",
    "dsp.onsets": "dsp.bursts reaching.onset_detector",
    "dsp.ranked": "reaching.ranked_features",
    "dsp.rectified": "dsp.filters",
    "evaluation.assessment": "reaching.assessment.measures",
    "evaluation.merging": "reaching.assessment.synergies",
    "evaluation.normative": "reaching.assessment.normative",
    "evaluation.online": "online.cued.measures",
    "evaluation.protocols": "reaching.protocols",
    "evaluation.reliability": "reaching.assessment.reliability",
    "evaluation.timecourse": "reaching.timecourse",
    "evaluation.tuning": "reaching.assessment.tuning",
    "export.compiling:unrolled": "export.unrolling:unrolled",
    "heads.unscaled_svm": "heads.svm",
    "io.assembly:Assembly": "io.recording:Assembly",
    "io.body": "io.text.rows",
    "io.body:Body": "io.text.rows:ParsedRows",
    "io.clean": "io.text.fast_rows",
    "io.formats.excel": "io.text.excel",
    "io.formats.matlab:read": "io.detection:_read_matlab",
    "io.formats.otb:grids_of": "io.formats.otb_grids:grids_of",
    "io.formats.otb_archive": "io.formats.otb",
    "io.formats.otb_archive:read": "io.formats.otb:read_archive",
    "io.formats.variables:check_upright": "io.formats.arrays:check_time_first",
    "io.formats.variables:variable_source": "io.formats.arrays:variable_source",
    "io.matching:is_index": "io.selection:is_index",
    "io.mne_raw": "io.recording",
    "io.quality:Survey": "io.quality:ChannelStatistics",
    "io.resampling:between": "io.resampling:interpolate",
    "io.resampling:runs": "io.resampling:true_intervals",
    "io.resampling:spacing": "io.resampling:sample_spacing",
    "io.selection:no_emg": "io.selection:no_emg_message",
    "io.source:event_signal": "io.events:event_signal",
    "io.spool": "io.text.spool",
    "io.text": "io.text.lines io.text.cells",
    "io.timing:roundest": "io.timing:roundest_rate",
    "io.timing:timeline": "io.timing:timeline_of",
    "report.assessment": "reaching.assessment.report reaching.assessment.findings",
    "report.assessment_figures": "reaching.assessment.figures",
    "report.grids": "report.synergies",
    "report.online": "online.cued.report",
    "report.protocols": "reaching.protocols_report",
    "report.ranking:Entrant": "report.ranking:RankedRun",
    "report.reach": "reaching.timecourse_report",
    "report.recalibration": "adaptation.report",
    "report.synergy_comparison": "analysis.synergies.comparison_report",
    "report.synergy_figures": "analysis.synergies.figures report.style report.synergies",
    "report.synergy_report": "analysis.synergies.report",
    "report.units_report": "analysis.units.report",
    "simulate.arm": "online.cued.arm",
    "simulate.reach": "reaching.simulator",
    "simulate.reach_arm": "reaching.arm_model",
    "simulate.user": "online.cued.users",
    "synergy.analysis": "analysis.synergies.extraction",
    "synergy.analysis:Analysis": "analysis.synergies.extraction:PersonSynergies",
    "synergy.clusters": "synergy.extraction",
    "synergy.events": "analysis.synergies.events",
    "synergy.preparation": "analysis.synergies.preparation",
    "synergy.preparation:Piece": "analysis.synergies.preparation:Segment",
    "synergy.preparation:Prepared": "analysis.synergies.preparation:PersonEnvelopes",
    "training.arguments": "training.settings",
    "training.batches": "training.modules",
    "training.building": "training.settings",
    "training.cluster": "training.pipeline",
    "training.decoding": "training.scoring",
    "training.excerpt": "training.records",
    "training.experiment:prepared_study": "training.settings:prepared_study",
    "training.feedback": "reaching.assessment.feedback",
    "training.filling": "training.factories",
    "training.fingerprint": "training.cache",
    "training.fit_decoder:Fitted": "training.frames:Fitted",
    "training.fit_head": "training.predictors",
    "training.fit_head:restore_float32": "training.modules:restore_float32",
    "training.fitting": "training.fit_head training.predictors",
    "training.freezing": "training.fine_tuning",
    "training.inheritance": "training.fine_tuning",
    "training.inheritance:has_chosen": "configuration.settings:has_chosen",
    "training.lightning": "training.trainer",
    "training.loggers": "training.trainer",
    "training.matching": "adaptation.labelling",
    "training.models": "training.factories",
    "training.optimisation": "training.factories",
    "training.pairs": "training.augmentation",
    "training.recalibration": "adaptation.alignment",
    "training.recalibration:Recalibration": "adaptation.alignment:Alignment",
    "training.recalibration:recalibrate": "adaptation.alignment:align_sessions",
    "training.resuming:best_epoch": "training.modules:best_epoch",
    "training.robustness": "training.scoring",
    "training.run": "training.fit_decoder training.frames training.scoring training.examples",
    "training.scoring:prefixed": "training.records:prefixed",
    "training.scoring:probe": "training.assembly:probe",
    "training.signals": "training.examples",
    "training.starting": "training.fit_head training.predictors",
    "training.studies": "training.plan",
    "training.sweeps": "benchmarking.sweeps",
    "training.user_stages": "training.assembly",
    "training.validity": "training.plan",
    "training.variants": "training.experiment",
}
_MODULES = {f"emgsyn.{key.partition(':')[0]}" for key in ALIASES} | {"emgsyn.deploy"}


class _Finder:
    """The import hook. A module of `ALIASES` is loaded from its file if it has one, or else is empty."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Loader(name, ""), is_package=True)
        spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _ModuleWithAliases(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)


class _ModuleWithAliases(ModuleType):
    """Looks a name up in `ALIASES` when the module does not define it."""

    def __getattr__(self, name: str) -> Any:
        released = self.__name__.removeprefix("emgsyn.")
        homes = ALIASES.get(f"{released}:{name}") or ALIASES.get(released, "")
        for home in [] if name.startswith("__") else homes.split():
            module_name, _, new_name = home.partition(":")
            module = import_module(f"emgsyn.{module_name}")
            if hasattr(module, new_name or name):
                return getattr(module, new_name or name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


sys.meta_path.insert(0, _Finder())
