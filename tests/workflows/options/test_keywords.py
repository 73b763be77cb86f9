"""The keyword types of the public functions must keep up with the options that they take."""

from dataclasses import fields

from changedet.models.simulator.settings import Simulation
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.simulate import SimulateOptions


def test_every_setting_has_a_keyword_type():
    assert Options.__annotations__.keys() | {"truth", "stable"} == {
        f.name for f in fields(Settings)
    }


def test_every_option_of_the_simulator_has_a_keyword_type():
    scene = {field.name for field in fields(Simulation)}
    assert SimulateOptions.__annotations__.keys() == scene | {"jobs", "cog", "co", "strict"}
