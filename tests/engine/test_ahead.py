"""What steps see of a scan that is still arriving, and what reaches the client."""

import threading

import pytest

from stillheart import reconstruct
from stillheart.acquisition.description import Pattern
from stillheart.acquisition.trajectories.pattern_watch import PatternWatch
from stillheart.chain import WorksAhead
from stillheart.chain.settings import Settings
from stillheart.compute import in_parallel
from stillheart.engine.background import Background
from stillheart.engine.session import Session
from stillheart.mrd.encode import encode
from stillheart.mrd.messages import ConfigText, Image
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

PLAIN = """
from stillheart.chain import Gadget, Scan

class Plain(Gadget):
    consumes = produces = (Scan,)

    def handle(self, scan, context):
        context.say(f"saw {len(scan.heads)}")
        yield scan
"""
COUNTING = """
from stillheart.chain import Scan, TooLittleData, WorksAhead

class Counting(WorksAhead):
    consumes = produces = (Scan,)
    fail_below: int = 0
    is_faulty: bool = False

    def resume(self, scan, earlier, context):
        if len(scan.heads) < self.fail_below:
            raise KeyError('a name') if self.is_faulty else TooLittleData('not yet')
        context.say(f"from {earlier and earlier.result}")
        if earlier and earlier.has_most_readouts:
            count = earlier.adopt()
        else:
            context.warn(f"counted {(count := len(scan.heads))}")
        yield scan
        return count
"""
DROPPING = """
from dataclasses import replace
from stillheart.chain import Scan, WorksAhead

class Dropping(WorksAhead):
    consumes = produces = (Scan,)

    def handle(self, scan, context):
        yield replace(scan, usable=scan.usable & (scan.times_s > scan.times_s[-1] - 4))
"""


@pytest.fixture(scope="module")
def messages():
    return list(Simulation(Subject(), Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=144)).messages())


def said_by(steps, share, messages, folder):
    (folder / "plain.py").write_text(PLAIN)
    (folder / "counting.py").write_text(COUNTING)
    chain = f"[buffer: {{interim_at: [0.3], early_pass_at: {share}}}, trajectory, {steps},"
    said = []
    chain += " select_all, gridding, coil_combine, image_output]"
    assert len(reconstruct(messages, chain, gadget_dirs=[folder], say=said.append).images) == 1
    return [text.strip() for text in said if "plain:" in text or "counting:" in text]


@pytest.mark.parametrize(
    ("steps", "share", "expected"),
    [
        ("counting, plain", 0.5, ["counting: from 1792", "WARNING counting: counted 3168", "plain: saw 3168"]),
        ("counting", 0.88, ["counting: from 2816", "WARNING counting: counted 2816"]),
        ("plain, counting", 0.88, ["plain: saw 3168", "counting: from None", "WARNING counting: counted 3168"]),
        ("counting: {fail_below: 3000}", 0.88, ["counting: from None", "WARNING counting: counted 3168"]),
        ("counting", "0.5, late_pass_at: 0.88", ["counting: from 2816", "WARNING counting: counted 2816"]),
        ("counting", "0.5, late_pass_at: 0.4", ["counting: from 1792", "WARNING counting: counted 3168"]),
        ("counting", "null, late_pass_at: 0.88", ["counting: from None", "WARNING counting: counted 3168"]),
    ],
    ids=[
        "a start",
        "a result that is kept",
        "no part skips a plain step",
        "too little costs nothing",
        "a late pass",
        "none before the early one",
        "none without it",
    ],
)
def test_what_is_seen_and_what_counts(messages, tmp_path, steps, share, expected):
    assert said_by(steps, share, messages, tmp_path) == expected


@pytest.mark.parametrize(("enough_s", "start"), [(4, 1792), (6, None)])
def test_a_part_too_short_to_settle_the_motion_has_no_early_pass(messages, tmp_path, monkeypatch, enough_s, start):
    monkeypatch.setattr("stillheart.engine.ahead.ENOUGH_S", enough_s)
    said = said_by("counting", "0.5, early_pass_if_short: false", messages, tmp_path)
    assert said[0] == f"counting: from {start}"


def test_a_fault_in_an_early_pass_is_a_warning_and_costs_no_image(messages, tmp_path, caplog):
    said = said_by("counting: {fail_below: 3000, is_faulty: true}", 0.88, messages, tmp_path)
    assert said[0] == "WARNING counting: its work during the scan failed (KeyError), so the images will take longer"
    assert [(r.message, r.gadget) for r in caplog.records if r.levelname == "WARNING"] == [
        ("work ahead failed", "counting")
    ]


def test_a_result_from_readouts_that_are_no_longer_used_is_dropped(messages, tmp_path):
    (tmp_path / "dropping.py").write_text(DROPPING)
    said = said_by("dropping, counting", 0.5, messages, tmp_path)
    assert "no longer holds" in said[0]
    assert said[1] == "counting: from None"


def test_a_result_from_another_trajectory_is_dropped(messages, tmp_path, monkeypatch):
    monkeypatch.setattr(PatternWatch, "final", lambda _: Pattern(144, "uniform"))
    said = said_by("counting", 0.88, messages, tmp_path)
    assert "no longer holds" in said[0]
    assert said[1:] == ["counting: from None", "WARNING counting: counted 3168"]


SLOW = """
import threading, time
from stillheart.chain import Scan, WorksAhead
from stillheart.compute import in_parallel

class Slow(WorksAhead):
    consumes = produces = (Scan,)

    def resume(self, scan, earlier, context):
        thread = threading.current_thread()
        while thread.name == "background" and not (context.settings.state_dir / "go").exists():
            in_parallel(time.sleep, [0.01, 0.01])
        context.say(f"from {earlier and earlier.result}")
        yield scan
        return len(scan.heads)
"""


def session_with_an_endless_early_pass(messages, folder):
    (folder / "slow.py").write_text(SLOW)
    chain = "[include: {chain: _free_running, buffer.early_pass_at: 0.5}, preview, slow,"
    chain, said = chain + " select_all: {label: All}, gridding, coil_combine, image_output]", []
    session = Session(Settings(state_dir=folder, gadget_dirs=(folder,)), said.append, ConfigText(chain))
    return (output for output in session.run(encode(messages)) if isinstance(output, Image)), said


def test_the_preview_leaves_before_the_early_pass_has_ended_and_that_pass_still_counts(messages, tmp_path):
    images, said = session_with_an_endless_early_pass(messages, tmp_path)
    assert next(images).description == "Preview"
    assert any(thread.name == "background" for thread in threading.enumerate())
    (tmp_path / "go").touch()
    assert [image.description for image in images] == ["All"]
    assert "slow: from 1792\n" in said


def test_an_early_pass_ends_with_its_session(messages, tmp_path):
    images, _ = session_with_an_endless_early_pass(messages, tmp_path)
    next(images)
    (thread,) = (thread for thread in threading.enumerate() if thread.name == "background")
    images.close()
    thread.join(30)
    assert not thread.is_alive()


def test_paused_work_takes_no_task_and_holds_up_no_other():
    background, done = Background(), []
    with background.paused():
        background.start(lambda: in_parallel(done.append, range(50)))
        assert in_parallel(abs, range(-500, 0))[0] == 500
        assert done == []
    background.finish()
    assert sorted(done) == list(range(50))


def test_a_step_that_only_resumes_runs_outside_the_engine():
    class Bare(WorksAhead):
        consumes = (int,)

    class Resuming(Bare):
        def resume(self, item, earlier, context):
            yield item, earlier

    assert list(Resuming().process(iter([1, "other"]), None)) == [(1, None), "other"]
    with pytest.raises(NotImplementedError, match="Bare must override"):
        list(Bare().process(iter([1]), None))


def test_a_step_with_state_of_its_own_is_given_no_part():
    class Stateful(WorksAhead):
        def process(self, items, context):
            yield from items

    assert (WorksAhead.works_ahead, Stateful.works_ahead) == (True, False)
