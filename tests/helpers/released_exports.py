"""The exports of each release. stored/exports-N.zip has what that release wrote for them."""

from released_calls import table

from rinfer import (
    Bootstrap,
    Crossed,
    Ensemble,
    EnsembleClassifier,
    External,
    Jackknife,
    RandomForest,
    Rpart,
)


def first_release(folder):
    X, y = table(gaps=True)
    model = Ensemble(Rpart(xval=0), 20, External(7, 6, 2, 5), random_state=31).fit(X, y)
    model.export_r(folder / "rpart intervals", X[:3])
    X, y = table(gaps=False)
    model = Ensemble(RandomForest(), 20, Crossed(8, 3), random_state=32).fit(X, y)
    model.export_r(folder / "randomForest test", X[:3], features="site")


def second_release(folder):
    X, y = table(gaps=True)
    groups = [row * 7 % 23 for row in range(len(X))]
    model = Ensemble(Rpart(5, xval=0), 20, Jackknife(24), random_state=33, n_stages=2)
    model.fit(X, y, groups).export_r(folder / "rpart stages", X[:3], features="dose")
    model.set_params(n_stages=1).fit(X, y > 14)
    model.export_r(folder / "rpart curve", vary="dose", values=[3, 9])
    X, y = table(gaps=False)
    model = Ensemble(RandomForest(), 20, Jackknife(24), random_state=34, n_stages=3)
    model.fit(X, y).export_r(folder / "randomForest stages", X[:3])


def third_release(folder):
    X, y = table(gaps=False)
    model = Ensemble(Rpart(5, xval=0), 20, Jackknife(16), random_state=35, n_stages=2).fit(X, y)
    model.export_r(folder / "rpart corrected", vary="dose", values=[3, 9])
    model = EnsembleClassifier(RandomForest(), variance=Bootstrap(16), random_state=36)
    model.fit(X, y > 14).export_r(folder / "randomForest classes", X[:3])


def fourth_release(folder):
    X, y = table(gaps=True)
    weights = [1 + row**2 % 7 / 2 for row in range(len(X))]
    model = Ensemble(Rpart(5, xval=0), 20, Jackknife(16), random_state=37, n_stages=2)
    model.fit(X, y, sample_weight=weights)
    model.export_r(folder / "rpart subgroups", vary="dose", values=[3, 9], by=X["age"] > 7)


def fifth_release(folder):
    X, y = table(gaps=True)
    model = Ensemble(Rpart(5, xval=0), 20, Jackknife(16), random_state=38, n_stages=2)
    model.fit(X, y, positions=range(len(X)), n_blocks=15)
    model.export_r(folder / "rpart positions", vary="dose", values=[3, 9])


WRITERS = dict(
    enumerate([first_release, second_release, third_release, fourth_release, fifth_release], 1)
)
