# Multivariate EMD of all channels; three features and three ranking scores for each IMF of one channel.
name: memd
_target_: neurofold.prep.representations.imf_features.memd_features
gives: features
imfs: 14
directions: ${budgeted:64,64,32}
channel: null
k_max: 10
