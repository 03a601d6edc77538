"""The example of docs/weights.md: how does the rate of claims change with a driver's age?"""

import subprocess
from pathlib import Path

from rinfer import Ensemble, Jackknife, datasets

cars = datasets.load_r_dataset("MASS::Insurance")
X, rate = cars[["District", "Group", "Age"]], (cars["Claims"] / cars["Holders"]).rename("rate")
model = Ensemble.debiased(variance=Jackknife(2000), random_state=0)
model.fit(X, rate, sample_weight=cars["Holders"])

print(model.average(by="Age").contrast("reference", comparison="ratio"))
print(model.partial_dependence("Age").contrast("reference", comparison="ratio"))

subprocess.run(["Rscript", Path(__file__).with_suffix(".R")], check=True)
