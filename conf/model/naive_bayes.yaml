name: naive_bayes
_target_: neurofold.models.estimators.naive_bayes
family: estimator
takes: features
