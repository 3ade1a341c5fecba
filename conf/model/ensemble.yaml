name: ensemble
_target_: neurofold.models.ensemble.ensemble
family: estimator
takes: features
C: 0.1
trees: 300
