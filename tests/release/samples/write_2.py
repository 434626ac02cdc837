"""Run in an empty folder with commit 14214c4 installed, this wrote samples/2."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.io import read, write

from relax import MINIM, find_saddle, migration, relax_defect, survey
from relax._cli import main
from relax.potentials import Angle, Buckingham, ForceField, Tabulated, bundled_models, load
from relax.structures import Vacancy, crystal

pairs = {("Mg", "O"): Buckingham(821.6, 0.3242), ("O", "O"): Buckingham(22764, 0.149, 27.88)}
tapered = ForceField(charges={"Mg": 2, "O": -2}, pairs=pairs, cutoff=6, cutoff_mode="taper")
tapered.save("tapered.toml")
tapered, magnesia, copper = load("tapered.toml"), crystal("MgO"), crystal("Cu")

relax_defect(magnesia, Vacancy("O"), tapered, supercell=1, pressure=2).save("result.json")
relax_defect(copper, Vacancy(0), EMT(), supercell=2).save("result-calculator.json")

vacancies = {"interstitials": False, "workers": 1}
survey(magnesia, tapered, neighbours=6, out="survey", **vacancies)
survey(magnesia, tapered, neighbours=6, steps=1, out="survey-unconverged", **vacancies)
survey(copper, EMT(), supercell=2, out="survey-calculator", **vacancies)
survey(magnesia, tapered, neighbours=5, out="survey-split", **vacancies)
survey(magnesia, tapered, radius=2.0, vacancies=False, out="survey-interstitials", workers=1)
radii = np.linspace(1, 6, 26)
table = Tabulated(radii, pairs["Mg", "O"](radii)[0])
replace(tapered, pairs=pairs | {("Mg", "O"): table}).save("tabulated.toml")
survey(magnesia, load("tabulated.toml"), neighbours=6, out="survey-tabulated", **vacancies)
survey(magnesia, replace(tapered, cutoff_mode="truncate"), neighbours=6, out="survey-truncated", **vacancies)
migration(magnesia, Vacancy("Mg"), tapered, neighbours=6, out="migration", workers=1)
main(["bulk", "MgO", "--model", "tapered.toml", "--out", "bulk"])
for figure in [*Path().glob("*/*.pdf"), *Path().glob("*/*.png")]:
    figure.unlink()

# A vacancy's hop in a small cell of copper.
ends = [bulk("Cu", cubic=True).repeat((2, 1, 1)) for _ in range(2)]
ends[1].positions[1] = ends[1].positions[0]
for end in ends:
    del end[0]
    end.calc = EMT()
    MINIM(end, logfile=None).run(1e-5)
    end.calc = None
write("saddle-ends.extxyz", ends)
initial, final = read("saddle-ends.extxyz", ":")
initial.calc = EMT()
saddle = find_saddle(initial, final, restart="restart-saddle.json")
Path("saddle.json").write_text(json.dumps({"barrier": saddle.barrier}) + "\n")

angle = Angle(("O", "Mg", "O"), k=0.3, theta0=95.0, cutoffs=(2.8, 2.8, 3.9))
ForceField(charges=tapered.charges, pairs=pairs, terms=[angle], cutoff=6).save("force-field.toml")
models = [*bundled_models(), "tapered.toml", "force-field.toml"]
Path("fingerprints.json").write_text(json.dumps({m: load(m).fingerprint for m in models}, indent=1) + "\n")
