from dataclasses import replace

import pytest

import spinlab as sl


def error_of(bec):
    result = bec.solve()
    grid = result.problem.grid
    better = sl.Grid(
        [1.25 * w for w in grid.half_width],
        [int(j * (2.5 if grid.dim == 1 else 1.75)) for j in grid.intervals],
        grid.center,
    )
    return abs(result.energy / sl.solve(replace(result.problem, grid=better), tol=1e-6).energy - 1)


@pytest.mark.parametrize("species", ["Rb87", "Na23", "Li7"])
@pytest.mark.parametrize("atoms", [1, 300, 1e5, 1e7])
@pytest.mark.parametrize(("depth", "period"), [(0, 4), (25, 4), (200, 4), (200, 0.7)])
def test_one_dimension(species, atoms, depth, period):
    bec = sl.Condensate(
        species=species, atoms=atoms, magnetization=0.4, lattice_depth=depth, lattice_period=period
    )
    assert error_of(bec) < 1e-6


@pytest.mark.parametrize(
    "parameters",
    [
        {"species": "Li7", "atoms": 1e6, "q": -3, "magnetization": 0.2},
        {"species": "Na23", "atoms": 1e6, "q": 3, "magnetization": 0.2},
        {"couplings": (-0.01, 0)},
        {"formula": "(x - 40)**2/2"},
        {"formula": "x**4/50 + 80*exp(-20*x**2)"},
        {"formula": "-30*exp(-x**2/8)", "atoms": 100},
        {"formula": "2000*x**2", "atoms": 1},
        {"half_width": 20},
        {"intervals": 777},
    ],
    ids=str,
)
def test_domain_walls_solitons_and_formulas(parameters):
    assert error_of(sl.Condensate(**parameters)) < 1e-6


@pytest.mark.parametrize(
    "parameters",
    [
        {"dim": 2, "atoms": 1, "trap": (20, 60, 400)},
        {
            "dim": 2,
            "atoms": 1e7,
            "trap": (50, 50, 1000),
            "species": "Li7",
            "lattice_depth": 25,
            "lattice_period": 1,
        },
        {"dim": 2, "atoms": 1e6, "trap": (20, 60, 400), "lattice_depth": 100, "lattice_period": 8},
        {"dim": 2, "atoms": 2500, "trap": (50, 50, 1000), "lattice_depth": 200},
        {"dim": 2, "trap": (50, 50, 1000), "formula": "(r - 6)**2*2 + x/4 - 2*exp(-r**2)"},
        {"dim": 2, "trap": (50, 50, 1000), "couplings": (-5e-4, 0)},
        {"dim": 3},
        {"dim": 3, "atoms": 1e7, "trap": (200, 200, 200), "species": "Na23", "magnetization": 0.5},
        {"dim": 3, "atoms": 1e7, "trap": (50, 80, 120), "lattice_depth": 100},
        {"dim": 3, "atoms": 225, "trap": (200, 200, 200), "lattice_depth": 200},
    ],
    ids=str,
)
def test_two_and_three_dimensions(parameters):
    assert error_of(sl.Condensate(**parameters)) < 1e-4


def test_it_says_what_a_grid_would_take():
    bec = sl.Condensate(
        dim=3, trap=(200, 200, 200), atoms=1e7, lattice_depth=200, lattice_period=0.05
    )
    with pytest.raises(ValueError, match=r"would take \d+ × \d+ × \d+ intervals"):
        bec.problem()


@pytest.mark.parametrize("formula", ["0", "x", "-x**2"])
def test_a_potential_that_holds_nothing(formula):
    with pytest.raises(ValueError, match="does not hold the cloud"):
        sl.Condensate(formula=formula).problem()


@pytest.mark.parametrize(
    "formula",
    ["x^2/2 - 100*exp(-(x - 10)^2)", "x^2/2 - 300*exp(-(x - 20)^2)", "min(x^2, (x + 40)^2 - 20)/2"],
)
@pytest.mark.parametrize("atoms", [100, 10_000])
def test_a_deeper_well_far_away(formula, atoms):
    bec = sl.Condensate(formula=formula, atoms=atoms)
    assert bec.solve().energy == pytest.approx(
        bec.copy(half_width=64, intervals=4096).solve().energy, rel=1e-6
    )
    with pytest.warns(sl.SpinlabWarning, match="box is too small"):
        bec.copy(half_width=6).solve()


@pytest.mark.parametrize("beta", [-5.5, -5.74, -5.82])
def test_close_to_collapse_in_2d(beta):
    assert error_of(sl.Condensate(dim=2, trap=(20, 20, 400), couplings=(beta / 1e4, 0))) < 1e-4


@pytest.mark.parametrize(
    "formula", ["1000*step(abs(x)-5)", "200*step(abs(x)-10)", "10*sqrt(abs(x))"]
)
def test_a_jump_or_a_cusp_converges_and_says_that_it_costs_accuracy(formula):
    with pytest.warns(sl.SpinlabWarning, match="too coarse"):
        assert sl.Condensate(formula=formula).solve().converged


@pytest.mark.parametrize("coupling", [-0.002, -0.01, -1])
def test_a_certain_collapse_takes_no_large_grid(coupling):
    bec = sl.Condensate(dim=3, trap=(20, 20, 20), couplings=(coupling, 0))
    assert max(bec.problem().grid.intervals) <= 48
    with pytest.warns(sl.SpinlabWarning, match="collapse"):
        assert bec.solve().status == "collapsed"
