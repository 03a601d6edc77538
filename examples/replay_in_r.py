"""Export a result, so that someone with only R can regrow the trees and check the intervals."""

import subprocess

from rinfer import Ensemble, Internal, RandomForest, datasets, typical_points

iris = datasets.load_r_dataset("iris")
X, y = iris.drop(columns="Sepal.Length"), iris["Sepal.Length"]

# Few trees, because R's own loop takes milliseconds for each.
model = Ensemble(RandomForest(mtry=2), variance=Internal(20, 25), random_state=0).fit(X, y)
script = model.export_r("iris-export", typical_points(X, "Species"), overwrite=True)
subprocess.run(["Rscript", script], check=True)
