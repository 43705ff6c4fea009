"""Transfer matrices and loops that several test modules share."""

from dataclasses import replace

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Limits, Simulation, TransferPlant

ENTRY = {"gain": (0.8, 1.2), "time_constant": (1.5, 2.5), "dead_time": (1, 1.6)}


def one_loop(entry=None, limits=None, settings=None, simulation=None, **plant):
    """A quick loop whose setpoint lies on its limit, with a high gain for the truth."""
    loads = {name: {"gain": 1} for name in plant.get("loads", ())}
    described = {"transfer_functions": {"y": {"u": entry or ENTRY} | loads}, "noise": 0.01} | plant
    plant = TransferPlant(["u"], ["y"], 1.0, **described)
    scenario = {"true_parameters": {"y.u.gain": plant.ranges["y.u.gain"][1]}, "steps": 30, "setpoints": {0: {"y": 1}}}
    return Case(
        plant,
        limits or Limits({"y": (None, 1), "u": (-2, 2)}, moves={"u": 0.6}),
        ControllerSettings(**{"horizon": 3, "Q": [1], "move_suppression": [0.1]} | (settings or {})),
        Simulation(**scenario | (simulation or {})),
    )


def with_simulation(case, **fields):
    return replace(case, simulation=replace(case.simulation, **fields))


def settled(result, name):
    return result.signal(name)[-5:].mean()


class Running:
    """A case's plant under a controller that can be swapped, a step at a time and without noise."""

    def __init__(self, case, controller=None):
        scenario = case.simulation.draw(case.plant, 200)
        self.controller, self.setpoint = controller or case.controller(), scenario.setpoints[0]
        self.process = case.plant.process(scenario.x0, scenario.parameters, scenario.loads)
        self.y, self.k = self.process.start, 0

    def run(self, steps):
        moves = []
        for _ in range(steps):
            moves.append(self.controller.step(self.y, self.setpoint))
            self.y, self.k = self.process.advance(self.k, self.y, moves[-1].u, np.zeros(0)), self.k + 1
        return moves
