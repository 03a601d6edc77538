"""The example of docs/subgroups.md: does smoking lower birth weight more among older mothers?"""

import subprocess
from pathlib import Path

from rinfer import Ensemble, Jackknife, datasets

births = datasets.load_r_dataset("MASS::birthwt").astype({"race": "category", "smoke": bool})
X, older = births[["smoke", "age", "lwt", "race", "ht", "ui"]], (births["age"] > 23).rename("older")
model = Ensemble.debiased(variance=Jackknife(2000), random_state=0).fit(X, births["bwt"])

curves = model.partial_dependence("smoke", by=older)
curves.plot().figure.savefig("subgroups.png")
effects = curves.contrast("reference")
print(effects)
print(effects.contrast("reference"))

subprocess.run(["Rscript", Path(__file__).with_suffix(".R")], check=True)
