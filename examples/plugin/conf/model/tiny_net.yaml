name: tiny_net
_target_: lab_methods.TinyNet
filters: 8
