"""Write the result files of this folder that do not exist yet. A released one is never replaced."""

import warnings
from dataclasses import replace
from pathlib import Path

import fpopinion as fp

FOLDER = Path(__file__).parent
MODEL = fp.load_scenario(FOLDER / "scenario.toml")
GREEN = replace(MODEL, parties={"Die Grünen": MODEL.parties["Die Grünen"]})
FREE = replace(MODEL, parties={"free": MODEL.parties["free"]})
SURVEY = fp.Survey({"Die Grünen": [25, 75]}, scale=["left", "right"])

RESULTS = {
    "steady": lambda: fp.steady_state(MODEL, initial=0.5),
    "pooled": lambda: fp.steady_state(MODEL, initial=0.5).pooled(),
    "quasi_stationary": lambda: fp.quasi_stationary(FREE, (-0.5, 0.5)),
    "density": lambda: fp.evolve(FREE, [0, 2], initial=0.5),
    "agents": lambda: fp.simulate(FREE, 1, initial=0.5, dt=0.25, seed=1, paths=2),
    "reaction_map": lambda: fp.reaction_map([0], [0.5], repulsion=1),
    "survey": lambda: SURVEY,
    "decay_rates": lambda: fp.decay_rates(GREEN, 1),
    "first_passage": lambda: fp.first_passage(FREE, "free", start=0.25, between=(-0.5, 0.5)),
    "fixed_points": lambda: fp.fixed_points(GREEN),
    "equilibria": lambda: fp.equilibria(GREEN),
    "residual": lambda: fp.residual(fp.steady_state(GREEN)),
    "compare": lambda: fp.compare(FREE, 1, initial=0.5, agents=100, dt=0.01, seed=1),
    "bifurcations": lambda: fp.bifurcations(GREEN, "k", (0.2, 0.3)),
    "sweep": lambda: fp.sweep(GREEN, {"u": [0, 0.2]}),
    "fit": lambda: fp.fit(GREEN, SURVEY, free={"u": (-0.5, 0.5)}, seed=1),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fp.EscapeWarning)
    for name, compute in RESULTS.items():
        if not (FOLDER / f"{name}.nc").exists():
            fp.save_result(compute(), FOLDER / f"{name}.nc")
