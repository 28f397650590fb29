_target_: magnn.training.loss.LikelihoodLoss
kinds: [1, 1.3, 1.3, 3, 3, 1]  # weights of the cross-entropy for nothing, wall, cut, burnt, iron and spread
tops: [0, 1.2, 0.4, 0.5, 0, 0.03]  # weights of the tops' likelihood, likewise
bases: [0, 0.15, 1, 0.1, 0, 0.02]  # weights of the bases' likelihood, likewise
contrasts: [0, 1.5, 1.5, 2, 0, 0.3]  # weights of the contrasts' misfit, likewise
