"""The script of docs/forests-from-r.md: intervals for a forest that was fitted in R."""

import subprocess
from pathlib import Path

import pandas as pd

from rinfer import from_r

# Create the input files. With your own forest, they would already exist.
subprocess.run(["Rscript", Path(__file__).with_suffix(".R")], check=True)

air = pd.read_csv("airquality.csv")
model = from_r("forest.rds", air)
print(model.out_of_bag())
days = air.dropna().iloc[[0, 50, 90]]
print(model.estimate(days))
model.partial_dependence("Temp").plot().figure.savefig("forest_from_r.png")
