name: knn
_target_: neurofold.models.estimators.knn
family: estimator
takes: features
neighbors: 1
