"""Analyse a daily series and a map. See docs/time-and-space.md."""

import numpy as np
import pandas as pd

from rinfer import Ensemble, Jackknife, datasets

air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
day = pd.to_datetime(air[["Month", "Day"]].assign(year=1973))
X = air[["Temp", "Wind"]].assign(day=day)
model = Ensemble(random_state=0).fit(X, air["Ozone"], positions=day)
print(model.slopes())

quakes = datasets.load_r_dataset("quakes")
where = quakes[["long", "lat"]]
model = Ensemble.debiased(variance=Jackknife(5000), n_stages=1, random_state=0)
print(model.fit(where, quakes["depth"], positions=where).performance())

axes = {"long": np.linspace(165, 189, 97), "lat": np.linspace(-39, -10, 117)}
grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
model.estimate(grid).plot().figure.savefig("quakes.png")
