import io
from html.parser import HTMLParser

import pytest

import cuttlefish_dask as cf
from tests.helpers import play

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
    for text in (repr(cf.report()), shown(tuner._repr_html_())[0]):
        assert "Exploring cost about 6 s of 26 s." in text
        assert "Time saved against reference (an estimate): 54 s." in text
        assert "2 s ± 0" in text


def test_other_rewards_are_not_called_times():
    play(cf.Tuner([0.5, 0.9]), 20, lambda accuracy: accuracy)
    text = repr(cf.report())
    assert "reward" in text
    assert "saved" not in text


def test_a_new_tuner_shows_its_variants():
    assert "not tried" in cf.Tuner(["a", "b"])._repr_html_()


def test_names_stay_text():
    play(cf.Tuner({AWKWARD: 1, "b": 2}, AWKWARD), 5)
    text, tags = shown(cf.report()._repr_html_())
    assert text.count(AWKWARD) >= 2
    assert "script" not in tags
    assert "\x1b" not in repr(cf.report())
    assert cf.report().to_frame().tuner[0] == AWKWARD


def test_the_plot_shows_costs_choices_and_where_each_variant_wins():
    pytest.importorskip("matplotlib")
    tuner = cf.Tuner({AWKWARD: 0, "high": 1}, "t")
    for index in range(1000):
        x = index * 0.618 % 1
        play(tuner, 1, lambda choice: -0.1 - abs(choice - x), context=[7, x])  # noqa: B023
    assert "best variant by feature 1" in cf.report()._repr_html_()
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
