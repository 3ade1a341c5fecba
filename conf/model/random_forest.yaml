name: random_forest
_target_: neurofold.models.estimators.random_forest
family: estimator
takes: features
trees: 100
