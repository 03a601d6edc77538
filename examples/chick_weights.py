"""The worked analysis of docs/worked-analysis.md: how does diet change the growth of chicks?"""

import subprocess

import pandas as pd

from rinfer import Ensemble, Jackknife, datasets

# The file. Yours would already exist.
datasets.load_r_dataset("ChickWeight").to_csv("chicks.csv", index=False)
chicks = pd.read_csv("chicks.csv").astype({"Diet": "category"})

# The model
model = Ensemble.debiased(learner__cp=0, variance=Jackknife(2000), random_state=0)
model.fit(chicks[["Time", "Diet"]], chicks["weight"], groups=chicks["Chick"])

# How well does it predict?
fit = model.out_of_bag()
print(fit)
fit.plot().figure.savefig("chicks_fit.png")

# Which features matter?
importance = model.importance()
print(importance)
importance.plot().figure.savefig("chicks_importance.png")

# By how much?
slopes = model.slopes()
print(slopes)
slopes.plot().figure.savefig("chicks_slopes.png")

# In what shape?
model.partial_dependence("Time").plot().figure.savefig("chicks_curve.png")
day_21 = pd.DataFrame({"Time": 21, "Diet": [1, 2, 3, 4]}).set_index("Diet", drop=False)
print(model.estimate(day_21, joint=True).contrast("reference").summary(simultaneous=True))

# Do they act together?
interaction = model.test_interaction("Time", "Diet")
print(interaction)
interaction.plot().figure.savefig("chicks_interaction.png")

# What will a new chick weigh?
print(model.predict_interval(day_21, 0.9))

# Does R agree?
script = model.export_r("chicks_replay", day_21, overwrite=True)
subprocess.run(["Rscript", script], check=True)
