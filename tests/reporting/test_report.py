import io
import math
import random
import time
from html.parser import HTMLParser

import dask.array as da
import pytest

import cuttlefish_dask as cf
from tests.helpers import details, play

AWKWARD = "<script>alert('$\\x$')</script>\x1b[2J\n"


def shown(html):
    """The text and the tags of some HTML."""
    text, tags, parser = [], set(), HTMLParser()
    parser.handle_data = text.append
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.feed(html)
    return "".join(text), tags


def test_an_empty_report():
    report = cf.report()
    assert "Nothing has been learned" in repr(report)
    assert "Nothing has been learned" in report._repr_html_()
    assert report.to_frame().empty
    assert {"tuner", "variant", "rounds", "seconds"} <= set(report.to_frame().columns)


def test_the_figures():
    tuner = cf.Tuner({"reference": 4.0, "fast": 1.0}, "t")
    play(tuner, 10, lambda cost: -cost * 2, size=2)
    frame = cf.report().to_frame().set_index("variant")
    assert frame[["rounds", "seconds", "share", "cost"]].to_dict("list") == {
        "rounds": [1, 9],
        "seconds": [8.0, 18.0],
        "share": [0.1, 0.9],
        "cost": [8.0, 2.0],
    }
    for text in (details(), shown(tuner._repr_html_())[0]):
        assert "Exploring cost about 6 s of 26 s." in text
        assert "Wall time saved against reference: about 54 s" in text
        assert "fast probably won; it is 4.0 times as fast as the reference, reference" in text
        assert "2 s ± 0" in text


@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ([1.0, 9.0], "The reference, 1.0, won clearly."),
        ([1.01, 1.0], "is too close to call"),
        ([1.0], "1.0 took all 30 rounds; nothing else was measured."),
    ],
)
def test_the_first_sentence_says_how_sure_it_is(costs, words):
    rng = random.Random(0)
    play(cf.Tuner(costs), 30, lambda cost: -cost * rng.uniform(0.8, 1.2))
    assert words in details().splitlines()[1]


def test_rounding_is_not_called_exploring():
    rng = random.Random(0)
    for name in map(str, range(25)):
        play(cf.Tuner([rng.random()], name), 1, size=rng.randrange(1, 1000))
    assert "Probes took" not in details()


def test_a_winner_that_was_found_late_is_said_to_have_had_fewer_rounds():
    tuner = cf.Tuner({"slow": 2.0, "quick": 0.5}, "t")
    play(tuner, 10, eligible=["slow"])
    play(tuner, 4, eligible=["quick"])
    assert "quick won clearly, though slow had more rounds; it is 4.0 times" in details()


def test_a_pattern_is_shown_as_it_was_typed():
    dd = pytest.importorskip("dask.dataframe")
    text = dd.from_dict({"text": ["é1", "b"]}, npartitions=1).text
    cf.regex.count(text, "é\\d|\ud800").compute(scheduler="sync")
    assert r"count: é\d|\ud800" in details()


def test_a_fixed_cost_on_a_small_round_is_not_scaled_up():
    tuner = cf.Tuner({"slow": 2.0, "quick": 0.5}, "t")
    play(tuner, 1, size=1, eligible=["slow"])
    play(tuner, 10, size=1000, eligible=["quick"])
    assert "at least 4.0 times as fast" in details()
    assert "saved against slow: at least 15 s" in details()


def test_a_variant_that_was_only_probed_has_no_cost_and_gives_no_saving():
    def slow(block):
        time.sleep(0.02)
        return block * 2

    x = da.ones((1024, 1024), chunks=512)
    cf.adaptive_map_blocks([slow, lambda b: b * 2], x, probe=True).compute(scheduler="sync")
    row = cf.report().to_frame().iloc[0]
    assert row.probes and not row.rounds and math.isnan(row.cost)
    assert "slow ran only on samples" in details()
    assert "saved" not in details()
    assert row.basis == "probed"
    assert "times as fast as the reference, slow, estimated from probes" in details()
    assert "x as fast (estimate)" in repr(cf.report())


def test_variants_that_never_ran_share_a_line_and_the_plot_says_who_took_all():
    play(cf.Tuner({"a": 1, "b": 2, "c": 3}, "t"), 5, eligible=["b"])
    assert "\n  Never ran: the reference a, c (not tried).\n" in details()
    assert cf.report("t")._repr_html_().count("<tr>") == 2
    pytest.importorskip("matplotlib")
    choices = cf.report().plot().axes[1]
    assert "b took all 5 rounds" in choices.texts[0].get_text()
    assert [text.get_text() for text in choices.get_legend().texts] == ["b"]


def test_other_rewards_are_not_called_times():
    play(cf.Tuner([0.5, 0.9]), 20, lambda accuracy: accuracy)
    text = details()
    assert "reward" in text
    assert "saved" not in text


def test_a_new_tuner_shows_its_variants():
    assert "not tried" in cf.Tuner(["a", "b"])._repr_html_()


def test_names_stay_text():
    play(cf.Tuner({AWKWARD: 1, "b": 2}, AWKWARD), 5)
    for report in cf.report(), cf.report(AWKWARD):
        text, tags = shown(report._repr_html_())
        assert text.count(AWKWARD) >= 2
        assert "script" not in tags
        assert "\x1b" not in repr(report)
    assert cf.report().to_frame().tuner[0] == AWKWARD


def test_the_plot_shows_costs_choices_and_where_each_variant_wins():
    pytest.importorskip("matplotlib")
    tuner = cf.Tuner({AWKWARD: 0, "high": 1}, "t")
    for index in range(1000):
        x = index * 0.618 % 1
        play(tuner, 1, lambda choice: -0.1 - abs(choice - x), context=[7, x])  # noqa: B023
    assert "best variant by feature 1" in cf.report("t")._repr_html_()
    figure = cf.report().plot()
    figure.savefig(io.BytesIO())
    costs, choices, winners = figure.axes
    assert len(costs.get_yticklabels()) == 2
    assert sum(bar.get_width() * bar.get_height() for bar in choices.patches) == pytest.approx(1000)
    assert winners.get_xlabel() == "feature 1"
    low, high = (points.get_offsets()[:, 0] for points in winners.collections)
    assert low.max() < 0.55
    assert high.min() > 0.45
    assert len(low) + len(high) <= 64


def test_each_tuner_has_one_line_that_a_person_recognises(tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    x, shops = da.ones((32, 32), chunks=16, dtype="u2"), dd.from_dict({"shop": [1]}, npartitions=1)
    jobs = (
        cf.ndfilters.median_filter(x, 5),
        cf.ndfilters.sobel(x),
        cf.merge(shops, shops, on="shop"),
    )
    for job in jobs:
        job.compute(scheduler="sync")
    play(cf.Tuner([1, 2]), 3)
    titles = ["tuner of 1, 2", "merge on shop", "sobel 3x3 uint16", "median 5x5 uint16"]
    assert [line.split("  ")[0] for line in repr(cf.report()).splitlines()[1:-1]] == titles
    assert cf.report()._repr_html_().count("<tr>") == 1 + len(titles)

    cf.save(tmp_path / "learned.json")
    cf.reset()
    cf.load(tmp_path / "learned.json")
    [name] = cf.report("median 5x5 uint16").to_frame().tuner.unique()
    assert name.startswith("median_filter-5x5-uint16-")
    for asked in name, "median", "median_filter", "median 5x5":
        assert repr(cf.report(asked)).startswith("median 5x5 uint16 (auto")
    cf.reset("merge on shop")
    assert set(cf.report().to_frame().title) == set(titles) - {"merge on shop"}


def test_a_title_that_was_cut_short_finds_its_tuner():
    play(cf.Tuner({"a" * 100: 1}), 1)
    listed = repr(cf.report()).splitlines()[1].split("  ")[0]
    assert listed.endswith("…")
    assert len(cf.report(listed)) == 1


def test_freezing_takes_a_title():
    tuner = cf.Tuner([1, 2])
    play(tuner, 1)
    cf.freeze("tuner of 1, 2")
    assert play(tuner, 3) == [1, 1, 1]


def test_an_unsteady_loser_far_behind_is_not_too_close_to_call():
    tuner = cf.Tuner(["slow", "quick"], "t", policy="thompson")
    for seconds in 1e-4, 4e-3:
        play(tuner, 1, lambda _: -seconds, eligible=["slow"])  # noqa: B023
    play(tuner, 2000, lambda _: -4e-6, eligible=["quick"])
    assert "quick won clearly" in details()
    assert "too close" not in repr(cf.report())


def test_a_winner_with_longer_rounds_on_the_clock_is_explained():
    tuner = cf.Tuner(["plain", "warms up"], "t")
    play(tuner, 5, lambda _: -2, eligible=["plain"])
    for seconds in 100, 1, 1, 1:
        play(tuner, 1, lambda _: -seconds, eligible=["warms up"])  # noqa: B023
    for text in details(), repr(cf.report()):
        assert "plain's rounds were shorter on the clock, but warms up's include set-up" in text
    play(tuner := cf.Tuner({"small": 1, "large": 10}, "u"), 3, size=1, eligible=["small"])
    play(tuner, 3, size=100, eligible=["large"])
    assert "shorter on the clock, but they were smaller" in repr(cf.report("u"))
