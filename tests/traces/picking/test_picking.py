import shutil

import numpy as np
import pandas as pd
import pytest
import segyio
from segyio import TraceField as Field

from hpc_tomo.base.errors import InputError
from hpc_tomo.cli import main
from hpc_tomo.files.gathers import survey as surveys
from hpc_tomo.files.gathers.survey import read_prestack
from hpc_tomo.job.reading import read_job
from hpc_tomo.model.start import start_model
from hpc_tomo.observations.slopes import picks_of as rays_of
from hpc_tomo.results.folder import staging
from hpc_tomo.synthetic.acquisition import Acquisition
from hpc_tomo.synthetic.gathers import write_gathers
from hpc_tomo.traces.picking import picker, picking
from hpc_tomo.traces.preprocessing.conditioning import Conditioner, choose_conditioning
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, SIGMA_P, hpc_tomo, job_of, table_of
from tests.traces.picking.shooting import REFLECTORS, SURVEYS, earth, jittered, lattice, line, matched, picks_of, scores

COARSE = {"spacing": 300}


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    path = tmp_path_factory.mktemp("line") / "shots.sgy"
    return path, write_gathers(path, earth(2), REFLECTORS[2], jittered(line(100), 20), noise=0.2)


def edited(path, folder):
    return segyio.open(shutil.copy(path, folder / "edited.sgy"), "r+", ignore_geometry=True)


def turned(path, folder, degrees):
    """The survey turned about the origin, and moved to UTM coordinates."""
    with edited(path, folder) as file:
        for header in file.header:
            for x, y in ((Field.SourceX, Field.SourceY), (Field.GroupX, Field.GroupY)):
                place = complex(header[x], header[y]) * np.exp(1j * np.radians(degrees)) + 43_000_000 + 647_000_000j
                header.update({x: round(place.real), y: round(place.imag)})
    return folder / "edited.sgy"


def assert_calibrated(pairs, least=0.8, **own_least):
    """Errors over sigmas have no mean and an rms of about 1; times have a floor under their sigmas."""
    for name, errors in scores(pairs).items():
        assert abs(errors.mean()) < 0.25, name
        assert ({"t": 0.6} | own_least).get(name, least) < errors.std() < 1.25, name
        assert errors.abs().max() < 5.5, name


@pytest.mark.parametrize("noise", [0.1, 0.4])
def test_slopes_on_an_irregular_line_are_unbiased_and_their_sigmas_match_their_errors(tmp_path, noise):
    events = write_gathers(tmp_path / "a.sgy", earth(2), REFLECTORS[2], jittered(line(100), 20), noise=noise)
    pairs = matched(picks_of(tmp_path / "a.sgy", spacing=100), events)
    assert len(pairs) > 0.95 * 3 * pairs["trace"].nunique() > 500
    assert_calibrated(pairs)
    # A bias in move-out would change sign with the offset, and hide in the mean.
    move_out = (scores(pairs)["prx"] - scores(pairs)["psx"]) * np.sign(pairs["rx"] - pairs["sx"])
    assert abs(move_out.mean()) < 0.25


@pytest.mark.parametrize(
    ("survey", "slopes", "least_for_pmy"),
    [
        ("irregular 3D", ["psx", "psy", "prx", "pry"], 0.75),
        ("one streamer", ["psx", "prx", "pmy"], 0.75),
        ("six streamers", ["psx", "prx", "pmy"], 0.4),  # it allows for more move-out across the offset than is here
    ],
)
def test_3d_surveys_give_the_slopes_that_they_measure(tmp_path, survey, slopes, least_for_pmy):
    events = write_gathers(tmp_path / "a.sgy", earth(3), REFLECTORS[3], SURVEYS[survey](), noise=0.25)
    picks = picks_of(tmp_path / "a.sgy")
    assert [name for name in picks if name[:2] in ("ps", "pr", "pm")] == slopes
    assert len(picks) > 100
    assert_calibrated(matched(picks, events), 0.75, pmy=least_for_pmy)


def test_the_inversion_weighs_pmy_by_its_own_sigma_or_else_by_sigma_p():
    row = {"sx": 0, "sy": 0, "sz": 0, "rx": 900, "ry": 0, "rz": 0, "t": 1, "psx": -1e-4, "prx": 1e-4, "pmy": 0}
    table = table_of(pd.DataFrame(row | {"sigma_pmy": [9e-6, np.nan]}))
    job = job_of(3)
    picks = rays_of(table, job.data[0], start_model(job).grid)
    assert picks.sigmas[:, 1:4].tolist() == [[SIGMA_P, SIGMA_P, 9e-6], [SIGMA_P] * 3]


def test_the_filters_ringing_is_not_picked_on_clean_traces(tmp_path):
    events = write_gathers(tmp_path / "a.sgy", earth(2), REFLECTORS[2], line(100), noise=0)
    pairs = matched(picks_of(tmp_path / "a.sgy", **COARSE), events)
    assert (pairs["t"] - pairs["t_true"]).abs().max() < 1e-3
    assert (pairs["prx"] - pairs["prx_true"]).abs().max() < 2e-6


def test_noise_alone_gives_no_picks_and_a_message(tmp_path, capsys):
    write_gathers(tmp_path / "a.sgy", earth(2), REFLECTORS[2], line(100), noise=100)
    (tmp_path / "picks.csv").write_text("earlier")
    assert main(["pick", str(tmp_path / "a.sgy"), "--output", str(tmp_path / "picks.csv"), "--spacing", "200"]) == 2
    assert "no event was picked" in capsys.readouterr().err
    assert (tmp_path / "picks.csv").read_text() == "earlier"


def test_a_line_at_any_bearing_has_its_slopes_on_the_map(shots, tmp_path):
    path, events = shots
    picks = picks_of(turned(path, tmp_path, 120), **COARSE)
    along = np.array([np.cos(np.radians(120)), np.sin(np.radians(120))])
    assert picks[["psx", "psy"]].to_numpy() @ [along[1], -along[0]] == pytest.approx(0, abs=1e-8)
    inline = {f"p{end}x": picks[[f"p{end}x", f"p{end}y"]].to_numpy() @ along for end in "sr"}
    assert_calibrated(matched(picks.drop(columns=["psy", "pry"]).assign(**inline), events), 0.7)


def test_streamers_have_their_slopes_along_the_sail_lines(tmp_path):
    events = write_gathers(tmp_path / "a.sgy", earth(3), REFLECTORS[3], SURVEYS["one streamer"](), noise=0.25)
    assert_calibrated(matched(picks_of(turned(tmp_path / "a.sgy", tmp_path, 30)), events), 0.7)


def test_delays_dead_traces_and_wild_amplitudes_change_nothing(shots, tmp_path):
    path, events = shots
    with edited(path, tmp_path) as file:
        for k in range(file.tracecount):
            late, trace = 10 + k % 30, file.trace[k]
            file.header[k].update({Field.DelayRecordingTime: 4 * late, Field.ScalarTraceHeader: 1})
            file.trace[k] = np.roll(trace, -late) * np.float32(10.0 ** (k % 50 - 25) * (k % 17 > 0))
            if k % 19 == 0:
                file.header[k].update({Field.TraceIdentificationCode: 2})
                file.trace[k] = trace[::-1].copy()
    pairs = matched(picks_of(tmp_path / "edited.sgy", spacing=150), events)
    assert len(pairs) > 300
    assert_calibrated(pairs)


def test_picks_do_not_depend_on_how_many_traces_are_in_memory(shots, monkeypatch):
    whole = picks_of(shots[0], **COARSE)
    monkeypatch.setattr(picker, "BLOCK_BYTES", 1 << 19)
    pd.testing.assert_frame_equal(picks_of(shots[0], **COARSE), whole, rtol=1e-3, atol=1e-9)


def test_one_shot_cannot_give_a_source_slope(tmp_path):
    write_gathers(
        tmp_path / "a.sgy", earth(2), [900], Acquisition.towed(lattice(900, 0), lattice(range(0, 999, 10), 0))
    )
    with pytest.raises(InputError, match=r"several sources and several .* 1 shot; stations at x 900 to 1890"):
        picks_of(tmp_path / "a.sgy")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--band", "40", "200"], "Nyquist"),
        (["--mute", "0", "0"], "positive speed"),
        (["--mute", "9", "1"], "no event"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(shots, tmp_path, capsys, words, cause):
    assert main(["pick", str(shots[0]), "--output", str(tmp_path / "a.csv"), "--spacing", "500", *words]) == 2
    assert cause in capsys.readouterr().err


def test_the_traces_are_never_overwritten(shots, capsys):
    before = shots[0].read_bytes()
    assert main(["pick", str(shots[0]), "--output", str(shots[0])]) == 2
    assert "the traces themselves" in capsys.readouterr().err
    assert shots[0].read_bytes() == before


@pytest.mark.mpi
def test_two_ranks_write_the_picks_of_one_and_a_page(shots, tmp_path):
    path = shutil.copy(shots[0], tmp_path / "<b>.sgy")
    done = hpc_tomo("pick", path, "--output", tmp_path / "picks.csv", "--spacing", 200, ranks=2)
    assert done.returncode == 0, done.stderr
    written, page = pd.read_csv(tmp_path / "picks.csv"), (tmp_path / "picks-qc.html").read_text()
    assert " ".join(written) == "sx sz rx rz t psx prx sigma_t sigma_p semblance patch_radius multiple_share"
    pd.testing.assert_frame_equal(
        written, picks_of(path, spacing=200).drop(columns="trace").assign(multiple_share=0), False, rtol=6e-3, atol=1e-9
    )
    assert page.count("<img") == 3
    assert "<b>" not in page
    assert "&lt;b&gt;.sgy" in page


def test_a_wide_aperture_earns_a_warning(shots):
    data = read_prestack(shots[0], SERIAL)
    conditioning = choose_conditioning(data, None, None, None)
    assert not picker.Picker(data, conditioning, picker.PickerSettings()).warnings
    assert "700 m" in picker.Picker(data, conditioning, picker.PickerSettings(aperture=700)).warnings[0]


def test_init_allows_for_the_noise_that_overlapping_patches_share(shots, tmp_path):
    with staging(tmp_path, SERIAL):  # as if a run were writing in the same folder
        assert main(["pick", str(shots[0]), "--output", str(tmp_path / "a.csv"), "--aperture", "300"]) == 0
    assert main(["init", str(tmp_path / "a.csv")]) == 0
    job = read_job(tmp_path / "job.toml")
    assert (job.data[0].shared_noise.distance, job.data[0].shared_noise.time) == (300, 0.12)
    assert 3 < np.median(Problem.read(job, SERIAL).data[0].sharing.multiplicity) < 9  # patches are a third apart
    assert not list(tmp_path.glob(".unfinished*"))


def test_a_survey_picked_in_swaths_gives_the_picks_of_the_whole(shots, tmp_path, monkeypatch, capsys):
    def table():
        words = ["--spacing", "300", "--aperture", "250", "--keep-multiples"]
        assert main(["pick", str(shots[0]), "--output", str(tmp_path / "a.csv"), *words]) == 0
        return pd.read_csv(tmp_path / "a.csv").sort_values(["sx", "rx", "t"], ignore_index=True)

    monkeypatch.setattr(picking, "picks_page", lambda shown, tally: "")
    monkeypatch.setattr(picking, "qc_page_path", lambda path: path.with_suffix(".txt"))
    monkeypatch.setattr(Conditioner, "whitened", lambda self: self)  # which is measured on the middle swath
    whole = table()
    monkeypatch.setattr(surveys, "SWATH", len(read_prestack(shots[0], SERIAL)) // 3)
    pd.testing.assert_frame_equal(table(), whole, rtol=0.02, atol=1e-7)
    assert capsys.readouterr().out.count(" patches, ") > 3


def test_gathers_with_a_move_out_correction_are_refused(shots, tmp_path, capsys):
    with edited(shots[0], tmp_path) as file:
        nearest, random = file.trace[int(np.argmin(np.abs(file.attributes(Field.offset)[:])))], np.random.default_rng(0)
        for k in range(file.tracecount):
            file.trace[k] = nearest + random.normal(0, 0.1, len(nearest)).astype(np.float32)
    assert main(["pick", str(tmp_path / "edited.sgy"), "--output", str(tmp_path / "a.csv"), "--spacing", "300"]) == 2
    assert "move-out correction" in capsys.readouterr().err
