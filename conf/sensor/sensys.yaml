component: vertical
heights: [0.2, 0.85]
