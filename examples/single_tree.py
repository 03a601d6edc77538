"""How stable is a published tree, and how well does it predict? See docs/trees.md."""

from rinfer import datasets, fit_in_r

cars = datasets.load_r_dataset("rpart::cu.summary").dropna(subset="Mileage")
tree = fit_in_r("rpart(Mileage ~ Price + Type + Reliability, cars)", cars, seed=1, random_state=0)
print(tree.performance())
print(splits := tree.splits())
splits.plot().figure.savefig("tree.png")
