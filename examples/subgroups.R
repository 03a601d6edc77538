# The regression that docs/subgroups.md compares with.
births <- transform(MASS::birthwt, older = age > 23)
fit <- lm(bwt ~ smoke * older + age + lwt + factor(race) + ht + ui, births)
print(round(cbind(coef(summary(fit))[, 1:2], confint(fit))[c("smoke", "smoke:olderTRUE"), ]))
