cars <- transform(MASS::Insurance, Age = factor(Age, ordered = FALSE))
crude <- glm(Claims ~ Age + offset(log(Holders)), poisson, cars)
adjusted <- update(crude, . ~ . + District + Group)
print(round(exp(cbind(crude = coef(crude)[2:4], adjusted = coef(adjusted)[2:4])), 3))
