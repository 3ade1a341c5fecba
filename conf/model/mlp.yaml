name: mlp
_target_: neurofold.models.estimators.mlp
family: estimator
takes: features
