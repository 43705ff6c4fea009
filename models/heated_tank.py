"""A stirred, heated tank as an IDAES dynamic flowsheet, in SI units. It needs ``pip install idaes-pse``.

Ethyl acetate is saponified in it, with IDAES's own example properties. The sizes are this project's choices.
"""

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.examples.saponification_reactions import SaponificationReactionParameterBlock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import CSTR

FEED = {"H2O": 55388.0, "NaOH": 100.0, "EthylAcetate": 100.0, "SodiumAcetate": 1e-8, "Ethanol": 1e-8}  # mol/m³


def heated_tank() -> pyo.ConcreteModel:
    """The flowsheet as one would write it to simulate it: discretised, with its inlet and its start fixed."""
    m = pyo.ConcreteModel("heated tank")
    m.fs = FlowsheetBlock(dynamic=True, time_set=[0, 600], time_units=pyo.units.s)
    m.fs.properties = SaponificationParameterBlock()
    m.fs.reactions = SaponificationReactionParameterBlock(property_package=m.fs.properties)
    m.fs.tank = tank = CSTR(
        property_package=m.fs.properties,
        reaction_package=m.fs.reactions,
        has_holdup=True,
        has_heat_transfer=True,
        has_heat_of_reaction=True,
    )
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4, wrt=m.fs.time, scheme="BACKWARD")

    tank.inlet.flow_vol.fix(1e-3)
    for component, concentration in FEED.items():
        tank.inlet.conc_mol_comp[:, component].fix(concentration)
    tank.inlet.temperature.fix(303.15)
    tank.inlet.pressure.fix(101325.0)
    tank.volume.fix(0.1)
    tank.heat_duty.fix(2e4)
    m.fs.fix_initial_conditions("steady-state")
    return m
