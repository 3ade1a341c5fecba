name: extra_trees
trees: 100
