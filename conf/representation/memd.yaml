# Multivariate EMD of all channels; three features and three ranking scores for each IMF of one channel.
name: memd
imfs: 14
directions: ${budgeted:64,64,32}
channel: null
k_max: 10
