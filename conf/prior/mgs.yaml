name: mgs
sparsity: 1.0
