from case_studies import eventful_shift


def test_the_column_keeps_its_limits_through_the_shift(tmp_path):
    adaptive, dmc = eventful_shift.study(tmp_path / "shift.png").values()
    assert (adaptive.error, adaptive.max_violation, list(adaptive.updates)) == (None, 0, [135])
    assert adaptive.parameters_kept
    assert adaptive.states_kept
    assert adaptive.total_cost < dmc.total_cost
    assert (tmp_path / "shift.png").exists()
