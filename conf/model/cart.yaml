name: cart
_target_: neurofold.models.estimators.cart
family: estimator
takes: features
