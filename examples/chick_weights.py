"""The worked analysis of docs/worked-analysis.md: how does diet change the growth of chicks?"""

import subprocess
from pathlib import Path

import pandas as pd

from rinfer import Ensemble, Jackknife, datasets

# Create the input file. With your own data, it would already exist.
datasets.load_r_dataset("ChickWeight").to_csv("chicks.csv", index=False)
chicks = pd.read_csv("chicks.csv").astype({"Diet": "category"})

# The model
model = Ensemble.debiased(learner__cp=0, variance=Jackknife(2000), random_state=0)
model.fit(chicks[["Time", "Diet"]], chicks["weight"], groups=chicks["Chick"])
print(model.out_of_bag())

# Does diet matter?
print(model.importance())

# By how much?
slopes = model.slopes()
print(slopes)
slopes.plot().figure.savefig("chicks_slopes.png")
print(model.partial_dependence("Diet").contrast("reference"))

# Does that change with age?
interaction = model.test_interaction("Time", "Diet")
print(interaction)
interaction.plot().figure.savefig("chicks_interaction.png")
at_the_end = model.partial_dependence(["Time", "Diet"], {"Time": [21]})
print(at_the_end.contrast("reference"))

# Does R agree?
subprocess.run(["Rscript", Path(__file__).with_suffix(".R")], check=True)
script = model.export_r("chicks_replay", vary="Diet", overwrite=True)
subprocess.run(["Rscript", script], check=True)
print(slopes.methods())
