"""The plots, checked by the data of their artists."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import gimbax as gx

matplotlib.use("agg")

T = np.r_[0:100, 150:250] / 100
DEGREES = np.stack([100 * T, np.full(200, 60), 10 * np.sin(T)], axis=1)
TRUE = Rotation.from_euler("ZYX", DEGREES, degrees=True)


def ours(rotation, **frames):
    return gx.Rotation(rotation.as_quat(scalar_first=True), **frames)


def labelled(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def vertices(collection):
    return np.concatenate([path.vertices for path in collection.get_paths()])


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def test_angles_break_at_gaps_and_wraps():
    yaw, pitch, roll = gx.plot.angles(T, ours(TRUE)).axes
    assert [ax.get_ylabel() for ax in (yaw, pitch, roll)] == ["yaw (°)", "pitch (°)", "roll (°)"]
    drawn = roll.lines[0].get_ydata()
    assert np.flatnonzero(np.isnan(drawn)).tolist() == [100]
    np.testing.assert_allclose(np.delete(drawn, 100), DEGREES[:, 2], atol=1e-9)
    assert np.isnan(yaw.lines[0].get_ydata()).sum() == 2
    assert set(vertices(labelled(pitch, "gap"))[:, 0]) == {0.99, 1.5}


def test_bands_are_two_deviations_of_each_angle():
    """At a pitch of 60°, an isotropic error moves roll twice as far as pitch."""
    estimate = gx.estimators.Estimate(ours(TRUE), np.zeros((200, 3)), np.radians(1) ** 2 * np.eye(3))
    _, pitch, roll = gx.plot.angles(T, estimate).axes
    np.testing.assert_allclose(np.abs(vertices(labelled(pitch, "2σ"))[:, 1] - 60), 2)
    t, edge = vertices(labelled(roll, "2σ")).T
    np.testing.assert_allclose(np.abs(edge - 10 * np.sin(t)), 4)


def test_error_is_split_about_the_vertical():
    off = Rotation.from_euler("xz", [3, -5], degrees=True)
    truth = TRUE.as_quat(scalar_first=True)
    truth[20] = np.nan
    tilt, heading = gx.plot.error(T + 1.7e9, ours(off * TRUE), gx.Rotation(truth), label="ours").axes
    for ax, size in ((tilt, 3), (heading, -5)):
        drawn = ax.lines[0].get_ydata()
        assert np.flatnonzero(np.isnan(drawn)).tolist() == [20, 100]
        np.testing.assert_allclose(np.delete(drawn, [20, 100]), size)
    assert tilt.lines[0].get_label() == "ours, RMS 3°"
    assert tilt.lines[0].get_xdata()[0] == 0


def test_a_second_call_draws_on_the_first():
    figure = gx.plot.angles(T, ours(TRUE), label="one")
    assert gx.plot.angles(T, ours(TRUE.inv()), label="two", axes=figure.axes) is figure
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == ["one", "gap", "two"]


def test_frame_draws_the_columns_of_the_matrix():
    (ax,) = gx.plot.frame(ours(TRUE[40], source="body", target="ned"), origin=(1, 2, 3)).axes
    ends = np.array([line.get_data_3d() for line in ax.lines[:3]])
    np.testing.assert_allclose(ends[..., 0], [[1, 2, 3]] * 3)
    np.testing.assert_allclose((ends[..., 1] - ends[..., 0]).T, TRUE[40].as_matrix(), atol=1e-12)
    assert (ax.get_zlabel(), ax.zaxis_inverted()) == ("down", True)


def test_animation_runs_in_the_time_of_the_log(tmp_path):
    film = gx.plot.animate(T, ours(TRUE), fps=2, speed=2)
    ax = plt.gcf().axes[0]
    film.save(tmp_path / "turn.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "turn.gif") as image:
        assert image.n_frames == 3
    at_two_seconds = TRUE[150].apply([1, 0, 0])
    np.testing.assert_allclose(np.array(ax.lines[0].get_data_3d())[:, 1], at_two_seconds, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.plot.angles(T[1:], ours(TRUE)), r"shape \(199,\)"),
        (lambda: gx.plot.angles(T[::-1], ours(TRUE)), "times"),
        (lambda: gx.plot.angles(T, TRUE.as_quat()), "Rotation"),
        (lambda: gx.plot.angles(T, ours(TRUE), covariance=np.eye(2)), "covariance"),
        (lambda: gx.plot.error(T, ours(TRUE, target="enu"), ours(TRUE, target="ned")), "ned"),
        (lambda: gx.plot.frame(ours(TRUE[0]), ax=plt.gca()), "three-dimensional"),
        (lambda: gx.plot.animate(T, ours(TRUE), fps=0), "fps"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, gx.FrameError), match=message):
        call()


def test_a_figure_names_its_world_and_leaves_the_start_up_unshaded():
    times, level = np.arange(100) / 10, gx.Rotation.identity(100).with_frames(source="body", target="ned")
    sigma = np.radians(np.r_[147, 60, 30, np.ones(97)])
    figure = gx.plot.angles(times, level, covariance=sigma[:, None, None] ** 2 * np.eye(3))
    assert figure.get_suptitle() == "Attitude of body, as ZYX angles\nWorld: x north, y east, z down"
    (outline,) = figure.axes[0].collections[0].get_paths()
    assert (outline.vertices[:, 0].min(), outline.vertices[:, 1].max()) == pytest.approx((0.3, 2))
    assert not gx.plot.angles(times, level, title="").get_suptitle()


def test_a_roll_that_stays_near_a_half_turn_is_one_line():
    times = np.arange(100) / 10
    roll = 180 + 3 * np.sin(times)
    figure = gx.plot.angles(times, gx.Rotation.from_euler("X", roll[:, None], degrees=True))
    np.testing.assert_allclose(figure.axes[2].get_lines()[0].get_ydata(), roll)
