"""The tutorial's sliders."""

from dataclasses import replace

import numpy as np
import pytest

import fh
from fh.report.explorer import Explorer


def test_the_curve_follows_the_sliders_stays_in_view_and_resets(result, tables):
    explorer = Explorer(result, tables)
    first = explorer.picture.value
    best, now = explorer.figure().axes[0].lines
    assert np.array_equal(best.get_ydata(), now.get_ydata())
    assert now.get_ydata().max() > 0.7 * result.log_likelihood.max()

    explorer.sliders["log10_h"].value = explorer.sliders["log10_h"].max
    axis = explorer.figure().axes[0]
    log_l = axis.lines[1].get_ydata()
    assert explorer.picture.value != first
    assert axis.get_ylim()[0] < log_l.min() < -1e4

    explorer.reset()
    assert explorer.picture.value == first


def test_other_searches_are_refused(result, tables):
    with pytest.raises(fh.InputError, match="one circular binary at fixed noise"):
        Explorer(replace(result, uncorrelated=result), tables)
