name: ensemble
C: 0.1
trees: 300
