"""Where constraints are imposed, and what is said of those that cannot be."""

import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.job.reading import parse_job, read_job
from hpc_tomo.model.prior.gaussian import Prior
from hpc_tomo.model.start import start_model
from hpc_tomo.workflow.checking import describe
from hpc_tomo.workflow.constraint_plan import Constraints
from hpc_tomo.workflow.problem import Problem
from tests.support import DATA, GRID, SERIAL, write_survey

LAYERS = """
[[layer]]
vp = { start = 2000, sigma = 100, correlation = [1500, 900] }
delta = { start = 0.1 }
base = { name = "h1", start = 900, sigma = 100, correlation = [2500] }
[[layer]]
vp = { start = 3000, sigma = 100, correlation = [inf, 900] }
"""


def read(folder, *tables, points="", more=""):
    (folder / "points.csv").write_text(points)
    text = "constraint = [" + ", ".join(f"{{ {table} }}" for table in tables) + "]\n" + GRID[2] + LAYERS + DATA + more
    job = parse_job(text, folder / "job.toml")
    start = start_model(job)
    return Constraints.read(job, start, Prior(job, start.layout, SERIAL))


@pytest.mark.parametrize(
    ("ends", "expected"),
    [([800, 1600], [800, 1200, 1600]), ([950, 950], [950]), ([900, 1500], [900, 1200, 1500]), ([-900, 100], [0])],
)
def test_a_region_has_one_point_for_each_node_that_is_nearest_to_part_of_it(tmp_path, ends, expected):
    (constraint,) = read(tmp_path, f'on = "h1", min = 0, region = {{ x = {ends} }}').imposed
    assert constraint.points[:, 0] == pytest.approx(expected)


def test_a_file_may_give_values_with_a_tolerance_or_bounds(tmp_path):
    points = "x,value,min,max\n100,910,,\n2000,,850,\n3000,,,950\n"
    (constraint,) = read(tmp_path, 'on = "h1", file = "points.csv", tolerance = 2', points=points).imposed
    assert constraint.lower.tolist() == [908, 850, -np.inf]
    assert constraint.upper.tolist() == [912, np.inf, 950]


def test_a_point_without_a_layer_belongs_to_the_one_that_it_lies_in(tmp_path):
    points = "x,z,value\n500,300,2050\n500,1500,2950\n"
    assert len(read(tmp_path, 'on = "vp", file = "points.csv"', points=points).imposed) == 2
    with pytest.raises(
        InputError, match=r"cannot change: constraint\[1\] in layer 2 \(delta of layer 2 = 0.1 at .* 3\)"
    ):
        read(tmp_path, 'on = "delta", file = "points.csv", value = 0.1', points=points)


def test_only_the_constraints_that_contradict_each_other_are_named(tmp_path):
    tables = [
        'name = "innocent", on = "h1", min = 950',
        'name = "tops", on = "vp", layer = 1, file = "points.csv"',
        'name = "compaction", on = "vp", derivative = "z", min = 0',
    ]
    with pytest.raises(InputError, match="contradict each other") as caught:
        read(tmp_path, *tables, points="x,z,value\n400,250,2000\n2000,250,2050\n2000,750,2000\n")
    message = str(caught.value)
    assert all(part in message for part in ("tops", "line 3", "line 4", "compaction in layer 1", "at (2000, "))
    assert not any(part in message for part in ("innocent", "line 2", "layer 2"))


def test_a_contradiction_in_a_scenario_names_the_scenario(tmp_path):
    more = '[[scenario]]\nname = "thin"\nconstraint = [{ on = "thickness", max = 800 }]\n'
    with pytest.raises(InputError, match=r"scenario 'thin': .*constraint\[1\].*scenario\[1\].constraint\[1\]"):
        read(tmp_path, 'on = "h1", min = 801', more=more)


@pytest.mark.parametrize(
    ("table", "points", "words"),
    [
        ('on = "vp"', "", "give min, max or value"),
        ('on = "vp", min = 2, max = 1', "", "min is above max"),
        ('on = "vp", min = 2, value = 3', "", "not some of each"),
        ('on = "vpp", min = 0', "", "the nearest is 'vp'"),
        ('on = "vp", layer = 3, min = 0', "", "the model has 2"),
        ('on = "delta", layer = 2, min = 0', "", "layer 2 has no delta"),
        ('on = "thickness", layer = 2, min = 0', "", "without a base"),
        ('on = "h1", layer = 2, min = 0', "", "the base of layer 1"),
        ('on = "h1", derivative = "z", min = 0', "", "no such axis"),
        ('on = "vp", min = 0, region = { y = [0, 1] }', "", "no such axis"),
        ('on = "vp", min = 0, region = { x = [5000, 6000] }', "", "outside the grid"),
        ('on = "vp", min = 0, region = { x = [2, 1] }', "", r"\[least, greatest\]"),
        ('on = "delta", min = 0.2', "", "cannot change"),
        ('on = "vp", layer = 2, derivative = "x", min = 0.01', "", "cannot change"),
        ('on = "vp", layer = 1, max = -5', "", "is unphysical"),
        ('on = "vp", file = "points.csv"', "x,z\n1,1\n", "needs the column value"),
        ('on = "vp", file = "points.csv"', "x,value\n1,1\n", "no column 'z'"),
        ('on = "vp", file = "points.csv"', "x,z,value\n1,1,2000\n1,9000,2000\n", "line 3: the point is outside"),
        ('on = "vp", file = "points.csv"', "x,z,value\n1,1,\n", "line 2: the value is missing"),
        ('on = "vp", file = "points.csv"', "x,z,value\n,1,2000\n", "line 2: a coordinate is missing"),
        ('on = "h1", file = "points.csv"', "x,z\n100,900\n100,900.5\n", "contradict each other"),
    ],
)
def test_a_constraint_that_cannot_be_used_says_why(tmp_path, table, points, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, table, points=points)


def test_a_log_rougher_than_the_prior_is_a_warning_unless_it_has_a_tolerance(tmp_path):
    log = "x,z,value\n" + "".join(f"2000,{250 * k},{2000 + 40 * (-1) ** k}\n" for k in range(7))
    table = 'name = "sonic", on = "vp", layer = 1, file = "points.csv"'
    (warning,) = read(tmp_path, table, points=log).warnings
    assert "implausible: sonic" in warning
    assert not read(tmp_path, table + ", tolerance = 38", points=log).warnings


@pytest.mark.parametrize(("table", "words"), [("value = 900", "equalities"), ("min = 950", "active at once")])
def test_more_active_points_than_can_be_held_are_refused(tmp_path, monkeypatch, table, words):
    for module in ("projection", "feasibility"):
        monkeypatch.setattr(f"hpc_tomo.constraints.{module}.MOST_ROWS", 2)
    with pytest.raises(InputError, match=words):
        read(tmp_path, f'on = "h1", {table}')


def test_points_may_not_limit_epsilon_where_a_layer_is_given_by_eta(tmp_path):
    layers = LAYERS.replace("delta =", "epsilon =") + "eta = { start = 0.1 }\n"
    text = 'constraint = [{ on = "epsilon", file = "points.csv" }]\n' + GRID[2] + layers + DATA
    job = parse_job(text, tmp_path / "job.toml")
    start = start_model(job)
    with pytest.raises(InputError, match=r"layer 2 is given by eta.*layer = 1"):
        Constraints.read(job, start, Prior(job, start.layout, SERIAL))


def test_check_gives_the_warnings_of_the_constraints(tmp_path):
    (tmp_path / "well.csv").write_text("x,z,value\n2000,500,4000\n")
    job, _ = write_survey(tmp_path, count=20, more='[[constraint]]\non = "vp"\nfile = "well.csv"\n')
    assert "warning: The prior finds these constraints implausible" in describe(Problem.read(read_job(job), SERIAL))
