name: tv
sparsity: 1.0
