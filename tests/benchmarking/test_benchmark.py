import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import r2_score

import emgsyn
from emgsyn.benchmarking.fits import Fit
from emgsyn.configuration.settings import CONF
from emgsyn.errors import InputError, InputWarning
from emgsyn.heads.base import DirectHead
from emgsyn.heads.lda import LDA
from emgsyn.simulate.gestures import simulate_gestures
from emgsyn.training.factories import target_of
from emgsyn.training.fit_decoder import fit_decoder, fit_without_files
from emgsyn.training.settings import pipeline_of
from tests.runs import compose
from tests.studies import force_table

UNFILTERED = {"filter": {"low_hz": None, "mains_hz": None}}
MODELS = ["lda", "lda frontend=rms"]


def people(count=3, **settings):
    return simulate_gestures(**{"fs": 200, "repetitions": 3, "duration_s": 1, "people": count} | settings)


def changed(study, **details):
    return replace(study, trials=[replace(t, **{k: f(t) for k, f in details.items()}) for t in study.trials])


def write_people(folder, study):
    folder.mkdir()
    for index, trial in enumerate(study.trials):
        np.save(folder / f"{index}.npy", trial.emg())
    table = study.to_frame().assign(file=[f"{index}.npy" for index in range(len(study.trials))])
    table[["file", "label", "subject", "repetition"]].to_csv(folder / "trials.csv", index=False)
    return folder / "trials.csv"


def hudgins(trials):
    windows = np.concatenate([sliding_window_view(t.emg().astype(float), 40, axis=0)[::10] for t in trials])
    slopes = np.diff(windows)
    crossings, turns = windows[..., 1:] * windows[..., :-1] < 0, slopes[..., 1:] * slopes[..., :-1] <= 0
    features = np.hstack([abs(windows).mean(-1), crossings.sum(-1), turns.sum(-1), abs(slopes).sum(-1)])
    return features, np.repeat([t.label for t in trials], len(features) // len(trials))


@pytest.fixture
def fitted(monkeypatch):
    """The model and the person of each fit that is run."""
    calls, run = [], Fit.run
    monkeypatch.setattr(
        Fit, "run", lambda fit: calls.append((fit.names["model"], fit.fold.subject)) or run(fit)
    )
    return calls


class Picky(LDA):
    """Fails for a person who lacks a class."""

    def fit(self, examples):
        if len(self.bias) < 7:
            raise ZeroDivisionError("too few classes")
        super().fit(examples)


def test_each_protocol_gives_the_scores_of_scikit_learn(tmp_path):
    study = changed(
        people(repetitions=6), session=lambda trial: "early" if trial.repetition < "4" else "late"
    )
    protocols = ["within", "new_session", "new_person"]
    scores = emgsyn.benchmark(
        study, [["lda", "model.shrinkage=0"]], protocols, 1, tmp_path, **UNFILTERED
    ).to_frame()
    assert len(scores) == 9 and scores.score.min() < 0.9
    for row in scores.itertuples():
        own = [trial for trial in study.trials if trial.subject == row.subject]
        first_tested = {"within": "5", "new_session": "4", "new_person": "1"}[row.protocol]
        test = [trial for trial in own if trial.repetition >= first_tested]
        train = [
            trial for trial in (study.trials if row.protocol == "new_person" else own) if trial not in test
        ]
        assert row.score == pytest.approx(
            LinearDiscriminantAnalysis().fit(*hudgins(train)).score(*hudgins(test))
        )


def test_kept_runs_are_the_files_that_were_scored_with_the_same_splits(tmp_path, fitted):
    tables = [force_table(8, seed=seed) for seed in range(2)]
    signals, forces = [table.iloc[:, 1:4] for table in tables], [table.force for table in tables]
    study = emgsyn.Study.from_arrays(signals, 500, targets=forces, subjects=["a", "b"])
    unkept = emgsyn.benchmark(study, ["linear frontend=rms"], output_dir=tmp_path).to_frame()
    assert not list(tmp_path.rglob("*.pt"))
    for _ in range(2):
        kept = emgsyn.benchmark(study, ["linear frontend=rms"], output_dir=tmp_path, keep=True).to_frame()
    assert len(fitted) == 4 and kept.score.tolist() == unkept.score.tolist()
    assert set(kept.metric) == {"r2"}
    run, tested = emgsyn.load_run(tmp_path / kept.run[1]), tables[1][2800:]
    outputs = run.predict(tested.iloc[:, 1:4].to_numpy())
    assert kept.score[1] == pytest.approx(r2_score(tested.force[99::25], outputs), abs=1e-5)
    assert kept.size_kb[1] == (run.path / "decoder.pt").stat().st_size / 1000


def test_only_new_fits_are_computed(tmp_path, fitted, monkeypatch):
    three = people()
    two = replace(three, trials=three.trials[:42])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        run = Fit.run
        patch.setattr(
            Fit, "run", lambda fit: (_ for _ in ()).throw(KeyboardInterrupt) if fitted else run(fit)
        )
        emgsyn.benchmark(two, ["lda"], output_dir=tmp_path)
    first = emgsyn.benchmark(two, ["lda"], output_dir=tmp_path).to_frame()
    assert fitted == [("lda", "person 1"), ("lda", "person 2")]
    fitted.clear()
    second = emgsyn.benchmark({"renamed": three}, MODELS, output_dir=tmp_path).to_frame()
    assert sorted(fitted) == [("lda", "person 3"), *((MODELS[1], f"person {n}") for n in "123")]
    assert second[second.model == "lda"].seconds[:2].tolist() == first.seconds.tolist()
    fitted.clear()
    two.trials[-1].emg()[5, 0] += 1
    emgsyn.benchmark(two, ["lda"], output_dir=tmp_path)
    emgsyn.benchmark(two, ["lda"], output_dir=tmp_path, window_ms=150)
    assert [person for _, person in fitted] == ["person 2", "person 1", "person 2"]


def test_a_failing_fit_is_reported_and_the_rest_go_on(tmp_path):
    study = people()
    study = replace(study, trials=[t for t in study.trials if (t.subject, t.label) != ("person 2", "ulnar")])
    with pytest.warns(InputWarning, match=r'1 fit failed .*Picky, person 2".*ZeroDivisionError: too few'):
        result = emgsyn.benchmark(study, [LDA, Picky], output_dir=tmp_path)
    scores = result.to_frame()
    assert scores.score.isna().tolist() == [False, False, False, True, False, False]
    assert result.comparisons().people.tolist() == [2]
    assert "too few classes" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"every fit failed.* needs two sessions"):
        emgsyn.benchmark(study, ["lda"], "new_session", output_dir=tmp_path)
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 6


@pytest.mark.slow
@pytest.mark.renders
def test_the_command_writes_its_page_and_tables_and_says_each_choice_once(tmp_path, command):
    study = changed(people(2), subject=lambda trial: f"=<i>{trial.subject}_%")
    paths = [write_people(tmp_path / name, study) for name in ("a", "b & c")]
    status, output, _ = command(
        "benchmark", f"data.path=[{paths[0]},{paths[1]}]", "models=[lda,[model=lda,frontend=rms]]",
        "data.fs=200", "protocol=new_person", f"output_dir={tmp_path / 'out'}",
    )  # fmt: skip
    lines = [line for line in output.splitlines() if line.endswith(".") and "42 trials" not in line]
    assert status == 0 and len(lines) == len(set(lines)) and output.count("The signal looks like") == 1
    scores, tests = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("scores", "comparisons"))
    assert list(scores.dataset.unique()) == ["a", "b & c"] and scores.subject.str.startswith("'=").all()
    assert tests[["first", "second"]].to_numpy().tolist() == [MODELS] * 2
    page, latex = ((tmp_path / "out" / name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    assert page.count("<img") == 3 and "<i>" not in page
    assert r"b \& c" in latex and r"=\textless{}i\textgreater{}person 1\_\%" in latex


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": ["lda", "lba"]}, 'model "lba": there is no config model/lba'),
        ({"models": ["lda split=kfold"]}, "every model must get the same test"),
        ({"models": ["lda data.skip_s=0.2"]}, "changes the trials"),
        ({"models": []}, "models is empty"),
        ({"protocol": "cross"}, "protocol=cross is not one of"),
        ({"protocol": "new_person", "overrides": ["split.by=repetition"]}, "one subject on both sides"),
        ({"jobs": 0}, "jobs=0"),
        ({"reference": "svm"}, "none of the models"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(tmp_path, fitted, arguments, message):
    with pytest.raises(InputError, match=message):
        emgsyn.benchmark(people(2), **{"models": ["lda"]} | arguments, output_dir=tmp_path / "out")
    assert not fitted and not (tmp_path / "out").exists()


def test_a_lucky_seed_does_not_help_every_person(tmp_path):
    one = people(1)
    twins = replace(one, trials=[replace(t, subject=name) for name in "abc" for t in one.trials])
    assert (
        emgsyn.benchmark(twins, ["elm model.hidden=2"], output_dir=tmp_path).to_frame().score.nunique() == 3
    )


def test_a_users_file_is_not_replaced(tmp_path):
    (tmp_path / "scores.csv").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        emgsyn.benchmark(people(2), ["lda"], output_dir=tmp_path)
    assert (tmp_path / "scores.csv").read_text() == "mine"


@pytest.mark.slow
def test_scores_do_not_depend_on_where_the_fits_run(tmp_path):
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(320, 7))
    models = {"hybrid": "hybrid trainer.refit_epochs=1 augment.windows=200", "own": network, "picky": Picky}
    places = {"here": {}, "joblib": {"jobs": 2}, "submitit": {"jobs": 2, "launcher": "local"}}
    scores = [
        emgsyn.benchmark(
            people(2), models, "new_person", output_dir=tmp_path / name, trainer={"max_epochs": 1}, **where
        ).to_frame().score.tolist()
        for name, where in places.items()
    ]  # fmt: skip
    assert scores[0] == scores[1] == scores[2] and len(set(scores[0])) > 2
    assert not list((tmp_path / "submitit").glob("slurm*"))


@pytest.mark.slow
def test_heads_fitted_in_one_step_are_the_same_without_lightning(tmp_path):
    study, tried = people(1), []
    for model in sorted(file.stem for file in (CONF / "model").glob("*.yaml")):
        settings = compose("data=emg", f"model={model}", "frontend=log_rms", "logger=none")
        pipeline, (split,) = pipeline_of(settings), settings.build("split")(study.trials)
        if issubclass(target_of(pipeline.head), DirectHead):
            tried.append(model)
            decoders = (
                fit_without_files(study, split, pipeline),
                fit_decoder(study, split, pipeline, tmp_path),
            )
            torch.testing.assert_close(*(fitted.decoder.state_dict() for fitted in decoders), rtol=0, atol=0)
    assert {"lda", "svm", "gmm", "elm"} <= set(tried)


@pytest.mark.slow
def test_a_sweep_has_the_same_comparison(tmp_path, command):
    data = (f"data.path={write_people(tmp_path / 'data', people())}", "data.fs=200")
    settings = ("per_subject=false", "robustness=false", "logger=none", f"output_dir={tmp_path / 'sweep'}")
    assert command("train", "-m", "data=emg", *data, "model=lda", "frontend=hudgins,rms", *settings)[0] == 0
    scores = pd.read_csv(tmp_path / "sweep" / "scores.csv").pivot(index="subject", columns="model").score
    (test,) = pd.read_csv(tmp_path / "sweep" / "comparisons.csv").to_dict("records")
    assert test["difference"] == pytest.approx((scores[test["first"]] - scores[test["second"]]).mean())
    metrics = json.loads((tmp_path / "sweep" / "1" / "metrics.json").read_text("utf-8"))
    assert scores["frontend=rms"].mean() == pytest.approx(metrics["test/accuracy"]) and test["people"] == 3
