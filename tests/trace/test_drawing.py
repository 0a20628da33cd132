"""Figures are read back from Matplotlib's artists, and held to the trace's SQL views."""

import contextlib
import html
import io
import os
import re
import sqlite3
import sys
from collections import Counter
from xml.etree import ElementTree

import matplotlib.figure
import matplotlib.style
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

import actorq as aq
from actorq.trace.viewer import page
from tests.support import CASES

NAME = r"$5 or $x^{ <b>&" + "\x01"
WAYS = {"E": (1, 0), "W": (-1, 0), "S": (0, 1), "N": (0, -1)}


class Baton(aq.Protocol):
    def start(self, link):
        if link.id == 0:
            link.send(link.succ, "baton", 1)

    def on_baton(self, link, sender, hops):
        if link.id != 0:
            link.send(link.succ, "baton", hops + 1)

    def decide(self, link):
        return aq.Flow.HOLD


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    script = [
        aq.Drop(round=2, kind="queue", sender="r0c0W", receiver="r0c2W"),
        aq.Delay(round=2, kind="transfer", sender="r0c0W", ticks=3),
        aq.Duplicate(round=2, kind="request", sender="r0c0W"),
        aq.Crash("r0c1W", 3),
    ]
    torus = aq.Torus(2, 3, row_headings="WW", col_headings="NSS")
    path = tmp_path_factory.mktemp("drawing") / "lossy.db"
    aq.run(aq.Scenario(torus, faults=aq.Faults(script=script), rounds=5, name=NAME), trace=path)
    return path


@pytest.fixture
def ax():
    return matplotlib.figure.Figure().subplots()


def sql(path, query):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute(query).fetchall()


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def middle(link):
    row, col, heading = re.fullmatch(r"r(\d+)c(\d+)(.)", link).groups()
    return np.array([int(col), int(row)]) + np.array(WAYS[heading]) / 2


def links_at(points, path):
    names = [name for (name,) in sql(path, "SELECT link FROM links")]
    return [min(names, key=lambda name: np.hypot(*middle(name) - point)) for point in points]


def arrows(ax):
    """Each arrow's step, sender, and where it ends."""
    rows = [label.get_text().split()[-1] for label in ax.get_yticklabels()]
    steps = [label.get_text() for label in ax.get_xticklabels()]
    return Counter(
        (steps[int(x)], rows[int(y)], rows[int(end)] if end == int(end) else None)
        for (x, y), (_, end) in drawn(ax, "messages")[0].get_segments()
    )


@pytest.mark.parametrize(("round", "lost", "down"), [(2, ["r0c2W"], []), (3, [], ["r0c1W"])])
def test_a_map_puts_each_queue_and_fault_on_its_link(lossy, ax, round, lost, down):
    with aq.Trace(lossy) as trace:
        assert trace.draw_map(round=round, ax=ax) is ax
    queues = dict(sql(lossy, f"SELECT link, queue FROM queues WHERE round = {round}"))
    places = links_at([text.get_position() for text in ax.texts], lossy)
    assert dict(zip(places, (int(text.get_text()) for text in ax.texts), strict=True)) == queues

    def under(gid):
        return [shape.vertices[:-1].mean(axis=0) for shape in drawn(ax, gid)[0].get_paths()]

    colours = drawn(ax, "queues")[0].get_array()
    assert dict(zip(links_at(under("queues"), lossy), colours, strict=True)) == queues
    (longest,) = links_at(under("longest"), lossy)
    assert queues[longest] == max(queues.values())
    assert f"at {longest}" in ax.get_title()
    green = sql(lossy, f"SELECT link FROM queues WHERE round = {round} AND green = 2")
    tails = [shape.vertices[[0, 2]].mean(axis=0) for shape in drawn(ax, "green")[0].get_paths()]
    assert sorted(links_at(tails, lossy)) == sorted(link for (link,) in green)
    assert links_at(drawn(ax, "missed a message")[0].get_xydata(), lossy) == lost
    assert links_at(drawn(ax, "down")[0].get_xydata(), lossy) == down


def test_a_large_torus_is_a_heat_map_even_if_open_and_narrowed(record, ax):
    queues = [1] * 120
    queues[60 + 30 + 7] = 9  # the vertical link out of row 1, column 7
    scenario = aq.Scenario("2x30", queues, traffic=aq.Traffic(arrive=0.1, depart=0.1), rounds=1)
    with aq.Trace(record(scenario, kinds="agree")[1]) as trace:
        trace.draw_map(round=0, ax=ax)
    assert np.argwhere(ax.images[0].get_array() == 9).tolist() == [[1, 7]]
    assert drawn(ax, "longest queue")[0].get_xydata().tolist() == [[7, 1]]


@pytest.mark.parametrize("old", [False, True])
def test_a_diagram_has_an_arrow_for_each_message(lossy, ax, old):
    path, link = (CASES / "format-1.trace", "r1c1N") if old else (lossy, "r0c0W")
    with aq.Trace(path) as trace:
        trace.draw_spacetime(links=link, rounds="2..3", ax=ax)
    expected = sql(
        path,
        "SELECT phase, sender, CASE WHEN fate IN ('delivered', 'receiver-down') THEN receiver END "
        f"FROM messages WHERE round IN (2, 3) AND '{link}' IN (sender, receiver)",
    )
    assert arrows(ax) == Counter(expected)
    apart = {shaft.tobytes() for shaft in drawn(ax, "messages")[0].get_segments()}
    assert len(apart) == len(expected)
    explained = {text.get_text() for text in ax.get_legend().get_texts()}
    assert explained > {"dropped", "delayed", "duplicate", "receiver down", "down"}
    if not old:
        assert [text.get_text() for text in ax.texts] == ["+3"]
        (left, top), (_, bottom) = drawn(ax, "down")[0].get_paths()[0].get_extents().get_points()
        assert ax.get_yticklabels()[round((top + bottom) / 2)].get_text() == "pred r0c1W"
        assert left == 5  # after the five phases of round 2


def test_a_diagram_follows_a_protocol_hop_by_hop(record, ax):
    with aq.Trace(record(aq.Scenario("2x3", control=Baton, rounds=1))[1]) as trace:
        trace.draw_spacetime(links="r0c0E,r0c1E,r0c2E", phases="talk", between=True, ax=ax)
    assert list(arrows(ax)) == [
        ("hop 1", "r0c0E", "r0c1E"),
        ("hop 2", "r0c1E", "r0c2E"),
        ("hop 3", "r0c2E", "r0c0E"),
    ]


def test_under_free_timing_a_diagram_goes_by_ticks(record, ax):
    scenario = aq.Scenario(2, timing=aq.Timing("free"), faults=aq.Faults(delay=(1, 5)), rounds=4)
    _, path = record(scenario, links="r1c1W", rounds="2..3")
    with aq.Trace(path) as trace:
        trace.draw_spacetime(ax=ax)  # by default, what was recorded
    ticks = [(int(a[0]), int(b[0])) for a, b in drawn(ax, "messages")[0].get_segments()]
    assert sorted(ticks) == sorted(sql(path, "SELECT sent, received FROM messages"))
    assert "recorded only rounds 2..3; links r1c1W" in ax.get_title()


def test_an_animation_has_a_frame_for_each_chosen_round(lossy, tmp_path):
    with aq.Trace(lossy) as trace:
        animation = trace.draw_animation(tmp_path / "run.gif", rounds="2..", every=2, fps=4)
    assert animation.rounds == (2, 4, 5)
    assert (tmp_path / "run.gif").read_bytes() == animation.gif
    gif, frames = Image.open(io.BytesIO(animation.gif)), []
    for number in range(gif.n_frames):  # which would be fewer if any two were alike
        gif.seek(number)
        frames.append((gif.info["duration"], gif.convert("RGB").getpixel((0, 0))))
    assert frames == [(delay, (255, 255, 255)) for delay in (1500, 250, 1500)]


def test_files_keep_a_users_text_as_text_and_suit_a_publisher(lossy, cli, tmp_path):
    assert cli("draw", lossy, "map", "-o", "map.svg", "--round", 0) == (0, "", "Wrote map.svg\n")
    words = "".join(ElementTree.parse(tmp_path / "map.svg").getroot().itertext())
    assert r"$5 or $x^{ <b>&\x01: paper-local, at the start" in words
    assert cli("draw", lossy, "spacetime", "-o", "talk.pdf", "--kind", "agree")[0] == 0
    pdf = (tmp_path / "talk.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("mpa -o a.png", "did you mean 'map'"),
        ("map -o a.gif", "must end in .png, .svg or .pdf"),
        ("animation -o a.png", "must end in .gif"),
        ("map -o nowhere/a.png", "cannot write"),
        ("map -o a.png --round 6", "has no round 6"),
        ("map -o a.png --round 1..2", "one round"),
        ("map -o a.png --fps 8", "--fps does not apply"),
        ("spacetime -o a.png --link r9c9E", "no link r9c9E"),
        ("spacetime -o a.png --kind turn", "no such messages"),
        ("spacetime -o a.png --round 0", "no such messages"),
        ("spacetime -o a.png --link r0c0W --between", "at least two"),
        ("animation -o a.gif --rounds 9..", "has no round 9"),
        ("animation -o a.gif --every 0", "whole number"),
        ("animation -o a.gif --fps nan", "frames a second"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(lossy, cli, tmp_path, words, complaint):
    status, _, errors = cli("draw", lossy, *words.split())
    assert (status, errors.count("\n")) == (2, 1)
    assert complaint in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("spacetime._MOST_ACTORS", "spacetime -o a.png"),
        ("spacetime._MOST_MESSAGES", "spacetime -o a.png"),
        ("spacetime._MOST_ROUNDS", "spacetime -o a.png --rounds 1..4"),
        ("animation._MOST_FRAMES", "animation -o a.gif --every 1"),
    ],
)
def test_too_much_to_draw_is_refused(lossy, cli, monkeypatch, limit, words):
    monkeypatch.setattr(f"actorq.trace.draw.{limit}", 3)
    status, _, errors = cli("draw", lossy, *words.split())
    assert status == 2
    assert "limit of 3" in errors


@pytest.mark.parametrize("words", ["map -o a.png", "spacetime -o a.png", "animation -o a.gif"])
def test_without_matplotlib_it_says_what_to_install(lossy, cli, monkeypatch, words):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, errors = cli("draw", lossy, *words.split())
    assert status == 2
    assert 'pip install ".[plot]"' in errors


def test_a_save_that_breaks_off_leaves_the_old_file(lossy, ax, tmp_path, monkeypatch):
    def break_off(draft, **options):
        draft.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(ax.figure, "savefig", break_off)
    (tmp_path / "map.svg").write_text("old")
    with aq.Trace(lossy) as trace, pytest.raises(KeyboardInterrupt):
        trace.draw_map(tmp_path / "map.svg", ax=ax)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["map.pdf", "map.svg", "map.png"])
def test_a_full_disk_gets_one_line(lossy, cli, name):
    os.symlink("/dev/full", name)
    status, _, errors = cli("draw", lossy, "map", "-o", name)
    assert (status, errors) == (2, f"actorq: cannot write {name}: No space left on device\n")


CLEAR = {"figure.facecolor": "none", "axes.facecolor": "none"}
STYLES = {"dark": ["dark_background"], "clear": ["dark_background", CLEAR], "grey": ["ggplot"]}


@pytest.mark.parametrize("style", STYLES)
def test_every_line_and_mark_shows_under_a_users_style(lossy, style):
    with matplotlib.style.context(STYLES[style]), aq.Trace(lossy) as trace:
        curves = aq.run(aq.Scenario(2, switches=[(1, "balance")], rounds=2)).plot()
        figures = [curves, trace.draw_map(round=3), trace.draw_spacetime(rounds="2..3")]
    paper = 0.9 if style == "grey" else 0
    for axes in (figure.axes[0] for figure in figures):
        legend = axes.get_legend() or axes.figure.legends[0]
        for line in (*axes.lines, *legend.get_lines()):
            colour = line.get_color()
            if line.get_linestyle() == "None":
                is_hollow = line.get_markerfacecolor() == "none" or line.get_marker() in "xs|"
                colour = line.get_markeredgecolor() if is_hollow else line.get_markerfacecolor()
            assert np.abs(np.array(to_rgb(colour)) - paper).max() > 0.3, line
        for text in (text for text in axes.texts if text.get_bbox_patch()):
            behind = text.get_bbox_patch().get_facecolor()[:3]
            assert np.abs(np.subtract(to_rgb(text.get_color()), behind)).max() > 0.5


@pytest.mark.parametrize("style", ["dark", "clear"])
def test_an_animation_keeps_a_dark_styles_background(lossy, style):
    with matplotlib.style.context(STYLES[style]), aq.Trace(lossy) as trace:
        gif = trace.draw_animation(rounds=3).gif
    title = np.array(Image.open(io.BytesIO(gif)).convert("L"))[:35]
    assert (np.median(title), title.max() > 200) == (0, True)


def test_a_notebook_gets_the_viewers_page_within_a_bound(lossy, tmp_path, monkeypatch):
    def framed(trace):
        return html.unescape(re.match('<iframe srcdoc="([^"]*)"', trace._repr_html_())[1])

    def written(trace, **options):
        trace.view(tmp_path / "run.html", **options)
        return (tmp_path / "run.html").read_text("utf-8")

    with aq.Trace(lossy) as trace:
        assert framed(trace) == written(trace)
        ((in_two_rounds,),) = sql(lossy, "SELECT count(*) FROM messages WHERE round <= 2")
        monkeypatch.setattr(page, "_INLINE_MESSAGES", in_two_rounds)
        assert framed(trace) == written(trace, rounds="1..2")
        monkeypatch.setattr(page, "_INLINE_BYTES", 10_000)
        assert "too large to show" in trace._repr_html_()
