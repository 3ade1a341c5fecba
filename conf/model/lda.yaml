name: lda
_target_: neurofold.models.estimators.lda
family: estimator
takes: features
