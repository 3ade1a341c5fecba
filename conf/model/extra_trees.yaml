name: extra_trees
_target_: neurofold.models.estimators.extra_trees
family: estimator
takes: features
trees: 100
