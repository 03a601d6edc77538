"""The example of docs/results.md: a warning from fit reaches every result of the model."""

import warnings

from rinfer import DataWarning, Ensemble, TooFewTreesWarning, datasets

air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
X, y = air[["Temp", "Wind", "Solar.R"]], air["Ozone"]

model = Ensemble(random_state=0).fit(X.fillna(-999), y)
slope = model.slopes("Solar.R")
print(slope)

warnings.simplefilter("error", DataWarning)
warnings.simplefilter("ignore", TooFewTreesWarning)
print([each.category.__name__ for each in slope.warnings])
