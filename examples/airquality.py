"""How ozone in R's airquality data changes with the weather."""

from rinfer import Ensemble, datasets

air = datasets.load_r_dataset("airquality").dropna(subset="Ozone")
X, y = air[["Temp", "Wind", "Solar.R"]], air["Ozone"]

model = Ensemble.debiased(random_state=0).fit(X, y)
print(model.slopes())
model.partial_dependence("Temp").plot().figure.savefig("airquality.png", dpi=120)
print("\nSaved airquality.png")
