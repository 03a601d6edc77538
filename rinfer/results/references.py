"""List the works that a methods paragraph can cite."""

from typing import NamedTuple


class Reference(NamedTuple):
    #: How the text of a paragraph cites the work.
    short: str
    full: str


REFERENCES = {
    "bagging": Reference(
        "Breiman 2001", "Breiman, L. (2001). Random forests. Machine Learning 45(1), 5-32."
    ),
    "barnard_rubin": Reference(
        "Barnard and Rubin 1999",
        "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple "
        "imputation. Biometrika 86(4), 948-955.",
    ),
    "conditional_permutation": Reference(
        "Chamma, Engemann and Thirion 2023",
        "Chamma, A., Engemann, D. A. and Thirion, B. (2023). Statistically valid variable "
        "importance assessment through conditional permutations. Advances in Neural Information "
        "Processing Systems 36, 67662-67685.",
    ),
    "double_ml": Reference(
        "Chernozhukov et al. 2018",
        "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and "
        "Robins, J. (2018). Double/debiased machine learning for treatment and structural "
        "parameters. The Econometrics Journal 21(1), C1-C68.",
    ),
    "effective_size": Reference("Kish 1965", "Kish, L. (1965). Survey Sampling. New York: Wiley."),
    "automatic_debiasing": Reference(
        "Chernozhukov, Newey and Singh 2022",
        "Chernozhukov, V., Newey, W. K. and Singh, R. (2022). Automatic debiased machine learning "
        "of causal and structural effects. Econometrica 90(3), 967-1027.",
    ),
    "partial_dependence": Reference(
        "Friedman 2001",
        "Friedman, J. H. (2001). Greedy function approximation: a gradient boosting machine. The "
        "Annals of Statistics 29(5), 1189-1232.",
    ),
    "stages": Reference(
        "Ghosal and Hooker 2018",
        "Ghosal, I. and Hooker, G. (2018). Boosting random forests to reduce bias; one-step "
        "boosted forest and its variance estimate. arXiv:1803.08000.",
    ),
    "one_step": Reference(
        "Hines et al. 2022",
        "Hines, O., Dukes, O., Diaz-Ordaz, K. and Vansteelandt, S. (2022). Demystifying "
        "statistical learning based on efficient influence functions. The American Statistician "
        "76(3), 292-304.",
    ),
    "holm": Reference(
        "Holm 1979",
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6(2), 65-70.",
    ),
    "out_of_bag_conformal": Reference(
        "Johansson et al. 2014",
        "Johansson, U., Boström, H., Löfström, T. and Linusson, H. (2014). Regression conformal "
        "prediction with random forests. Machine Learning 97(1-2), 155-176.",
    ),
    "split_conformal": Reference(
        "Lei et al. 2018",
        "Lei, J., G'Sell, M., Rinaldo, A., Tibshirani, R. J. and Wasserman, L. (2018). "
        "Distribution-free predictive inference for regression. Journal of the American "
        "Statistical Association 113(523), 1094-1111.",
    ),
    "delong": Reference(
        "DeLong, DeLong and Clarke-Pearson 1988",
        "DeLong, E. R., DeLong, D. M. and Clarke-Pearson, D. L. (1988). Comparing the areas under "
        "two or more correlated receiver operating characteristic curves: a nonparametric "
        "approach. Biometrics 44(3), 837-845.",
    ),
    "hand_till": Reference(
        "Hand and Till 2001",
        "Hand, D. J. and Till, R. J. (2001). A simple generalisation of the area under the ROC "
        "curve for multiple class classification problems. Machine Learning 45(2), 171-186.",
    ),
    "randomForest": Reference(
        "Liaw and Wiener 2002",
        "Liaw, A. and Wiener, M. (2002). Classification and regression by randomForest. R News "
        "2(3), 18-22.",
    ),
    "projected_covariance": Reference(
        "Lundborg et al. 2024",
        "Lundborg, A. R., Kim, I., Shah, R. D. and Samworth, R. J. (2024). The projected "
        "covariance measure for assumption-lean variable significance testing. The Annals of "
        "Statistics 52(6), 2851-2878.",
    ),
    "hc3": Reference(
        "MacKinnon and White 1985",
        "MacKinnon, J. G. and White, H. (1985). Some heteroskedasticity-consistent covariance "
        "matrix estimators with improved finite sample properties. Journal of Econometrics 29, "
        "305-325.",
    ),
    "u_statistics": Reference(
        "Mentch and Hooker 2016",
        "Mentch, L. and Hooker, G. (2016). Quantifying uncertainty in random forests via "
        "confidence intervals and hypothesis tests. Journal of Machine Learning Research 17(26), "
        "1-41.",
    ),
    "R": Reference(
        "R Core Team",
        "R Core Team. R: A Language and Environment for Statistical Computing. R Foundation for "
        "Statistical Computing, Vienna.",
    ),
    "partially_linear": Reference(
        "Robinson 1988",
        "Robinson, P. M. (1988). Root-N-consistent semiparametric regression. Econometrica 56(4), "
        "931-954.",
    ),
    "rubin": Reference(
        "Rubin 1987",
        "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    ),
    "generalised_covariance": Reference(
        "Shah and Peters 2020",
        "Shah, R. D. and Peters, J. (2020). The hardness of conditional independence testing and "
        "the generalised covariance measure. The Annals of Statistics 48(3), 1514-1538.",
    ),
    "rpart": Reference(
        "Therneau and Atkinson",
        "Therneau, T. and Atkinson, B. rpart: Recursive Partitioning and Regression Trees. R "
        "package.",
    ),
    "subsampled_jackknife": Reference(
        "Wager and Athey 2018",
        "Wager, S. and Athey, S. (2018). Estimation and inference of heterogeneous treatment "
        "effects using random forests. Journal of the American Statistical Association 113(523), "
        "1228-1242.",
    ),
    "jackknife": Reference(
        "Wager, Hastie and Efron 2014",
        "Wager, S., Hastie, T. and Efron, B. (2014). Confidence intervals for random forests: the "
        "jackknife and the infinitesimal jackknife. Journal of Machine Learning Research 15, "
        "1625-1651.",
    ),
    "ranger": Reference(
        "Wright and Ziegler 2017",
        "Wright, M. N. and Ziegler, A. (2017). ranger: a fast implementation of random forests "
        "for high dimensional data in C++ and R. Journal of Statistical Software 77(1), 1-17.",
    ),
    "double_selection": Reference(
        "Belloni, Chernozhukov and Hansen 2014",
        "Belloni, A., Chernozhukov, V. and Hansen, C. (2014). Inference on treatment effects after "
        "selection among high-dimensional controls. The Review of Economic Studies 81(2), 608-650.",
    ),
    "blocks": Reference(
        "Bester, Conley and Hansen 2011",
        "Bester, C. A., Conley, T. G. and Hansen, C. B. (2011). Inference with dependent data "
        "using cluster covariance estimators. Journal of Econometrics 165(2), 137-151.",
    ),
    "cauchy": Reference(
        "Liu and Xie 2020",
        "Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test with analytic "
        "p-value calculation under arbitrary dependency structures. Journal of the American "
        "Statistical Association 115(529), 393-402.",
    ),
    "floodgate": Reference(
        "Zhang and Janson 2020",
        "Zhang, L. and Janson, L. (2020). Floodgate: inference for model-free variable "
        "importance. arXiv:2007.01283.",
    ),
    "dynamic_bias": Reference(
        "Nickell 1981",
        "Nickell, S. (1981). Biases in dynamic models with fixed effects. Econometrica 49(6), "
        "1417-1426.",
    ),
    "feedback": Reference(
        "Sims 1972",
        "Sims, C. A. (1972). Money, income, and causality. American Economic Review 62(4), "
        "540-552.",
    ),
}
