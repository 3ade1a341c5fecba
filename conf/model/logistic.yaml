name: logistic
_target_: neurofold.models.estimators.logistic
family: estimator
takes: features
C: 1.0
