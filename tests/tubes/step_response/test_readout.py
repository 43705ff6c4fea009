"""The set in the user's own terms."""

import numpy as np
import pytest

from ampc_pyomo import Controller, ControllerSettings, InputError, Limits, Load, TransferPlant


def test_what_an_integrator_gains_in_an_unseen_sample_is_not_taken_for_a_load():
    entries = {"u": {"gain": 0.1, "integrating": True}, "d": {"gain": 1}}
    plant = TransferPlant(["u"], ["y"], 1, {"y": entries}, noise=0.005, loads={"d": Load((-0.1, 0.1), 0.02)})
    settings = ControllerSettings(5, {"y": 1}, move_suppression={"u": 1}, guarantee="look_ahead")
    controller, level = Controller(plant, Limits({"y": (-2, 2), "u": (-1, 1)}), settings), 0.0
    for k in range(8):
        if k == 3:
            with pytest.raises(InputError):
                controller.step([np.nan])
        else:
            u = controller.step([level - 0.1], {"y": 1}).u[0]
            assert controller.load_bounds[0, 0] <= -0.1 + 1e-9
        level += 0.1 * u
