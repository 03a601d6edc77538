"""The example of docs/missing-values.md: risk factors for diabetes among Pima women."""

from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from rinfer import Ensemble, Jackknife, datasets, pool

pima = datasets.load_r_dataset("MASS::Pima.tr2")
X, y = pima.drop(columns="type"), pima["type"]

models = []
for seed in range(5):
    imputer = IterativeImputer(sample_posterior=True, min_value=0, random_state=seed)
    imputed = imputer.set_output(transform="pandas").fit_transform(X.assign(type=y == "Yes"))
    models.append(Ensemble(variance=Jackknife(500), random_state=seed).fit(imputed[X.columns], y))

print(pool(model.slopes(["glu", "skin"]) for model in models))
curve = pool(model.partial_dependence("bmi", [28, 36], corrected=True) for model in models)
print(curve.contrast("reference", comparison="odds_ratio"))
