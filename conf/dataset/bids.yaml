name: bids
label_column: group
