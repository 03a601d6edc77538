"""Which features does the ensemble use? In this simulation x6 is noise."""

from rinfer import Ensemble, Jackknife, datasets

X, y = datasets.make_mars(300, n_features=6, random_state=0)
model = Ensemble(variance=Jackknife(), n_jobs=-1, random_state=0).fit(X, y)

each = model.test_each_feature()
print(each, end="\n\n")
each.plot().figure.savefig("features.png", dpi=120)

print(model.test_battery(["x4"]))
