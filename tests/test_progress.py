import threading

from emgsyn import progress
from emgsyn.progress import progress_bar, progress_shown, step


def test_a_silent_job_says_what_it_is_doing(monkeypatch):
    lines, heard = [], threading.Event()
    monkeypatch.setattr(progress, "_QUIET_S", 0.05)
    monkeypatch.setattr(progress, "say", lambda line: "Scoring" in line and (lines.append(line), heard.set()))
    threads = threading.active_count()
    with progress_shown(), progress_bar() as bar:
        for number in bar.track(range(12), description="Fitting decoders"):
            if number == 3:
                with step("Scoring"):
                    assert heard.wait(60)
    assert lines[0].endswith("s] Fitting decoders: 3 of 12. Scoring.")
    assert threading.active_count() <= threads


def test_a_terminal_draws_only_the_outermost_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with step("Outer"), step("Inner"):
        pass
    drawn = capsys.readouterr().err
    assert "Outer" in drawn and "Inner" not in drawn
