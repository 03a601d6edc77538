"""Intervals for ozone against temperature, on the airquality data that ships with R."""

from rinfer import Ensemble, datasets, typical_points

air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
X, y = air.drop(columns="Ozone"), air["Ozone"]

model = Ensemble(random_state=0).fit(X, y)
estimate = model.estimate(typical_points(X, "Temp", range(60, 96, 5)))
print(estimate)

estimate.plot().figure.savefig("airquality.png", dpi=120)
print("\nSaved the plot as airquality.png")
