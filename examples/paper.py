"""Each of Mentch and Hooker's algorithms, as docs/replication.md lists them.

In this simulation x6 is noise. The ensembles are small, to keep the script quick.
"""

from rinfer import Crossed, Ensemble, External, Internal, RandomForest, Rpart, datasets

X, y = datasets.make_mars(500, n_features=6, random_state=0)
points = X.head(3)

# Algorithms 1 and 2, with the variance from Algorithms 3 and 4
external = External(n_trees=500, n_fixed=20, n_mc=100, n_zeta_k=500)
for learner in (Rpart(), RandomForest(mtry=3)):
    model = Ensemble(learner, subsample_size=50, variance=external, random_state=0).fit(X, y)
    print(model.estimate(points).to_frame()[["mean", "zeta_1", "zeta_k"]], end="\n\n")

# Algorithm 5, and the interval and test of Section 4.1
model = Ensemble(Rpart(), 50, Internal(n_fixed=20, n_mc=100), random_state=0).fit(X, y)
print(model.estimate(points).conf_int(), model.estimate(points).test(17.5), sep="\n\n", end="\n\n")

# Section 4.2, with Algorithm 6
test = model.test_features("x6", points, against="reduced")
print(test, test.zeta_1, sep="\n\n", end="\n\n")
print(model.test_features("x6", points, against="permuted"), end="\n\n")
print(model.test_battery("x6", points), end="\n\n")

# Appendix B
crossed = Ensemble(RandomForest(), 50, Crossed(n_subsamples=2000, n_seeds=3), random_state=0)
print(crossed.fit(X, y).estimate(points))
